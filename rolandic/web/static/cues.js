// The timing of Graz-style trials (cross, class, rest), for the calibration and the game.
// Each marker is reported to the server with the time of the frame that showed it.

/** @import { Send, TrialTiming } from "./types.js" */

/** How long the fixation cross is shown before each cue. */
export const CROSS_S = 1;
/** How long to wait for a frame. A tab that is hidden in the meantime draws none. */
const FRAME_TIMEOUT_S = 0.5;

/**
 * Wait for some seconds.
 * @param {number} seconds
 * @returns {Promise<undefined>}
 */
function sleep(seconds) {
  return new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
}

/**
 * Wait for the next frame, and resolve to its time in ms, or to undefined if none comes.
 * @returns {Promise<number | undefined>}
 */
function nextFrame() {
  return Promise.race([new Promise(requestAnimationFrame), sleep(FRAME_TIMEOUT_S)]);
}

/** Steps through a list of cues in real time. Its owner does the drawing. */
export class CueRunner {
  isRunning = false;
  /** Whether the run will stop when the current trial is over. */
  isPausing = false;
  /** What is on the screen: a class, "cross", "rest", "hush" or "pause". */
  marker = "pause";
  #markerStartMs = 0;
  #markerDurationS = 0;
  #paint;
  #send;

  /**
   * @param {() => void} paint Draws the current marker.
   * @param {Send} send
   */
  constructor(paint, send) {
    this.#paint = paint;
    this.#send = send;
    // A hidden tab draws no frames, so nobody would see its cues.
    document.addEventListener("visibilitychange", () => {
      if (document.hidden) {
        this.pause();
      }
    });
  }

  /** Stop after the current trial, so that no trial is cut short. */
  pause() {
    this.isPausing = this.isRunning;
  }

  /** The share of the current marker's time that has passed, from 0 to 1. */
  get elapsed() {
    const share = (performance.now() - this.#markerStartMs) / 1000 / this.#markerDurationS;
    return Number.isNaN(share) ? 0 : Math.min(1, share);
  }

  /**
   * Show the cues one after another, and resolve to whether all of them were shown before a pause.
   * @param {string[]} cues Each is a class, or "hush" for a round of doing nothing.
   * @param {TrialTiming & { hush_s?: number, speed: number }} timing A simulated headset may have a speed above 1.
   * @param {number} leadInS The rest before the first cue.
   * @param {(done: number) => void} afterEach Called after each cue, with the number shown in this run.
   * @returns {Promise<boolean>}
   */
  async run(cues, timing, leadInS, afterEach = () => {}) {
    const { imagery_s: imageryS, rest_s: restS, hush_s: hushS = 0, speed } = timing;
    /** @type {(marker: string, seconds: number) => Promise<void>} */
    const show = (marker, seconds) => this.#show(marker, seconds / speed);
    this.isRunning = true;
    let done = 0;
    await show("rest", leadInS);
    for (const name of cues) {
      if (this.isPausing) {
        break;
      }
      if (name === "hush") {
        await show(name, hushS);
        await show("rest", CROSS_S);
      } else {
        await show("cross", CROSS_S);
        await show(name, imageryS);
        // The rest varies by 15 % either way, so that the person cannot anticipate the next cue.
        await show("rest", restS * (0.85 + 0.3 * Math.random()));
      }
      done += 1;
      afterEach(done);
    }
    await show("pause", 0);
    this.isRunning = false;
    this.isPausing = false;
    return done === cues.length;
  }

  /**
   * Draw a marker, tell the server when it appeared, and wait until its time is over.
   * A hidden tab reports only rests and pauses, because the person has not seen its other markers.
   * @param {string} marker
   * @param {number} seconds
   */
  async #show(marker, seconds) {
    const isVisible = !document.hidden;
    if (isVisible) {
      await nextFrame();
    }
    this.marker = marker;
    this.#markerStartMs = performance.now();
    this.#markerDurationS = seconds;
    this.#paint();
    // What is drawn in one frame reaches the screen when the next frame begins.
    const frameMs = isVisible ? await nextFrame() : undefined;
    const shownAtMs = frameMs || performance.now();
    if (isVisible || marker === "rest" || marker === "pause") {
      this.#send({ action: "show", value: marker, age_ms: performance.now() - shownAtMs });
    }
    await sleep(seconds - (performance.now() - shownAtMs) / 1000);
  }
}
