// The words for each imagined movement, on the screen and in speech. Calibration and questions use the same ones.

const BODY_PARTS = new Map([
  ["left", { written: "your left hand", spoken: "Left hand" }],
  ["right", { written: "your right hand", spoken: "Right hand" }],
  ["hands", { written: "both hands", spoken: "Both hands" }],
  ["feet", { written: "your feet", spoken: "Feet" }],
  ["tongue", { written: "your tongue", spoken: "Tongue" }],
]);

/**
 * Return the movement behind a class, which differs from its name after `--classes left=yes`.
 * @param {Record<string, string>} movements The movement of each class.
 * @param {string} name
 */
export function movementOf(movements, name) {
  return Object.hasOwn(movements, name) ? movements[name] : name;
}

/**
 * Return the written instruction for a movement.
 * @param {string} movement
 */
export function wordsFor(movement) {
  const part = BODY_PARTS.get(movement);
  return part ? `Imagine moving ${part.written}` : `Imagine your movement “${movement}”`;
}

/**
 * Return the spoken cue for a movement. It is short, because the imagery can begin only once it has been heard.
 * @param {string} movement
 */
export function spokenCue(movement) {
  return BODY_PARTS.get(movement)?.spoken ?? movement;
}
