// Shows Graz-style trials (cross, arrow, rest), and reports each picture as of the frame that showed it.

import { directionOf } from "./cursor.js";
import { element } from "./dom.js";

export const CROSS_S = 1;

const CROSS = "M50 34V66M34 50H66";
const ARROW = "M12 50H86M60 24L86 50L60 76";
const WORDS = new Map(Object.entries({
  left: "Imagine moving your left hand",
  right: "Imagine moving your right hand",
  hands: "Imagine moving both hands",
  feet: "Imagine moving your feet",
  tongue: "Imagine moving your tongue",
}));

const sleep = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
const nextFrame = () => new Promise(requestAnimationFrame);

function picture(outline, [x, y] = [1, 0]) {
  const [svg, path] = ["svg", "path"].map((tag) => document.createElementNS("http://www.w3.org/2000/svg", tag));
  svg.setAttribute("viewBox", "0 0 100 100");
  path.setAttribute("d", outline);
  path.setAttribute("transform", `rotate(${(Math.atan2(y, x) * 180) / Math.PI} 50 50)`);
  svg.append(path);
  return svg;
}

export class CueRunner {
  isRunning = false;
  isPausing = false;

  constructor(stage, send) {
    Object.assign(this, { stage, send });
    // A hidden tab draws no frames, so its cues would be seen by nobody.
    document.addEventListener("visibilitychange", () => document.hidden && this.pause());
  }

  // Takes effect when the trial in hand is over, so that none is cut short.
  pause() {
    this.isPausing = this.isRunning;
  }

  // Resolves to whether every cue was shown.
  async run(cues, { classes, imagery_s: imagery, rest_s: rest }, leadIn) {
    this.isRunning = true;
    let done = 0;
    await this.#show("rest", picture(""), "Relax", leadIn);
    for (const name of cues) {
      if (this.isPausing) break;
      await this.#show("cross", picture(CROSS), "", CROSS_S);
      await this.#show(name, picture(ARROW, directionOf(classes, name)), WORDS.get(name) ?? `Imagine: ${name}`, imagery);
      // A rest of varying length keeps the next cue from being foreseen.
      await this.#show("rest", picture(""), "Rest", rest * (0.85 + 0.3 * Math.random()));
      done += 1;
    }
    await this.#show("pause", picture(""), done < cues.length ? "Paused" : "", 0);
    this.isRunning = this.isPausing = false;
    return done === cues.length;
  }

  async #show(marker, image, words, seconds) {
    const isDrawn = !document.hidden;
    if (isDrawn) await Promise.race([nextFrame(), sleep(0.5)]);
    this.stage.replaceChildren(image, element("span", {}, words));
    // What one frame draws reaches the screen as the next begins.
    const shownAt = (isDrawn && (await Promise.race([nextFrame(), sleep(0.5)]))) || performance.now();
    if (isDrawn || marker === "rest" || marker === "pause") {
      this.send({ action: "show", value: marker, age_ms: performance.now() - shownAt });
    }
    await sleep(seconds);
  }
}
