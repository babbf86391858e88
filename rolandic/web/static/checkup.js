// The step that checks the electrodes: their contact, live traces, and the signal tests.

import { drawTraces } from "./charts.js";
import { CROSS_S } from "./cues.js";
import { buttonById, byId, canvasById, describeLoss, element, fill, listItems, setText, typedById } from "./dom.js";
import { drawHead, headKey } from "./head.js";
import { Naming } from "./naming.js";
import { SIGNAL_TONE } from "./voice.js";

/** @import { CalibrationPlan, CheckStep, Finding, Send, Traces } from "./types.js" */
/** @import { Voice } from "./voice.js" */

/**
 * The heading and the explanation for each phase of the signal tests.
 * @type {Map<string | null, string[]>}
 */
const PROMPTS = new Map([
  ["eyes-open", ["Look here, and sit still", "At the beep, close your eyes until the next beep."]],
  ["eyes-closed", ["Close your eyes", "Open them at the beep."]],
  ["rest", ["Relax", "Eyes open, hands loose."]],
  ["fists", ["Clench both fists", "Really do it, again and again. Keep your jaw loose."]],
  ["imagined-fists", ["Imagine squeezing both hands", "Feel it, again and again. Keep your jaw loose."]],
]);

/** The view of the step "check". */
export class Checkup {
  /**
   * The newest EEG that the server has sent for this step.
   * @type {Traces}
   */
  traces = { signal: null, traces: [] };
  #naming;
  /**
   * The phase of the signal tests that was last shown.
   * @type {string | null}
   */
  #phase = null;
  /** Whether the signal tests were started in this tab. Only that tab makes their sounds. */
  #testsHere = false;
  #voice;

  /**
   * @param {Send} send
   * @param {Voice} voice
   */
  constructor(send, voice) {
    this.#voice = voice;
    this.#naming = new Naming(send);
    byId("head-key").append(...headKey(["ok", "noisy", "hum", "flat"]));
    byId("test").onclick = () => {
      this.#testsHere = true;
      // Nobody is told to move unless they have said that they can.
      send({ action: "test", value: typedById("can-move", HTMLInputElement).checked ? "moved" : "imagined" });
    };
  }

  /**
   * Draw one frame of the step: a test's prompt, the editor of names, or the overview.
   * @param {CheckStep} state
   */
  show(state) {
    this.#showTest(state.testing);
    this.#naming.show(state.electrodes?.channels ?? [], state.presets);
    const isCovered = Boolean(state.testing) || this.#naming.isOpen;
    byId("overview").hidden = isCovered;
    if (!isCovered) {
      this.#showOverview(state);
    }
  }

  /**
   * Update the head map, the traces, the advice and the buttons.
   * @param {CheckStep} state
   */
  #showOverview(state) {
    const { electrodes, findings } = state;
    const { channels = [], states = [], advice = [] } = electrodes ?? {};
    drawHead(canvasById("head"), channels, states);
    setText(byId("trace-scale"), drawTraces(canvasById("traces"), this.traces));

    const good = states.filter((each) => each === "ok").length;
    const tone = good === states.length ? "good" : "warn";
    setText(byId("contact"), electrodes ? `${good} of ${states.length} electrodes look good` : "Waiting for signal…");
    byId("contact").className = `lead ${electrodes ? tone : ""}`;
    setText(byId("packet-loss"), describeLoss(state.packet_loss));
    fill(byId("advice"), advice, listItems);
    fill(byId("findings"), findings, () => findings.map(findingItem));
    if (state.schedule) {
      setText(byId("next"), whatComesNext(state));
    }

    const hasSignal = states.some((each) => each !== "flat");
    buttonById("test").disabled = !hasSignal;
    buttonById("start").disabled = !hasSignal;
    // Before a calibration, the highlighted button is the test's until the test has been done.
    const suggestsTest = state.activity === "calibration" && findings.length === 0;
    byId("test").className = suggestsTest ? "primary" : "";
    byId("start").className = suggestsTest ? "" : "primary";
    byId("rename").hidden = !state.presets || !electrodes;
  }

  /**
   * Show and speak the prompt for a phase of the signal tests, and beep when the eyes are to close or to open.
   * @param {string | null} phase
   */
  #showTest(phase) {
    const texts = PROMPTS.get(phase) ?? [];
    if (phase !== this.#phase && this.#testsHere) {
      if ([phase, this.#phase].includes("eyes-closed")) {
        this.#voice.play([SIGNAL_TONE]);
      }
      this.#voice.say(texts.length > 0 ? texts.join(". ") : "The test is over.");
    }
    this.#phase = phase;
    const prompt = byId("testing");
    prompt.hidden = !phase;
    for (const [index, text] of texts.entries()) {
      setText(prompt.children[index], text);
    }
  }
}

/**
 * Create the list item for the result of one signal test.
 * @param {Finding} finding
 */
function findingItem([isSeen, text]) {
  const sign = element("b", {}, isSeen ? "✓" : "▲");
  return element("li", { className: isSeen ? "good" : "warn" }, sign, text);
}

/**
 * Say how long the rest of the session takes, and what the person has to do in it.
 * @param {CalibrationPlan} plan
 */
function whatComesNext({ schedule, shown, imagery_s: imageryS, rest_s: restS, idle_s: idleS, lead_in_s: leadInS = 0 }) {
  const trials = schedule.length - shown;
  const seconds = leadInS + trials * (CROSS_S + imageryS + restS) + idleS;
  const duration = seconds < 100 ? `${10 * Math.ceil(seconds / 10)} s` : `${Math.ceil(seconds / 60)} min`;
  const idling = idleS ? " and some idling" : "";
  return `Next: ${trials} trials${idling}, about ${duration}. After a cross, an arrow and a voice or tone
    tell you which movement to imagine until the rest. Feel it, again and again, but do not move. Blink in the rests.
    The space bar pauses.`;
}
