// Lets the visitor steer a simulated person, who imagines a movement for as long as its arrow key or button is held.

import { sendToDecoders } from "./decoders.js";
import { byId, element, fill, setText } from "./dom.js";
import { spokenCue } from "./movements.js";

/** @import { Decoder } from "./types.js" */

const ARROWS = [
  { key: "ArrowLeft", sign: "←", movement: "left" },
  { key: "ArrowUp", sign: "↑", movement: "hands" },
  { key: "ArrowDown", sign: "↓", movement: "feet" },
  { key: "ArrowRight", sign: "→", movement: "right" },
];
/** The person goes back to rest by themselves after a few seconds, so a held arrow is sent again this often. */
const REPEAT_MS = 500;

/** @type {Decoder | null} */
let steered = null;
let offered = ARROWS;
let held = "rest";
let sentAtMs = 0;

/**
 * Tell the person what to imagine.
 * @param {string} movement
 */
function hold(movement) {
  if (steered && (movement !== held || (movement !== "rest" && performance.now() > sentAtMs + REPEAT_MS))) {
    sendToDecoders({ action: "steer", id: steered.id, movement });
    sentAtMs = performance.now();
    held = movement;
  }
}

/**
 * Create the button of an arrow, for touch screens.
 * @param {typeof ARROWS[number]} arrow
 */
function arrowButton({ sign, movement }) {
  const button = element("button", { type: "button", value: movement }, `${sign} ${spokenCue(movement)}`);
  button.onpointerdown = (event) => {
    button.setPointerCapture(event.pointerId);
    hold(movement);
  };
  button.onlostpointercapture = () => hold("rest");
  // A long touch would otherwise open a menu.
  button.oncontextmenu = (event) => event.preventDefault();
  return button;
}

/**
 * Offer the arrows if this decoder reads a simulated person, and otherwise let go of them.
 * @param {Decoder | null} decoder
 */
export function showSteering(decoder) {
  const next = decoder?.store.isSteerable ? decoder : null;
  hold(next?.id === steered?.id ? held : "rest");
  steered = next;
  byId("steering").hidden = !steered;
  const known = Object.values(steered?.store.status?.movements ?? {});
  offered = ARROWS.filter(({ movement }) => known.length === 0 || known.includes(movement));
  fill(byId("arrows"), offered, () => offered.map(arrowButton));
  for (const button of byId("arrows").querySelectorAll("button")) {
    button.ariaPressed = String(button.value === held);
  }
  setText(byId("imagining"), held === "rest" ? "They are resting." : `They imagine: ${spokenCue(held).toLowerCase()}.`);
}

document.addEventListener("keydown", (event) => {
  const arrow = offered.find(({ key }) => key === event.key);
  if (steered && arrow && !event.altKey && !event.ctrlKey && !event.metaKey) {
    event.preventDefault();
    hold(arrow.movement);
  }
});
document.addEventListener("keyup", (event) => {
  if (offered.some(({ key, movement }) => key === event.key && movement === held)) {
    hold("rest");
  }
});
// A window that has lost the focus is not told when the key goes up.
addEventListener("blur", () => hold("rest"));
