// Times Graz-style trials (cross, class, rest), and reports each picture as of the frame that showed it.

export const CROSS_S = 1;

const WORDS = new Map(Object.entries({
  left: "Imagine moving your left hand",
  right: "Imagine moving your right hand",
  hands: "Imagine moving both hands",
  feet: "Imagine moving your feet",
  tongue: "Imagine moving your tongue",
}));

const sleep = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
const nextFrame = () => new Promise(requestAnimationFrame);

export const wordsFor = (name) => WORDS.get(name) ?? `Imagine: ${name}`;

export class CueRunner {
  isRunning = false;
  isPausing = false;
  marker = "pause";
  #since = 0;
  #seconds = 0;

  // `paint` draws the marker in hand.
  constructor(paint, send) {
    Object.assign(this, { paint, send });
    // A hidden tab draws no frames, so its cues would be seen by nobody.
    document.addEventListener("visibilitychange", () => document.hidden && this.pause());
  }

  // Takes effect when the trial in hand is over, so that none is cut short.
  pause() {
    this.isPausing = this.isRunning;
  }

  // How much of the marker's time has passed, from 0 to 1.
  get elapsed() {
    return Math.min(1, (performance.now() - this.#since) / 1000 / this.#seconds) || 0;
  }

  // Resolves to whether every cue was shown. `speed` is that of a simulated headset.
  async run(cues, { imagery_s: imagery, rest_s: rest, hush_s: hush, speed }, leadIn, afterEach = () => {}) {
    const show = (marker, seconds) => this.#show(marker, seconds / speed);
    this.isRunning = true;
    let done = 0;
    await show("rest", leadIn);
    for (const name of cues) {
      if (this.isPausing) break;
      if (name === "hush") {
        await show(name, hush);
        await show("rest", CROSS_S);
      } else {
        await show("cross", CROSS_S);
        await show(name, imagery);
        // A rest of varying length keeps the next cue from being foreseen.
        await show("rest", rest * (0.85 + 0.3 * Math.random()));
      }
      afterEach((done += 1));
    }
    await show("pause", 0);
    this.isRunning = this.isPausing = false;
    return done === cues.length;
  }

  async #show(marker, seconds) {
    const isDrawn = !document.hidden;
    if (isDrawn) await Promise.race([nextFrame(), sleep(0.5)]);
    [this.marker, this.#since, this.#seconds] = [marker, performance.now(), seconds];
    this.paint();
    // What one frame draws reaches the screen as the next begins.
    const shownAt = (isDrawn && (await Promise.race([nextFrame(), sleep(0.5)]))) || performance.now();
    if (isDrawn || marker === "rest" || marker === "pause") {
      this.send({ action: "show", value: marker, age_ms: performance.now() - shownAt });
    }
    await sleep(seconds - (performance.now() - shownAt) / 1000);
  }
}
