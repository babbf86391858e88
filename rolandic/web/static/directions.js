// The direction on the screen that each class stands for: in the cues, in the game, and for the cursor.

/** @import { Point } from "./types.js" */

/** @type {Point} */
export const UP = [0, -1];
/** @type {Point} */
const DOWN = [0, 1];
/** @type {Point} */
const LEFT = [-1, 0];
/** @type {Point} */
export const RIGHT = [1, 0];

const KNOWN_CLASSES = new Map([
  ["left", LEFT],
  ["right", RIGHT],
  ["switch", RIGHT],
  ["up", UP],
  ["hands", UP],
  ["tongue", UP],
  ["down", DOWN],
  ["feet", DOWN],
]);

/**
 * Return the direction of a class. Classes with other names take the unused directions in turn, and get [0, 0] when
 * none is left.
 * @param {string[]} classes
 * @param {string} name
 * @returns {Point}
 */
export function directionOf(classes, name) {
  const known = KNOWN_CLASSES.get(name);
  if (known) {
    return known;
  }
  const used = classes.map((each) => KNOWN_CLASSES.get(each));
  const unused = [LEFT, RIGHT, UP, DOWN].filter((direction) => !used.includes(direction));
  const others = classes.filter((each) => each !== "rest" && !KNOWN_CLASSES.has(each));
  return unused[others.indexOf(name)] ?? [0, 0];
}
