// The dashboard: every decoder on the broker, one in view at a time.

import { byId, element, fill, setNotice, setText } from "./dom.js";
import { openLink } from "./link.js";
import { FRAME_MS, Panel } from "./panel.js";
import { DecoderStore } from "./store.js";
import { startTheme } from "./theme.js";

const STATE_SIGNS = { decoding: "●", waiting: "○", degraded: "▲", offline: "✕" };

const stores = new Map();
const panel = new Panel(byId("panel"));
let chosen = null;
let broker = null;
let isLinked = null;

function take({ kind, id, message, ...rest }) {
  if (kind === "broker") {
    broker = rest;
    return;
  }
  if (!stores.has(id)) stores.set(id, new DecoderStore());
  stores.get(id).take(kind, message);
}

function problem() {
  if (isLinked === false) return "The dashboard's server does not answer. Is `rolandic dashboard` still running? Trying again…";
  return broker?.connected === false ? `The broker at ${broker.address} does not answer. Trying again…` : null;
}

function render() {
  if (stores.get("unassigned")?.isUnheard) stores.delete("unassigned");
  const ids = [...stores.keys()].sort();
  const shown = stores.has(chosen) ? chosen : (ids.find((id) => stores.get(id).current) ?? ids[0]);
  setNotice(byId("problem"), problem());
  setText(byId("broker"), broker?.address ?? "");
  fill(byId("decoders"), ids, () => ids.map((id) => element("button", { type: "button", value: id, onclick: () => (chosen = id) })));
  for (const button of byId("decoders").children) {
    const state = stores.get(button.value).status?.state ?? "waiting";
    setText(button, `${STATE_SIGNS[state]} ${button.value}`);
    Object.assign(button, { title: state, ariaPressed: String(button.value === shown) });
  }
  byId("empty").hidden = ids.length > 0;
  byId("panel").hidden = ids.length === 0;
  if (ids.length && !document.hidden) panel.show(stores.get(shown));
}

startTheme(byId("theme"));
openLink(take, (linked) => (isLinked = linked));
setInterval(render, FRAME_MS);
