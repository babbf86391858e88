// The step of cued trials: an arrow, and a ring that fills as the decoder agrees with it.

import { clamp } from "./canvas.js";
import { CueRunner } from "./cues.js";
import { directionOf, RIGHT } from "./directions.js";
import { buttonById, byId, setText, styled, typedById } from "./dom.js";
import { movementOf, spokenCue, wordsFor } from "./movements.js";
import { REST_TONE, toneOf } from "./voice.js";

/** @import { CuesStep, Prediction, Send } from "./types.js" */
/** @import { Voice } from "./voice.js" */

const LEAD_IN_S = 3;
const CROSS_PATH = "M50 38V62M38 50H62";
/** An SVG arrow that points to the right. */
const ARROW_PATH = "M26 50H74M57 33L74 50L57 67";
/** The weight of each new prediction in the moving average that fills the ring. */
const SMOOTHING = 0.2;
/** With this gain, the ring is full when the probability is two thirds of the way from chance to certainty. */
const RING_GAIN = 1.5;
const FEEDBACK_NOTES = new Map([
  ["others", "The ring fills when other people's model sees what you imagine."],
  ["own", "The ring fills when your own model sees what you imagine."],
  [null, "Feedback begins after the first block."],
]);

/**
 * Return how far a prediction agrees with the cue, from 0 to 1.
 * Anything at or below chance counts as 0, because a ring that showed failure would distract the person.
 * @param {Prediction | null} prediction
 * @param {string} cue
 */
function agreement(prediction, cue) {
  if (!prediction?.label) {
    return 0;
  }
  const chance = 1 / Object.keys(prediction.probabilities).length;
  const probability = prediction.probabilities[cue] ?? 0;
  const aboveChance = (probability - chance) / (1 - chance);
  return clamp(RING_GAIN * aboveChance, 0, 1);
}

/**
 * Return the SVG path and the words that show a marker.
 * @param {string} marker
 * @param {CuesStep} state
 */
function appearanceOf(marker, { classes, movements, shown, schedule }) {
  if (classes.includes(marker)) {
    return { path: ARROW_PATH, words: wordsFor(movementOf(movements, marker)) };
  }
  if (marker === "cross") {
    return { path: CROSS_PATH, words: "" };
  }
  if (marker === "rest") {
    return { path: "", words: "Rest" };
  }
  const isPaused = marker === "pause" && shown < schedule.length;
  return { path: "", words: isPaused ? "Paused" : "" };
}

/** The view of the step "cues". */
export class Cueing {
  /** @type {CuesStep | null} */
  #state = null;
  /** How full the ring is, from 0 to 1. */
  #ringShare = 0;
  /** @type {Prediction | null} */
  #lastPrediction = null;
  #send;
  #voice;

  /**
   * @param {Send} send
   * @param {Voice} voice
   */
  constructor(send, voice) {
    this.#send = send;
    this.#voice = voice;
    this.runner = new CueRunner(() => {
      this.#paint();
      this.#speak();
    }, send);
    byId("pause").onclick = () => this.toggle();
  }

  /** Pause the cues if they are running, and otherwise show those that remain. */
  async toggle() {
    const state = this.#state;
    if (this.runner.isRunning || !state) {
      this.runner.pause();
      return;
    }
    // The feedback's model is refitted after each block but the last, which the final training follows.
    const refitAfter = state.block_ends.slice(0, -1);
    const remaining = state.schedule.slice(state.shown);
    const leadInS = state.shown === 0 ? (state.lead_in_s ?? LEAD_IN_S) : LEAD_IN_S;
    const isComplete = await this.runner.run(remaining, state, leadInS, (done) => {
      if (refitAfter.includes(state.shown + done)) {
        this.#send({ action: "refit" });
      }
    });
    if (isComplete) {
      this.#send({ action: "finish" });
    }
  }

  /**
   * Draw one frame of the step.
   * @param {CuesStep} state
   * @param {Prediction | null} prediction The current prediction of the feedback's model.
   */
  show(state, prediction) {
    this.#state = state;
    const { schedule, shown, block_ends: blockEnds } = state;
    const { isRunning, isPausing, marker } = this.runner;

    const progress = typedById("progress", HTMLProgressElement);
    progress.max = schedule.length;
    progress.value = shown;
    setText(byId("count"), `${shown} of ${schedule.length} trials`);
    const block = blockEnds.findIndex((end) => shown <= end) + 1;
    const isCheck = state.activity === "check";
    const note = `Block ${block} of ${blockEnds.length}. ${FEEDBACK_NOTES.get(state.feedback)}`;
    setText(byId("feedback"), isCheck ? "The check begins with a longer rest, and gives no feedback." : note);

    const action = isRunning ? "Pause" : "Continue";
    setText(byId("pause"), isPausing ? "Pausing after this trial…" : action);
    buttonById("pause").disabled = Boolean(state.silent) && !isRunning;
    byId("finish").hidden = isCheck || isRunning || shown < state.fewest;

    if (prediction !== this.#lastPrediction) {
      this.#lastPrediction = prediction;
      this.#ringShare += SMOOTHING * (agreement(prediction, marker) - this.#ringShare);
    }
    this.#paint();
  }

  /** Speak the marker that has just begun, in the words and tones that questions use. The cross is silent. */
  #speak() {
    if (!this.#state) {
      return;
    }
    const { marker } = this.runner;
    const { classes, movements } = this.#state;
    if (classes.includes(marker)) {
      const movement = movementOf(movements, marker);
      this.#voice.say(spokenCue(movement), [toneOf(movement, Object.values(movements))]);
    } else if (marker === "rest") {
      this.#voice.say("Rest", [REST_TONE]);
    }
  }

  /** Draw the current marker, and the ring if the marker is a class. */
  #paint() {
    if (!this.#state) {
      return;
    }
    const { marker } = this.runner;
    const { classes, movements, feedback } = this.#state;
    const isClass = classes.includes(marker);
    if (!isClass) {
      this.#ringShare = 0;
    }
    const { path, words } = appearanceOf(marker, this.#state);
    const allMovements = classes.map((name) => movementOf(movements, name));
    const [x, y] = isClass ? directionOf(allMovements, movementOf(movements, marker)) : RIGHT;
    const degrees = (Math.atan2(y, x) * 180) / Math.PI;
    const sign = typedById("sign", SVGPathElement);
    sign.setAttribute("d", path);
    sign.setAttribute("transform", `rotate(${degrees} 50 50)`);
    styled(byId("cue"), { share: this.#ringShare.toFixed(2) });
    byId("cue").classList.toggle("fed", isClass && feedback !== null);
    setText(byId("words"), words);
  }
}
