// The views of the day's check, calibration and practice, which are sessions. One is open at a time.
// The server holds the session's state. This module shows the section for the current step, and sends the clicks back.

import { Checkup } from "./checkup.js";
import { Cueing } from "./cueing.js";
import { byId, element, fill, setNotice, setText, typedById } from "./dom.js";
import { Game } from "./game.js";
import { openChannel } from "./link.js";
import { DecoderStore } from "./store.js";
import { showDayResult, showVerdict } from "./verdicts.js";
import { END_TONES, voice } from "./voice.js";

/** @import { ChooseStep, IdleStep, SessionEvent, SessionState, Stream } from "./types.js" */

/** What the page says of each session before it is opened. */
const INVITATIONS = new Map([
  [
    "check",
    {
      title: "The day's check",
      text: `In about 90 s, this finds out whether your model still works today: it checks the electrodes, lets you
        rest, and cues a few trials. It changes nothing.`,
    },
  ],
  [
    "practice",
    {
      title: "Practice",
      text: "A game lasts two and a half minutes. Each is recorded, so that your model can be retrained on it.",
    },
  ],
  [
    "calibration",
    {
      title: "Calibration",
      text: "In under five minutes, this trains a new model. Your present one stays in use unless you choose the new one.",
    },
  ],
]);
const STEPS_WITHOUT_SIGNAL = ["choose", "training", "verdict", "judging", "result"];
/**
 * The id of the pause button of each step that has one.
 * @type {Map<string | undefined, string>}
 */
const PAUSE_BUTTONS = new Map([
  ["cues", "pause"],
  ["live", "game-pause"],
]);

const send = openChannel("session", take, noteLink);
const checkup = new Checkup(send, voice);
const cueing = new Cueing(send, voice);
const game = new Game(send);
let store = new DecoderStore();
/**
 * The session's state. It is null while none is open.
 * @type {SessionState | null}
 */
let state = null;
/**
 * A problem of this tab, which is not part of the session's state.
 * @type {string | null}
 */
let pageProblem = null;
/** Whether the cues were asked for in this tab. Only that tab starts them, and any other shows them as paused. */
let startsHere = false;
/**
 * Why the last session could not be opened, or has failed.
 * @type {string | null}
 */
let failure = null;
/** The session whose view is shown, and the step of it that has the focus. */
let viewed = "";
let enteredStep = "";

/** Return the name of the session whose cues this tab is showing now, or null if it is showing none. */
export function runningActivity() {
  return state && (cueing.runner.isRunning || game.runner.isRunning) ? state.activity : null;
}

/** Return whether the session in view reads simulated EEG. */
export function isSessionSimulated() {
  return state?.activity === viewed && state.step !== "choose" && Boolean(state.simulated);
}

/** Pause the cues and the game, whichever is running. */
function pauseAll() {
  cueing.runner.pause();
  game.runner.pause();
}

/**
 * Note that the link to the server has opened or closed.
 * @param {boolean} isLinked
 */
function noteLink(isLinked) {
  // The game covers the page's own notice of this.
  pageProblem = isLinked || state?.step !== "live" ? null : "The page's server does not answer. Trying again…";
  if (!isLinked) {
    pauseAll();
  }
}

/**
 * Handle an event from the server.
 * @param {SessionEvent} event
 */
function take(event) {
  if (event.kind === "busy") {
    pageProblem = "Another tab is showing the cues. Use that one, or close it.";
    pauseAll();
  } else if (event.kind === "closed") {
    state = null;
    failure = event.problem;
    pauseAll();
  } else if (event.kind === "calibration") {
    const isNewStep = event.step !== state?.step;
    state = event;
    if (isNewStep) {
      enterStep(state);
    }
    if (state.silent) {
      pauseAll();
    }
  } else if (event.kind === "traces") {
    checkup.traces = event;
  } else {
    store.take(event);
    if (event.kind === "command") {
      game.takeCommand(event.message);
    }
  }
}

/**
 * Begin a new step: start its cues if they were asked for here, and say aloud what the person needs to know.
 * @param {SessionState} state
 */
function enterStep({ step, activity }) {
  // Each step has a decoder of its own, so the last one's messages are dropped.
  store = new DecoderStore();
  pauseAll();
  if (step === "cues" && startsHere && activity === viewed) {
    render();
    cueing.toggle();
  }
  startsHere = false;
  if (activity !== viewed) {
    return;
  }
  if (step === "idle") {
    voice.say("Now do nothing for a while. Think of anything but moving.", END_TONES);
  } else if (step === "training" || step === "judging") {
    voice.say("That was all. Thank you.", END_TONES);
  }
}

/** Return the most urgent problem to tell the person about, if there is one. */
function problem() {
  if (state?.activity !== viewed) {
    return failure;
  }
  if (pageProblem) {
    return pageProblem;
  }
  if (STEPS_WITHOUT_SIGNAL.includes(state.step)) {
    return state.problem;
  }
  if (state.silent) {
    return "The headset has gone silent. Check that it is on and in range.";
  }
  return state.problem ?? state.loss_warning;
}

/**
 * Create the button that chooses a stream.
 * @param {Stream} stream
 */
function streamButton({ name, type, channels, rate, host, uid }) {
  return element(
    "button",
    { type: "button", onclick: () => send({ action: "choose", value: uid }) },
    element("strong", {}, name),
    element("small", {}, `${type || "Signal"}: ${channels} channels at ${rate} Hz, on ${host}`),
  );
}

/**
 * Show the streams that the person can choose from.
 * @param {ChooseStep} state
 */
function showStreams({ streams = [], wanted }) {
  byId("no-streams").hidden = streams.length > 0;
  setText(byId("looking"), wanted ? `Looking for the stream ${wanted}…` : "Looking for EEG streams…");
  fill(byId("streams"), streams, () => streams.map(streamButton));
}

/**
 * Show how much of the idle recording remains.
 * @param {IdleStep} state
 */
function showIdling({ idle_s: wholeS, idled_s: doneS }) {
  const progress = typedById("idled", HTMLProgressElement);
  progress.max = wholeS;
  progress.value = doneS;
  setText(byId("idle-left"), `${Math.ceil(wholeS - doneS)} s left`);
}

/**
 * Draw one frame of a session's view: its present step if it is open, and otherwise the offer to begin it.
 * @param {string} name
 * @param {boolean} mayClose Whether the page has other views.
 */
export function showSession(name, mayClose) {
  viewed = name;
  const open = state?.activity === name ? state : null;
  byId("course").hidden = !open;
  byId("close").hidden = !mayClose || runningActivity() !== null;
  byId("invitation").hidden = Boolean(open) || !mayClose;
  setText(byId("invitation-title"), INVITATIONS.get(name)?.title ?? "");
  setText(byId("invitation-text"), INVITATIONS.get(name)?.text ?? "");
  const other = INVITATIONS.get(state?.activity ?? "")?.title;
  setNotice(byId("other-session"), other && `${other} is still open. Beginning this ends it.`);
  for (const section of document.querySelectorAll("[data-step]")) {
    section.toggleAttribute("hidden", section.getAttribute("data-step") !== open?.step);
  }
  for (const part of document.querySelectorAll("[data-activities]")) {
    part.toggleAttribute("hidden", !part.getAttribute("data-activities")?.split(" ").includes(name));
  }
  for (const item of byId("steps").querySelectorAll("li")) {
    item.ariaCurrent = open && item.dataset.steps?.split(" ").includes(open.step) ? "step" : null;
  }
  // The game shows a problem in a notice of its own.
  setNotice(byId("problem"), open?.step === "live" ? null : problem());
  if (open) {
    render();
  }
  if ((open?.step ?? "") !== enteredStep) {
    enteredStep = open?.step ?? "";
    document.querySelector(`[data-step="${enteredStep}"]`)?.querySelector("h2")?.focus();
    scrollTo(0, 0);
  }
}

/** Draw the present step. Those in which the person only waits have nothing to update. */
function render() {
  switch (state?.step) {
    case "choose":
      showStreams(state);
      break;
    case "check":
      checkup.show(state);
      break;
    case "cues":
      cueing.show(state, store.current);
      break;
    case "idle":
      showIdling(state);
      break;
    case "verdict":
      showVerdict(state);
      break;
    case "result":
      showDayResult(state);
      break;
    case "live":
      game.show(state, store, problem());
      break;
  }
}

/**
 * Let the space bar press the current step's pause button.
 * @param {KeyboardEvent} event
 */
function pauseOnSpace(event) {
  const id = PAUSE_BUTTONS.get(state?.step);
  if (event.code !== "Space" || !id || !byId(id).checkVisibility()) {
    return;
  }
  // If a visible button has the focus, the browser presses that one.
  if (event.target instanceof Element && event.target.closest("button")?.checkVisibility()) {
    return;
  }
  event.preventDefault();
  byId(id).click();
}

// Each of these buttons has the name of its action as its id.
for (const action of ["start", "back", "finish", "feet", "try", "again", "adopt"]) {
  byId(action).onclick = () => {
    startsHere = action === "start" || action === "feet";
    send({ action });
  };
}
byId("recheck").onclick = () => send({ action: "again" });
byId("begin").onclick = () => send({ action: "open", value: viewed });
byId("close").onclick = () => send({ action: "open", value: "" });
for (const view of ["use", "calibration"]) {
  byId(`to-${view}`).onclick = () => {
    send({ action: "open", value: "" });
    location.hash = view;
  };
}
// Continuing clears the notice about another tab. The server sends it again if that tab still shows the cues.
for (const id of PAUSE_BUTTONS.values()) {
  byId(id).addEventListener("click", () => {
    pageProblem = null;
  });
}
document.addEventListener("keydown", pauseOnSpace);
