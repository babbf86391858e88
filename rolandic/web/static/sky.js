// The game's picture: a firefly that the evidence carries towards a star, and a moon that must not be woken.

import { prepare } from "./canvas.js";

const REACH = 36; // of a field that is 100 across
const [GOLD, MINT, CORAL, PALE] = ["255 217 119", "111 227 181", "255 157 122", "214 222 255"];
const [TRAIL, SPARKS, BURST_MS] = [14, 18, 900];
const TURN = 2 * Math.PI;

export const calm = matchMedia("(prefers-reduced-motion: reduce)");

const rgb = (tone, alpha = 1) => `rgb(${tone} / ${alpha})`;
const far = ([x, y], share = 1) => [x * REACH * share, y * REACH * share];

function disc(pen, [x, y], radius, fill) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, TURN);
  pen.fillStyle = fill;
  pen.fill();
}

function arc(pen, [x, y], radius, from, to, stroke, width) {
  pen.beginPath();
  pen.arc(x, y, radius, from * TURN, to * TURN);
  Object.assign(pen, { strokeStyle: stroke, lineWidth: width });
  pen.stroke();
}

function glow(pen, place, radius, tone, alpha) {
  const light = pen.createRadialGradient(...place, 0, ...place, radius);
  [[0, alpha], [0.35, alpha / 3], [1, 0]].forEach(([at, strength]) => light.addColorStop(at, rgb(tone, strength)));
  disc(pen, place, radius, light);
}

function star(pen, [x, y], radius, fill) {
  pen.beginPath();
  for (let point = 0; point < 10; point++) {
    const [angle, length] = [(point * TURN) / 10, point % 2 ? 0.48 * radius : radius];
    pen.lineTo(x + length * Math.sin(angle), y - length * Math.cos(angle));
  }
  pen.fillStyle = fill;
  pen.fill();
}

export class Sky {
  #trail = [[0, 0]];
  #burst = null;

  burst(direction, isRight) {
    this.#burst = { place: far(direction), tone: isRight ? GOLD : CORAL, at: performance.now() };
  }

  // Each lane has a direction, and a share of the evidence that a command takes. The target is one of them, or none.
  draw(canvas, { lanes, target, hush, outcome, isReady, elapsed }) {
    const { pen, width } = prepare(canvas);
    pen.translate(width / 2, width / 2);
    pen.scale(width / 100, width / 100);
    if (lanes.length === 1) pen.translate(0, REACH / 2);
    for (const lane of lanes) this.#drawLane(pen, lane, lane === target, hush);
    if (target) this.#drawTarget(pen, far(target.direction), outcome, elapsed);
    const hasRoomAbove = !lanes.some(({ direction: [, y] }) => y < 0);
    if (hush) this.#drawMoon(pen, hasRoomAbove ? [0, -28] : [-27, -27], outcome === "stirred", elapsed);
    if (isReady) arc(pen, [0, 0], 11 - 4 * elapsed, 0, 1, rgb(PALE, 0.7), 0.4);
    this.#drawBurst(pen);
    this.#drawFirefly(pen, lanes);
  }

  #drawLane(pen, { direction, share }, isTarget, hush) {
    const tone = hush ? CORAL : isTarget ? GOLD : PALE;
    for (let step = 2; step <= 10; step++) {
      const isLit = step / 12 < share;
      disc(pen, far(direction, step / 12), isLit ? 0.75 : 0.4, isLit ? rgb(tone) : rgb(PALE, 0.35));
    }
    if (!isTarget) star(pen, far(direction), 2.6, rgb(PALE, 0.22));
  }

  #drawTarget(pen, place, outcome, elapsed) {
    const tone = outcome === "hit" ? MINT : GOLD;
    glow(pen, place, 13.5, tone, 0.55);
    star(pen, place, 6, rgb(tone));
    arc(pen, place, 9, elapsed - 0.25, 0.75, rgb(tone, 0.8), 0.5);
  }

  #drawMoon(pen, [x, y], isAwake, elapsed) {
    const ink = rgb("38 44 98");
    glow(pen, [x, y], 21, isAwake ? CORAL : PALE, 0.6);
    disc(pen, [x, y], 10, rgb(isAwake ? "255 214 196" : "236 239 255"));
    for (const side of [-3.6, 3.6]) {
      if (isAwake) disc(pen, [x + side, y - 1], 1.2, ink);
      else arc(pen, [x + side, y - 1.6], 1.8, 0.05, 0.45, ink, 0.55);
    }
    arc(pen, [x, y + (isAwake ? 4.2 : 2.6)], 1.4, isAwake ? 0 : 0.1, isAwake ? 1 : 0.4, ink, 0.55);
    arc(pen, [x, y], 13, elapsed - 0.25, 0.75, rgb(PALE, 0.7), 0.5);
  }

  #drawBurst(pen) {
    const age = (performance.now() - this.#burst?.at) / BURST_MS;
    if (!(age < 1) || calm.matches) return;
    const { place: [x, y], tone } = this.#burst;
    for (let spark = 0; spark < SPARKS; spark++) {
      const [angle, distance] = [(spark * TURN) / SPARKS, Math.sqrt(age) * (spark % 2 ? 9 : 13)];
      disc(pen, [x + distance * Math.cos(angle), y + distance * Math.sin(angle)], 0.8 * (1 - age), rgb(tone, 1 - age));
    }
  }

  #drawFirefly(pen, lanes) {
    const goal = [0, 1].map((axis) => lanes.reduce((sum, lane) => sum + far(lane.direction, lane.share)[axis], 0));
    const place = this.#trail.at(-1).map((value, axis) => value + (goal[axis] - value) * (calm.matches ? 1 : 0.25));
    this.#trail = [...this.#trail.slice(calm.matches ? Infinity : -TRAIL), place];
    this.#trail.forEach((past, age) => disc(pen, past, (1.4 * age) / TRAIL, rgb(GOLD, (0.25 * age) / TRAIL)));
    const [x, y] = place;
    const beat = calm.matches ? 0 : 0.2 * Math.sin(performance.now() / 70);
    glow(pen, [x, y + 1], 9 + 4 * Math.max(...lanes.map((lane) => lane.share)), GOLD, 0.9);
    for (const side of [-1, 1]) {
      pen.beginPath();
      pen.ellipse(x + 2.5 * side, y - 1.6, 2.7, 1.2, -side * (0.5 + beat), 0, TURN);
      pen.fillStyle = rgb(PALE, 0.65);
      pen.fill();
    }
    disc(pen, [x, y + 0.8], 2, rgb("255 248 214"));
    disc(pen, [x, y - 1.7], 1.2, rgb("74 58 90"));
  }
}
