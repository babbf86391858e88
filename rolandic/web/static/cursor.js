// A dot that commands move across a board.

import { dot, line, prepare } from "./canvas.js";
import { directionOf } from "./directions.js";

const REACH = 4;
const TRAIL = 6;
const calm = matchMedia("(prefers-reduced-motion: reduce)");

export class Cursor {
  #shown = [0, 0];

  draw(canvas, { path, classes }) {
    const { pen, width, height } = prepare(canvas);
    const cell = Math.min(width, height) / (2 * REACH + 1);
    const at = ([x, y]) => [width / 2 + x * Math.min(width / (2 * REACH + 1), 2 * cell), height / 2 + y * cell];
    const visited = [[0, 0]];
    for (const name of path) {
      visited.push(directionOf(classes, name).map((step, axis) => Math.max(-REACH, Math.min(REACH, visited.at(-1)[axis] + step))));
    }
    line(pen, [at([-REACH, 0]), at([REACH, 0]), null, at([0, -REACH]), at([0, REACH])], "line");
    for (let x = -REACH; x <= REACH; x++) for (let y = -REACH; y <= REACH; y++) dot(pen, ...at([x, y]), 1.5, "muted", 0.35);
    visited.slice(-TRAIL, -1).forEach((place, age) => dot(pen, ...at(place), cell / 4, "accent", 0.1 + 0.05 * age));
    this.#shown = this.#shown.map((value, axis) => value + (visited.at(-1)[axis] - value) * (calm.matches ? 1 : 0.4));
    dot(pen, ...at(this.#shown), cell * 0.7, "accent", 0.18);
    dot(pen, ...at(this.#shown), cell * 0.42, "accent");
    canvas.ariaLabel = `The cursor is at ${visited.at(-1).join(", ")}`;
  }
}
