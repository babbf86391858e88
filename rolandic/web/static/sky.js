// The game's picture: a firefly that the evidence carries towards a star, and a moon that must not be woken.
// Lengths are in hundredths of the canvas's width, and the firefly's resting place is the origin.

import { prepare } from "./canvas.js";
import { reducedMotion } from "./theme.js";

/** @import { Point } from "./types.js" */
/**
 * The path from the origin to one command's star.
 * @typedef {object} Lane
 * @property {string} name The command.
 * @property {Point} direction
 * @property {number} share The evidence for the command, as a share of what would send it.
 */
/**
 * Everything that one frame shows.
 * @typedef {object} Scene
 * @property {Lane[]} lanes
 * @property {Lane | null} target The lane that is cued.
 * @property {boolean} isHush Whether the person must do nothing in this round.
 * @property {boolean} isReady Whether a cue is about to come.
 * @property {string | undefined} outcome How the round stands, once the server has said so.
 * @property {number} elapsed The share of the current marker's time that has passed.
 */

/** The length of a lane. */
const REACH = 36;
/** A lane is divided into this many steps, and has a dot at each one that the firefly and the star leave free. */
const LANE_STEPS = 12;
/** The number of earlier positions in the firefly's trail. */
const TRAIL = 14;
/** The share of the remaining distance that the firefly moves in each frame. */
const GLIDE = 0.25;
const SPARKS = 18;
const BURST_MS = 900;
const TURN = 2 * Math.PI;

// Each tone is red, green and blue. The game ignores the theme, because it is always night in it.
const GOLD = "255 217 119";
const MINT = "111 227 181";
const CORAL = "255 157 122";
const PALE = "214 222 255";
const MOON_ASLEEP = "236 239 255";
const MOON_AWAKE = "255 214 196";
const MOON_INK = "38 44 98";
const FIREFLY_BODY = "255 248 214";
const FIREFLY_HEAD = "74 58 90";

/**
 * Return the CSS colour of a tone.
 * @param {string} tone
 */
function rgb(tone, alpha = 1) {
  return `rgb(${tone} / ${alpha})`;
}

/**
 * Return the point at a share of the way along a lane. By default that is its end.
 * @param {Point} direction
 * @returns {Point}
 */
function along([x, y], share = 1) {
  return [x * REACH * share, y * REACH * share];
}

/**
 * Draw a filled circle.
 * @param {CanvasRenderingContext2D} pen
 * @param {Point} centre
 * @param {number} radius
 * @param {string | CanvasGradient} fill
 */
function disc(pen, [x, y], radius, fill) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, TURN);
  pen.fillStyle = fill;
  pen.fill();
}

/**
 * Draw part of a circle. Its ends are given in turns, clockwise from the right.
 * @param {CanvasRenderingContext2D} pen
 * @param {Point} centre
 * @param {number} radius
 * @param {number} from
 * @param {number} to
 * @param {string} stroke
 * @param {number} width
 */
function arc(pen, [x, y], radius, from, to, stroke, width) {
  pen.beginPath();
  pen.arc(x, y, radius, from * TURN, to * TURN);
  pen.strokeStyle = stroke;
  pen.lineWidth = width;
  pen.stroke();
}

/**
 * Draw a ring that shrinks clockwise from the top as time passes.
 * @param {CanvasRenderingContext2D} pen
 * @param {Point} centre
 * @param {number} radius
 * @param {number} elapsed
 * @param {string} stroke
 */
function countdown(pen, centre, radius, elapsed, stroke) {
  arc(pen, centre, radius, elapsed - 0.25, 0.75, stroke, 0.5);
}

/**
 * Draw a halo that fades towards its edge.
 * @param {CanvasRenderingContext2D} pen
 * @param {Point} centre
 * @param {number} radius
 * @param {string} tone
 * @param {number} alpha The opacity at the centre.
 */
function glow(pen, centre, radius, tone, alpha) {
  const light = pen.createRadialGradient(...centre, 0, ...centre, radius);
  light.addColorStop(0, rgb(tone, alpha));
  light.addColorStop(0.35, rgb(tone, alpha / 3));
  light.addColorStop(1, rgb(tone, 0));
  disc(pen, centre, radius, light);
}

/**
 * Draw a five-pointed star.
 * @param {CanvasRenderingContext2D} pen
 * @param {Point} centre
 * @param {number} radius
 * @param {string} fill
 */
function star(pen, [x, y], radius, fill) {
  pen.beginPath();
  for (let corner = 0; corner < 10; corner++) {
    const angle = (corner * TURN) / 10;
    const length = corner % 2 ? 0.48 * radius : radius;
    pen.lineTo(x + length * Math.sin(angle), y - length * Math.cos(angle));
  }
  pen.fillStyle = fill;
  pen.fill();
}

/**
 * Draw a lane's dots, lit as far as the evidence reaches, and a faint star unless the lane is the target.
 * @param {CanvasRenderingContext2D} pen
 * @param {Lane} lane
 * @param {boolean} isTarget
 * @param {boolean} isHush
 */
function drawLane(pen, { direction, share }, isTarget, isHush) {
  const usualTone = isTarget ? GOLD : PALE;
  const litTone = isHush ? CORAL : usualTone;
  for (let step = 2; step <= LANE_STEPS - 2; step++) {
    const position = step / LANE_STEPS;
    if (position < share) {
      disc(pen, along(direction, position), 0.75, rgb(litTone));
    } else {
      disc(pen, along(direction, position), 0.4, rgb(PALE, 0.35));
    }
  }
  if (!isTarget) {
    star(pen, along(direction), 2.6, rgb(PALE, 0.22));
  }
}

/**
 * Draw the star that is cued. It turns green once it is hit.
 * @param {CanvasRenderingContext2D} pen
 * @param {Point} centre
 * @param {boolean} isHit
 * @param {number} elapsed
 */
function drawTarget(pen, centre, isHit, elapsed) {
  const tone = isHit ? MINT : GOLD;
  glow(pen, centre, 13.5, tone, 0.55);
  star(pen, centre, 6, rgb(tone));
  countdown(pen, centre, 9, elapsed, rgb(tone, 0.8));
}

/**
 * Draw the moon of a hush. It sleeps until a false command wakes it.
 * @param {CanvasRenderingContext2D} pen
 * @param {Point} centre
 * @param {boolean} isAwake
 * @param {number} elapsed
 */
function drawMoon(pen, centre, isAwake, elapsed) {
  const [x, y] = centre;
  const ink = rgb(MOON_INK);
  const eyeXs = [x - 3.6, x + 3.6];
  glow(pen, centre, 21, isAwake ? CORAL : PALE, 0.6);
  disc(pen, centre, 10, rgb(isAwake ? MOON_AWAKE : MOON_ASLEEP));
  if (isAwake) {
    // The eyes and the mouth are open.
    for (const eyeX of eyeXs) {
      disc(pen, [eyeX, y - 1], 1.2, ink);
    }
    arc(pen, [x, y + 4.2], 1.4, 0, 1, ink, 0.55);
  } else {
    // The eyes are closed, and the mouth smiles.
    for (const eyeX of eyeXs) {
      arc(pen, [eyeX, y - 1.6], 1.8, 0.05, 0.45, ink, 0.55);
    }
    arc(pen, [x, y + 2.6], 1.4, 0.1, 0.4, ink, 0.55);
  }
  countdown(pen, centre, 13, elapsed, rgb(PALE, 0.7));
}

/** The game's picture. It remembers the firefly's trail and the last burst of sparks between frames. */
export class Sky {
  /**
   * The firefly's recent positions, ending with the current one.
   * @type {Point[]}
   */
  #trail = [[0, 0]];
  /** @type {{ centre: Point, tone: string, startMs: number } | null} */
  #burst = null;

  /**
   * Start a burst of sparks at the end of a lane, to show a command.
   * @param {Point} direction
   * @param {boolean} isRight Whether it is the command that was cued.
   */
  burst(direction, isRight) {
    this.#burst = { centre: along(direction), tone: isRight ? GOLD : CORAL, startMs: performance.now() };
  }

  /**
   * Draw one frame.
   * @param {HTMLCanvasElement} canvas
   * @param {Scene} scene
   */
  draw(canvas, { lanes, target, isHush, isReady, outcome, elapsed }) {
    const { pen, width } = prepare(canvas);
    pen.translate(width / 2, width / 2);
    pen.scale(width / 100, width / 100);
    if (lanes.length === 1) {
      // A switch has a single lane, which points up. Moving the origin down centres it.
      pen.translate(0, REACH / 2);
    }
    for (const lane of lanes) {
      drawLane(pen, lane, lane === target, isHush);
    }
    if (target) {
      drawTarget(pen, along(target.direction), outcome === "hit", elapsed);
    }
    if (isHush) {
      const hasLaneAbove = lanes.some(({ direction }) => direction[1] < 0);
      drawMoon(pen, hasLaneAbove ? [-27, -27] : [0, -28], outcome === "stirred", elapsed);
    }
    if (isReady) {
      arc(pen, [0, 0], 11 - 4 * elapsed, 0, 1, rgb(PALE, 0.7), 0.4);
    }
    this.#drawBurst(pen);
    this.#moveFirefly(lanes);
    this.#drawFirefly(pen, lanes);
  }

  /**
   * Draw the sparks of the last command, which spread out and fade.
   * @param {CanvasRenderingContext2D} pen
   */
  #drawBurst(pen) {
    if (!this.#burst || reducedMotion.matches) {
      return;
    }
    const { centre, tone, startMs } = this.#burst;
    const age = (performance.now() - startMs) / BURST_MS;
    if (age >= 1) {
      return;
    }
    const [x, y] = centre;
    for (let spark = 0; spark < SPARKS; spark++) {
      const angle = (spark * TURN) / SPARKS;
      const distance = Math.sqrt(age) * (spark % 2 ? 9 : 13);
      disc(pen, [x + distance * Math.cos(angle), y + distance * Math.sin(angle)], 0.8 * (1 - age), rgb(tone, 1 - age));
    }
  }

  /**
   * Move the firefly towards the point where the evidence of all lanes adds up.
   * @param {Lane[]} lanes
   */
  #moveFirefly(lanes) {
    let goalX = 0;
    let goalY = 0;
    for (const { direction, share } of lanes) {
      const [pullX, pullY] = along(direction, share);
      goalX += pullX;
      goalY += pullY;
    }
    const [x, y] = this.#trail[this.#trail.length - 1];
    const glide = reducedMotion.matches ? 1 : GLIDE;
    const earlier = reducedMotion.matches ? [] : this.#trail.slice(-TRAIL);
    this.#trail = [...earlier, [x + (goalX - x) * glide, y + (goalY - y) * glide]];
  }

  /**
   * Draw the firefly and its trail. Its glow grows with the strongest evidence.
   * @param {CanvasRenderingContext2D} pen
   * @param {Lane[]} lanes
   */
  #drawFirefly(pen, lanes) {
    for (const [index, position] of this.#trail.entries()) {
      disc(pen, position, (1.4 * index) / TRAIL, rgb(GOLD, (0.25 * index) / TRAIL));
    }
    const [x, y] = this.#trail[this.#trail.length - 1];
    const wingBeat = reducedMotion.matches ? 0 : 0.2 * Math.sin(performance.now() / 70);
    const strongest = Math.max(...lanes.map((lane) => lane.share));
    glow(pen, [x, y + 1], 9 + 4 * strongest, GOLD, 0.9);
    for (const side of [-1, 1]) {
      pen.beginPath();
      pen.ellipse(x + 2.5 * side, y - 1.6, 2.7, 1.2, -side * (0.5 + wingBeat), 0, TURN);
      pen.fillStyle = rgb(PALE, 0.65);
      pen.fill();
    }
    disc(pen, [x, y + 0.8], 2, rgb(FIREFLY_BODY));
    disc(pen, [x, y - 1.7], 1.2, rgb(FIREFLY_HEAD));
  }
}
