// The direction on the screen that each class stands for.

const [UP, DOWN, LEFT, RIGHT] = [[0, -1], [0, 1], [-1, 0], [1, 0]];
const NAMED = new Map(Object.entries({ left: LEFT, right: RIGHT, switch: RIGHT, up: UP, hands: UP, tongue: UP, down: DOWN, feet: DOWN }));

// Classes with names of the user's own take the directions that are free.
export function directionOf(classes, name) {
  const free = [LEFT, RIGHT, UP, DOWN].filter((direction) => !classes.some((each) => NAMED.get(each) === direction));
  return NAMED.get(name) ?? free[classes.filter((each) => each !== "rest" && !NAMED.has(each)).indexOf(name)] ?? [0, 0];
}
