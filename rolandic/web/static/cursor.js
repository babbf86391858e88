// The cursor of the view for use: a dot that each command moves by one cell across a board.

import { clamp, dot, line, prepare } from "./canvas.js";
import { directionOf } from "./directions.js";
import { reducedMotion } from "./theme.js";

/** @import { DecoderStore } from "./store.js" */
/** @import { Point } from "./types.js" */

/** The number of cells from the centre of the board to each edge. */
const REACH = 4;
const CELLS_ACROSS = 2 * REACH + 1;
/** The number of recent cells that are marked, including the current one. */
const TRAIL = 6;
/** The share of the remaining distance that the dot moves in each frame. */
const GLIDE = 0.4;

/**
 * Return the cells that these commands lead through, starting at the centre. The edges stop the cursor.
 * @param {string[]} path
 * @param {string[]} classes
 */
function cellsVisited(path, classes) {
  /** @type {Point[]} */
  const cells = [[0, 0]];
  for (const name of path) {
    const [x, y] = cells[cells.length - 1];
    const [stepX, stepY] = directionOf(classes, name);
    cells.push([clamp(x + stepX, -REACH, REACH), clamp(y + stepY, -REACH, REACH)]);
  }
  return cells;
}

/** The cursor. It remembers where it was last drawn, so that it can glide to its next cell. */
export class Cursor {
  /** @type {Point} */
  #drawnAt = [0, 0];

  /**
   * Draw one frame: the board, the trail and the dot.
   * @param {HTMLCanvasElement} canvas
   * @param {Pick<DecoderStore, "path" | "classes">} store
   */
  draw(canvas, { path, classes }) {
    const { pen, width, height } = prepare(canvas);
    const cellPx = Math.min(width, height) / CELLS_ACROSS;
    // On a wide canvas, a cell is up to twice as wide as it is high.
    const cellWidthPx = Math.min(width / CELLS_ACROSS, 2 * cellPx);
    /** @type {(x: number, y: number) => Point} */
    const project = (x, y) => [width / 2 + x * cellWidthPx, height / 2 + y * cellPx];

    line(pen, [project(-REACH, 0), project(REACH, 0), null, project(0, -REACH), project(0, REACH)], "line");
    for (let x = -REACH; x <= REACH; x++) {
      for (let y = -REACH; y <= REACH; y++) {
        dot(pen, ...project(x, y), 1.5, "muted", 0.35);
      }
    }

    const visited = cellsVisited(path, classes);
    for (const [index, cell] of visited.slice(-TRAIL, -1).entries()) {
      dot(pen, ...project(...cell), cellPx / 4, "accent", 0.1 + 0.05 * index);
    }

    const [goalX, goalY] = visited[visited.length - 1];
    const [lastX, lastY] = this.#drawnAt;
    const glide = reducedMotion.matches ? 1 : GLIDE;
    this.#drawnAt = [lastX + (goalX - lastX) * glide, lastY + (goalY - lastY) * glide];
    dot(pen, ...project(...this.#drawnAt), cellPx * 0.7, "accent", 0.18);
    dot(pen, ...project(...this.#drawnAt), cellPx * 0.42, "accent");
    canvas.ariaLabel = `The cursor is at ${goalX}, ${goalY}`;
  }
}
