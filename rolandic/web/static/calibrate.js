// The entry point of calibrate.html, the page of `rolandic calibrate` and `rolandic practice`.
// The server holds the session's state. This module shows the section for the current step, and sends the clicks back.

import { Checkup } from "./checkup.js";
import { Cueing } from "./cueing.js";
import { byId, element, fill, listItems, setNotice, setText, typedById } from "./dom.js";
import { Game } from "./game.js";
import { openLink } from "./link.js";
import { scoreTiles } from "./score.js";
import { DecoderStore } from "./store.js";
import { startTheme } from "./theme.js";
import { END_TONES, Voice } from "./voice.js";

/** @import { ChooseStep, IdleStep, SessionEvent, SessionState, Stream, VerdictStep } from "./types.js" */

const FRAME_MS = 100;
const VERDICT_TONES = { good: "good", weak: "warn", chance: "bad" };
const STEPS_WITHOUT_SIGNAL = ["choose", "training", "verdict"];
/**
 * The id of the pause button of each step that has one.
 * @type {Map<string | undefined, string>}
 */
const PAUSE_BUTTONS = new Map([
  ["cues", "pause"],
  ["live", "game-pause"],
]);

const send = openLink(take, noteLink);
const voice = new Voice(byId("sound"));
const checkup = new Checkup(send, voice);
const cueing = new Cueing(send, voice);
const game = new Game(send);
let store = new DecoderStore();
/**
 * The session's state. It is null until the server has sent it.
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
  if (isLinked) {
    pageProblem = null;
  } else {
    pageProblem = "The server does not answer. Is Rolandic still running? Trying again…";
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
 * Switch the page to a new step, and move the keyboard focus to its heading.
 * @param {SessionState} state
 */
function enterStep({ step, schedule }) {
  for (const section of document.querySelectorAll("section")) {
    section.hidden = section.dataset.step !== step;
  }
  for (const part of document.querySelectorAll("[data-calibration]")) {
    part.toggleAttribute("hidden", !schedule);
  }
  for (const item of byId("steps").querySelectorAll("li")) {
    const isCurrent = item.dataset.steps?.split(" ").includes(step);
    item.ariaCurrent = isCurrent ? "step" : null;
  }
  // Each step has a decoder of its own, so the last one's messages are dropped.
  store = new DecoderStore();
  render();
  document.querySelector(`[data-step="${step}"]`)?.querySelector("h2")?.focus();
  scrollTo(0, 0);
  pauseAll();
  if (step === "cues" && startsHere) {
    cueing.toggle();
  }
  startsHere = false;
  if (step === "idle") {
    voice.say("Now do nothing for a while. Think of anything but moving.", END_TONES);
  } else if (step === "training") {
    voice.say("That was all. Thank you.", END_TONES);
  }
}

/** Return the most urgent problem to tell the person about, if there is one. */
function problem() {
  if (pageProblem || !state) {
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
 * Show how the calibration went, and what the person can do next.
 * @param {VerdictStep} state
 */
function showVerdict({ verdict, offers_feet: offersFeet, model, recordings }) {
  setText(byId("verdict"), verdict.title);
  byId("verdict").className = VERDICT_TONES[verdict.level];
  setText(byId("meaning"), verdict.meaning);
  fill(byId("figures"), verdict.score, scoreTiles);
  setText(byId("outlook"), verdict.outlook);
  setText(byId("questions"), verdict.questions);
  setText(byId("method"), verdict.method);
  fill(byId("tips"), verdict.advice, listItems);
  setText(byId("saved"), `The model is saved as ${model}, and the EEG as ${recordings.join(", ")}.`);
  byId("offer").hidden = !offersFeet;
  byId("feet").hidden = !offersFeet;
  byId("try").className = offersFeet ? "" : "primary";
}

/** Draw one frame of the page. The step "training" has nothing to update. */
function render() {
  // The game covers the whole page, and so shows a problem in a notice of its own.
  setNotice(byId("problem"), state?.step === "live" ? null : problem());
  byId("simulated").hidden = !state?.simulated || state.step === "choose";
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
  if (event.code !== "Space" || !id || byId(id).hidden) {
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
for (const action of ["start", "back", "finish", "feet", "try", "again"]) {
  byId(action).onclick = () => {
    startsHere = action === "start" || action === "feet";
    send({ action });
  };
}
// Continuing clears the notice about another tab. The server sends it again if that tab still shows the cues.
for (const id of PAUSE_BUTTONS.values()) {
  byId(id).addEventListener("click", () => {
    pageProblem = null;
  });
}
document.addEventListener("keydown", pauseOnSpace);
startTheme(byId("theme"));
setInterval(render, FRAME_MS);
