// The entry point of dashboard.html. It follows every decoder on the broker, and shows one at a time.

import { byId, element, fill, setNotice, setText } from "./dom.js";
import { openLink } from "./link.js";
import { Panel } from "./panel.js";
import { DecoderStore } from "./store.js";
import { startTheme } from "./theme.js";

/** @import { BrokerEvent, DashboardEvent } from "./types.js" */

const FRAME_MS = 100;
const STATE_SIGNS = { decoding: "●", waiting: "○", degraded: "▲", offline: "✕" };
/** The id that a decoder has until it finds the stream that it will be named after. */
const UNASSIGNED = "unassigned";

/**
 * The recent messages of each decoder, by its id.
 * @type {Map<string, DecoderStore>}
 */
const stores = new Map();
const panel = new Panel(byId("panel"));
/**
 * The decoder whose button was last pressed.
 * @type {string | null}
 */
let chosenId = null;
/** @type {BrokerEvent | null} */
let broker = null;
let isServerLost = false;

/**
 * Remember an event from the server.
 * @param {DashboardEvent} event
 */
function take(event) {
  if (event.kind === "broker") {
    broker = event;
    return;
  }
  const store = stores.get(event.id) ?? new DecoderStore();
  stores.set(event.id, store);
  store.take(event);
}

/** Return what is wrong with the link to the server or to the broker, or null if both work. */
function problem() {
  if (isServerLost) {
    return "The dashboard's server does not answer. Is `rolandic dashboard` still running? Trying again…";
  }
  if (broker && !broker.connected) {
    return `The broker at ${broker.address} does not answer. Trying again…`;
  }
  return null;
}

/**
 * Return the decoder to show: the chosen one, or else the first that is sending predictions, or else the first.
 * @param {string[]} ids
 */
function idToShow(ids) {
  if (chosenId !== null && stores.has(chosenId)) {
    return chosenId;
  }
  return ids.find((id) => stores.get(id)?.current) ?? ids[0];
}

/**
 * Create the button that chooses a decoder.
 * @param {string} id
 */
function decoderButton(id) {
  const button = element("button", { type: "button", value: id });
  button.onclick = () => {
    chosenId = id;
  };
  return button;
}

/**
 * Update the row of buttons, each with its decoder's state.
 * @param {string[]} ids
 * @param {string} shownId
 */
function showDecoders(ids, shownId) {
  fill(byId("decoders"), ids, () => ids.map(decoderButton));
  for (const button of byId("decoders").querySelectorAll("button")) {
    const state = stores.get(button.value)?.status?.state ?? "waiting";
    setText(button, `${STATE_SIGNS[state]} ${button.value}`);
    button.title = state;
    button.ariaPressed = String(button.value === shownId);
  }
}

/** Draw one frame of the page. */
function render() {
  if (stores.get(UNASSIGNED)?.isUnheard) {
    stores.delete(UNASSIGNED);
  }
  const ids = [...stores.keys()].sort();
  const shownId = idToShow(ids);
  setNotice(byId("problem"), problem());
  setText(byId("broker"), broker?.address ?? "");
  showDecoders(ids, shownId);
  byId("empty").hidden = ids.length > 0;
  byId("panel").hidden = ids.length === 0;
  const shown = stores.get(shownId);
  if (shown && !document.hidden) {
    panel.show(shown);
  }
}

startTheme(byId("theme"));
openLink(take, (isLinked) => {
  isServerLost = !isLinked;
});
setInterval(render, FRAME_MS);
