// The calibration's cues: an arrow, and a ring that fills as the decoder agrees with it.

import { CueRunner, wordsFor } from "./cues.js";
import { directionOf } from "./directions.js";
import { byId, setText, styled } from "./dom.js";

const LEAD_IN_S = 3;
const SIGNS = { cross: "M50 38V62M38 50H62", arrow: "M26 50H74M57 33L74 50L57 67" };
const UPTAKE = 0.2; // of each prediction
const FEEDBACK = new Map([
  ["others", "The ring fills when other people's model sees what you imagine."],
  ["own", "The ring fills when your own model sees what you imagine."],
  [null, "Feedback begins after the first block."],
]);

export class Cueing {
  #state = null;
  #share = 0;
  #heard = null;

  constructor(send) {
    this.send = send;
    this.runner = new CueRunner(() => this.#paint(), send);
    byId("pause").onclick = () => this.toggle();
  }

  async toggle() {
    const { runner, send } = this;
    if (runner.isRunning) return runner.pause();
    const { schedule, shown, block_ends: ends } = this.#state;
    const refit = (done) => ends.slice(0, -1).includes(shown + done) && send({ action: "refit" });
    if (await runner.run(schedule.slice(shown), this.#state, LEAD_IN_S, refit)) send({ action: "finish" });
  }

  show(state, prediction) {
    const { schedule, shown, fewest, silent, block_ends: ends, feedback } = (this.#state = state);
    const { isRunning, isPausing } = this.runner;
    Object.assign(byId("progress"), { max: schedule.length, value: shown });
    setText(byId("count"), `${shown} of ${schedule.length} trials`);
    setText(byId("feedback"), `Block ${ends.findIndex((end) => shown <= end) + 1} of ${ends.length}. ${FEEDBACK.get(feedback)}`);
    setText(byId("pause"), isPausing ? "Pausing after this trial…" : isRunning ? "Pause" : "Continue");
    byId("pause").disabled = Boolean(silent) && !isRunning;
    byId("finish").hidden = isRunning || shown < fewest;
    if (prediction !== this.#heard) this.#share += UPTAKE * (this.#agreement((this.#heard = prediction)) - this.#share);
    this.#paint();
  }

  // Only what lies above chance shows: a ring that told of failure would distract.
  #agreement(prediction) {
    if (!prediction?.label) return 0;
    const chance = 1 / Object.keys(prediction.probabilities).length;
    const lead = ((prediction.probabilities[this.runner.marker] ?? 0) - chance) / (1 - chance);
    return Math.max(0, Math.min(1, 1.5 * lead));
  }

  #paint() {
    const { marker } = this.runner;
    const { classes, feedback, shown, schedule } = this.#state;
    const isClass = classes.includes(marker);
    const [x, y] = isClass ? directionOf(classes, marker) : [1, 0];
    if (!isClass) this.#share = 0;
    byId("sign").setAttribute("d", isClass ? SIGNS.arrow : marker === "cross" ? SIGNS.cross : "");
    byId("sign").setAttribute("transform", `rotate(${(Math.atan2(y, x) * 180) / Math.PI} 50 50)`);
    styled(byId("cue"), { share: this.#share.toFixed(2) }).classList.toggle("fed", isClass && feedback !== null);
    setText(byId("words"), isClass ? wordsFor(marker) : ({ rest: "Rest", pause: shown < schedule.length ? "Paused" : "" }[marker] ?? ""));
  }
}
