// The calibration page. The server holds the state; this shows it, and runs the cues.

import { CROSS_S, CueRunner } from "./cues.js";
import { byId, element, fill, percent, setNotice, setText } from "./dom.js";
import { drawHead, headKey } from "./head.js";
import { openLink } from "./link.js";
import { FRAME_MS, Panel } from "./panel.js";
import { DecoderStore } from "./store.js";
import { startTheme } from "./theme.js";

const LEAD_IN_S = 3;
const TEST_TRIALS_PER_CLASS = 5;
const VERDICT_TONES = { good: "good", weak: "warn", chance: "bad" };

const send = openLink(take, noteLink);
const cues = new CueRunner(byId("cue"), send);
const test = new CueRunner(byId("test-cue"), send);
const panel = new Panel(byId("panel"));
let store = new DecoderStore();
let state = { step: null };
let pageProblem = null;
let startsHere = false;

const items = (texts) => texts.map((text) => element("li", {}, text));

function noteLink(isLinked) {
  pageProblem = isLinked ? null : "The server does not answer. Is `rolandic calibrate` still running? Trying again…";
  if (!isLinked) cues.pause();
}

function take(event) {
  if (event.kind === "busy") {
    pageProblem = "Another tab is showing the cues. Use that one, or close it.";
    cues.pause();
    test.pause();
  } else if (event.kind === "calibration") {
    const hasMoved = event.step !== state.step;
    state = event;
    if (hasMoved) enterStep();
    if (state.silent) cues.pause();
  } else if (event.message) {
    store.take(event.kind, event.message);
  }
}

function enterStep() {
  for (const section of document.querySelectorAll("[data-step]")) section.hidden = section.dataset.step !== state.step;
  for (const item of byId("steps").children) item.ariaCurrent = item.dataset.steps.split(" ").includes(state.step) ? "step" : null;
  render();
  document.querySelector(`[data-step="${state.step}"] h2`).focus();
  cues.pause();
  test.pause();
  if (state.step !== "live") store = new DecoderStore();
  if (state.step === "cues" && startsHere) runCues();
  startsHere = false;
}

async function runCues() {
  if (cues.isRunning) return;
  pageProblem = null;
  if (await cues.run(state.schedule.slice(state.shown), state, LEAD_IN_S)) send({ action: "finish" });
}

function runTest() {
  scrollTo(0, 0); // the cues appear at the top
  const shuffled = Array(TEST_TRIALS_PER_CLASS).fill(state.classes).flat().map((name) => [Math.random(), name]).sort();
  test.run(shuffled.map(([, name]) => name), state, 1);
}

const views = {
  choose({ streams = [], wanted }) {
    byId("no-streams").hidden = streams.length > 0;
    setText(byId("looking"), wanted ? `Looking for the stream ${wanted}…` : "Looking for EEG streams…");
    const choice = ({ name, type, channels, rate, host, uid }) =>
      element(
        "button",
        { type: "button", onclick: () => send({ action: "choose", value: uid }) },
        element("strong", {}, name),
        element("small", {}, `${type || "Signal"}: ${channels} channels at ${rate} Hz, on ${host}`),
      );
    fill(byId("streams"), streams, () => streams.map(choice));
  },

  check({ electrodes, schedule, shown, imagery_s: imagery, rest_s: rest }) {
    const { channels = [], states = [], advice = [] } = electrodes ?? {};
    const good = states.filter((each) => each === "ok").length;
    drawHead(byId("head"), channels, states);
    setText(byId("contact"), electrodes ? `${good} of ${states.length} electrodes look good` : "Waiting for signal…");
    byId("contact").className = `lead ${electrodes ? (good === states.length ? "good" : "warn") : ""}`;
    fill(byId("advice"), advice, items);
    const left = schedule.length - shown;
    setText(byId("length"), `${left} trials, about ${Math.ceil((left * (CROSS_S + imagery + rest)) / 60)} min. The space bar pauses.`);
    byId("start").disabled = !states.some((each) => each !== "flat");
  },

  cues({ schedule, shown, fewest, silent }) {
    Object.assign(byId("progress"), { max: schedule.length, value: shown });
    setText(byId("count"), `${shown} of ${schedule.length} trials`);
    setText(byId("pause"), cues.isPausing ? "Pausing after this trial…" : cues.isRunning ? "Pause" : "Continue");
    byId("pause").disabled = Boolean(silent) && !cues.isRunning;
    byId("finish").hidden = cues.isRunning || shown < fewest;
  },

  verdict({ verdict, model, recording }) {
    setText(byId("verdict"), verdict.title);
    byId("verdict").className = byId("gauge").className = VERDICT_TONES[verdict.level];
    byId("score").style.width = percent(verdict.accuracy);
    byId("luck").style.width = percent(verdict.threshold);
    setText(byId("figures"), verdict.figures);
    fill(byId("tips"), verdict.advice, items);
    setText(byId("saved"), `The model is saved as ${model}, and the EEG as ${recording}.`);
  },

  live({ command }) {
    setText(byId("command"), command);
    setText(byId("test"), test.isRunning ? "Stop the test" : "Test me with cues");
    byId("test").disabled = !test.isRunning && !store.current;
    panel.show(store);
  },
};

function render() {
  const isSilent = state.silent && ["check", "cues"].includes(state.step);
  setNotice(byId("problem"), pageProblem ?? (isSilent ? "The headset has gone silent. Check that it is on and in range." : state.problem));
  byId("simulated").hidden = !state.simulated || ["choose", "live"].includes(state.step);
  views[state.step]?.(state);
}

byId("start").onclick = () => {
  startsHere = true;
  send({ action: "start" });
};
byId("pause").onclick = () => (cues.isRunning ? cues.pause() : runCues());
byId("test").onclick = () => (test.isRunning ? test.pause() : runTest());
for (const action of ["back", "finish", "try"]) byId(action).onclick = () => send({ action });
for (const button of document.querySelectorAll("[data-again]")) button.onclick = () => send({ action: "again" });
document.addEventListener("keydown", (event) => {
  if (event.code !== "Space" || state.step !== "cues" || event.target.closest("button")) return;
  event.preventDefault();
  byId("pause").click();
});
byId("head-key").append(...headKey(["ok", "noisy", "hum", "flat"]));
startTheme(byId("theme"));
setInterval(render, FRAME_MS);
