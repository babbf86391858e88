// The view for use: whether it is working, the evidence for each command, the last key, and the pause button.

import { headline, packetLoss, partCondition, signalQuality } from "./condition.js";
import { Cursor } from "./cursor.js";
import { sendToDecoders } from "./decoders.js";
import { buttonById, byId, canvasById, classTone, element, fill, percent, setNotice, setText, styled } from "./dom.js";

/** @import { DecoderStore } from "./store.js" */
/** @import { Decoder, Forward, PageState, Remark } from "./types.js" */

/** @type {Record<string, string>} */
const TONE_SIGNS = { good: "✓", warn: "▲", bad: "✕" };
const NO_FORWARD = "No program has reported pressing keys. To control others, use rolandic run or rolandic forward.";

const cursor = new Cursor();
/** @type {Decoder | null} */
let shown = null;

/**
 * Create the list item of a remark. Its sign repeats what its colour says.
 * @param {Remark} remark
 */
function remarkItem({ tone, title, text }) {
  const sign = element("b", { ariaHidden: "true" }, TONE_SIGNS[tone] ?? "○");
  const words = element("span", {}, element("strong", {}, title), " ", element("span", { className: "muted" }, text));
  return element("li", { className: tone }, sign, words);
}

/**
 * Create the row of one command: its name, a bar with a mark at the threshold, and the evidence as a figure.
 * @param {string} name
 * @param {string[]} commands
 */
function meterRow(name, commands) {
  const meter = element("div", { className: "meter", role: "meter", ariaLabel: `Evidence for ${name}` });
  const row = element("div", { className: "evidence" }, element("strong", {}, name), meter, element("span"));
  return styled(row, { tone: `var(--${classTone(commands, name)})` });
}

/**
 * Update the meter of each command.
 * @param {DecoderStore | undefined} store
 */
function showEvidence(store) {
  const commands = store?.commandNames ?? [];
  fill(byId("meters"), commands, () => commands.map((name) => meterRow(name, commands)));
  const evidence = new Map(Object.entries(store?.current?.evidence ?? {}));
  const total = [...evidence.values()].reduce((sum, each) => sum + each, 0);
  const threshold = store?.status?.threshold ?? null;
  // A command also needs a sure class, so the mark moves up while the evidence is shared among several.
  const needed = threshold === null ? null : Math.max(threshold, (store?.status?.certainty ?? 0) * total);
  for (const [index, name] of commands.entries()) {
    const row = byId("meters").children[index];
    const [, meter, figure] = row.children;
    const share = evidence.get(name) ?? 0;
    if (meter instanceof HTMLElement) {
      styled(meter, { share: percent(share), needed: percent(needed ?? 1) });
      meter.ariaValueNow = String(Math.round(100 * share));
      meter.ariaValueText = needed === null ? percent(share) : `${percent(share)}, of ${percent(needed)} needed`;
    }
    row.classList.toggle("active", store?.current?.active === name);
    setText(figure, store?.current?.label ? percent(share) : "–");
  }
}

/**
 * Update the last command, and what came of it. A key is named only if `forward` has reported pressing it.
 * @param {DecoderStore | undefined} store
 */
function showLastCommand(store) {
  const last = store?.commands.at(-1);
  const forwards = store?.forwards ?? [];
  const presser = forwards.find(({ pressed }) => pressed && pressed.timestamp >= (last?.timestamp ?? -Infinity));
  const press = presser?.pressed;
  const isAnswer = Boolean(press) && press?.timestamp !== last?.timestamp;
  setText(byId("last-kind"), isAnswer ? "Last answer" : "Last command");
  setText(byId("last-command"), (isAnswer ? press?.cause : last?.label) ?? "none yet");
  byId("last-command").className = last || press ? "" : "muted";
  const verb = presser?.down ? "holding" : "pressed";
  fill(byId("last-key"), [press?.key, verb, Boolean(last) && forwards.length > 0], ([key, , mayHavePressed]) => {
    if (key) {
      return [`${verb} `, element("kbd", {}, String(key))];
    }
    return mayHavePressed ? ["no key pressed"] : [];
  });
  const ageS = last && !isAnswer && store?.current ? store.current.timestamp - last.timestamp : -1;
  const age = ageS < 120 ? `${Math.round(ageS)} s ago` : `${Math.round(ageS / 60)} min ago`;
  setText(byId("last-age"), ageS >= 0 ? age : "");
}

/**
 * Say what one `forward` does with the commands.
 * @param {Forward} forward
 */
function describeOutputs({ keys, answers, osc, pause_key: pauseKey }) {
  const pairs = [...Object.entries(keys), ...Object.entries(answers)].map(([name, key]) => `${key} for ${name}`);
  const sentences = pairs.length > 0 ? [`Keys go to the window that has the focus: ${pairs.join(", ")}.`] : [];
  if (osc.length > 0) {
    sentences.push(`OSC goes to ${osc.join(", ")}.`);
  }
  if (pauseKey) {
    sentences.push(`The hotkey ${pauseKey} also pauses and resumes.`);
  }
  return sentences.join(" ");
}

/**
 * Update the pause button. It shows what `forward` last reported, and never what was only asked for.
 * @param {PageState} page
 * @param {DecoderStore | undefined} store
 * @param {boolean} isServerLost
 */
function showPause(page, store, isServerLost) {
  const forwards = store?.forwards ?? [];
  const button = buttonById("pause-keys");
  // A pause is passed on once `forward` is back, so it can be asked for while that is away.
  button.hidden = !store?.hasHadForward;
  button.disabled = isServerLost;
  button.className = store?.isPaused ? "resume" : "primary";
  setText(button, store?.isPaused ? "Resume" : "Pause");
  let state = store?.isPaused ? "Paused" : "On";
  if (forwards.length === 0) {
    state = "Not heard from";
  }
  byId("keys-state").hidden = !store?.hasHadForward;
  setText(byId("keys-state"), state);
  byId("keys-state").className = `pill ${{ On: "good", Paused: "warn", "Not heard from": "bad" }[state]}`;
  setText(byId("outputs"), forwards.map(describeOutputs).join(" ") || (page.about_keys ?? NO_FORWARD));
}

/**
 * Draw one frame of the view.
 * @param {PageState} page
 * @param {Decoder | null} decoder
 * @param {boolean} isServerLost
 */
export function showUse(page, decoder, isServerLost) {
  shown = decoder;
  const store = decoder?.store;
  const parts = isServerLost ? [] : page.parts;
  const unknown = { tone: "", title: "Unknown", text: "This page has lost its server." };
  const { tone, title, text } = isServerLost ? unknown : headline(store, parts);
  byId("headline").className = `card ${tone}`;
  setText(byId("headline-title"), title);
  setText(byId("headline-text"), text);
  byId("offer-check").hidden = !page.views.includes("check");
  setNotice(byId("note"), page.note);
  showEvidence(store);
  showLastCommand(store);
  showPause(page, store, isServerLost);
  const remarks = [signalQuality(store), packetLoss(store), ...parts.map(partCondition)];
  fill(byId("remarks"), remarks, () => remarks.flatMap((remark) => (remark ? [remarkItem(remark)] : [])));
  if (!document.hidden) {
    cursor.draw(canvasById("board"), store ?? { path: [], classes: [] });
  }
}

byId("pause-keys").onclick = (event) => {
  if (shown) {
    sendToDecoders({ action: shown.store.isPaused ? "resume" : "pause", id: shown.id });
  }
  // After a click the button must not keep the focus, or a command that presses the space bar would press it too.
  if (event.detail > 0) {
    byId("pause-keys").blur();
  }
};
byId("centre").onclick = () => {
  if (shown) {
    shown.store.path = [];
  }
};
