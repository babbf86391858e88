// Follows the decoders on the broker for the views "use" and "signal", which show one of them at a time.

import { byId, element, fill, setText } from "./dom.js";
import { openChannel } from "./link.js";
import { DecoderStore } from "./store.js";

/** @import { BrokerEvent, Decoder, DecoderRequest, RelayEvent } from "./types.js" */

const STATE_SIGNS = { decoding: "●", waiting: "○", degraded: "▲", offline: "✕" };
/** The id that a decoder has until it finds the stream that it will be named after. */
const UNASSIGNED = "unassigned";

/**
 * The recent messages of each decoder, by its id.
 * @type {Map<string, DecoderStore>}
 */
const stores = new Map();
/**
 * The decoder whose button was last pressed.
 * @type {string | null}
 */
let chosenId = null;
/** @type {BrokerEvent | null} */
let broker = null;

/** @type {(request: DecoderRequest) => void} */
export const sendToDecoders = openChannel("decoders", take);

/**
 * Remember an event from the server.
 * @param {RelayEvent} event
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

/** Return what is wrong with the link to the broker, or null if it works. */
export function brokerProblem() {
  return broker && !broker.connected ? `The broker at ${broker.address} does not answer. Trying again…` : null;
}

/**
 * Return the decoder to show: the chosen one, or else the first that is decoding, that is online, or at all.
 * @param {string[]} ids
 */
function idToShow(ids) {
  if (chosenId !== null && stores.has(chosenId)) {
    return chosenId;
  }
  const online = ids.filter((id) => stores.get(id)?.status?.state !== "offline");
  return ids.find((id) => stores.get(id)?.current) ?? online[0] ?? ids[0];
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
  byId("decoders").hidden = ids.length < 2;
  fill(byId("decoders"), ids, () => ids.map(decoderButton));
  for (const button of byId("decoders").querySelectorAll("button")) {
    const state = stores.get(button.value)?.status?.state ?? "waiting";
    setText(button, `${STATE_SIGNS[state]} ${button.value}`);
    button.title = state;
    button.ariaPressed = String(button.value === shownId);
  }
}

/**
 * Update the choice among the decoders, and return the one to show, if there is any.
 * @returns {Decoder | null}
 */
export function shownDecoder() {
  if (stores.get(UNASSIGNED)?.isUnheard) {
    stores.delete(UNASSIGNED);
  }
  const ids = [...stores.keys()].filter((id) => stores.get(id)?.status).sort();
  const id = idToShow(ids);
  showDecoders(ids, id);
  const store = stores.get(id);
  return store ? { id, store } : null;
}
