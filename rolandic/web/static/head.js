// The head map: each electrode's state, seen from above with the nose at the top.
// A state has a shape as well as a colour, for people who cannot tell the colours apart.

import { clamp, label, line, prepare } from "./canvas.js";
import { element } from "./dom.js";

/** @import { Point } from "./types.js" */
/**
 * A function from a position on the head to one on the canvas. The head has radius 1, and y grows towards the nose.
 * @typedef {(x: number, y: number) => Point} Projection
 */

/** @type {Record<string, { sign: string, tone: string, name: string }>} */
const LOOKS = {
  ok: { sign: "●", tone: "good", name: "good" },
  artifact: { sign: "▲", tone: "warn", name: "disturbed" },
  noisy: { sign: "▲", tone: "warn", name: "noisy" },
  hum: { sign: "◆", tone: "warn", name: "mains hum" },
  flat: { sign: "✕", tone: "bad", name: "flat" },
};

const MOST_CHANNELS = 512;
/** With more channels than this, only the faulty ones have their names written. */
const MOST_NAMES = 32;
const MARGIN_PX = 14;
/** The height of the row under the head that holds channels with no known position. */
const SPARE_ROW_PX = 30;
const ARC_STEPS = 60;

/**
 * The position on the head of each standard electrode name. It is empty until the server has answered.
 * @type {Map<string, Point>}
 */
export let places = new Map();
fetch("positions.json")
  .then((response) => response.json())
  .then((positions) => {
    places = new Map(Object.entries(positions));
  });

/**
 * Return how a state is drawn. An unknown state is drawn as flat.
 * @param {string} state
 */
function lookOf(state) {
  return Object.hasOwn(LOOKS, state) ? LOOKS[state] : LOOKS.flat;
}

/**
 * Create the legend's entries for these states.
 * @param {string[]} states
 */
export function headKey(states) {
  return states.map((state) => {
    const { sign, tone, name } = lookOf(state);
    return element("span", { className: tone }, element("b", {}, sign), name);
  });
}

/**
 * Return how much to spread these channels out. A cap that covers only the centre of the head is drawn up to 30 %
 * larger than life, so that its names can be read.
 * @param {string[]} channels
 */
function zoomFor(channels) {
  const distances = channels.map((name) => Math.hypot(...(places.get(name) ?? [0])));
  return clamp(0.88 / Math.max(...distances), 1, 1.3);
}

/**
 * Draw the state of each channel. Channels with no known position go in a row under the head. If no channel has a
 * position, they form a square grid, and no head is drawn.
 * @param {HTMLCanvasElement} canvas
 * @param {string[]} allChannels
 * @param {string[]} states One for each channel.
 */
export function drawHead(canvas, allChannels, states) {
  const { pen, width, height } = prepare(canvas);
  const channels = allChannels.slice(0, MOST_CHANNELS);
  const unplaced = channels.filter((name) => !places.has(name));
  const isGrid = channels.length > 0 && unplaced.length === channels.length;
  const hasSpareRow = unplaced.length > 0 && !isGrid;
  const headHeight = hasSpareRow ? height - SPARE_ROW_PX : height;
  const radius = Math.min(width, headHeight) / 2 - MARGIN_PX;
  // The head sits 6 px low, to leave room for the nose.
  const centreY = (hasSpareRow ? radius + MARGIN_PX : height / 2) + 6;
  const zoom = zoomFor(channels);
  /** @type {Projection} */
  const project = (x, y) => [width / 2 + x * radius, centreY - y * radius];

  /**
   * Return where on the canvas a channel is drawn.
   * @param {string} name
   * @returns {Point}
   */
  function positionOf(name) {
    const place = places.get(name);
    if (place) {
      const [x, y] = place.map((value) => clamp(zoom * value, -1.05, 1.05));
      return project(x, y);
    }
    const index = unplaced.indexOf(name);
    if (!isGrid) {
      return [((index + 0.5) * width) / unplaced.length, height - 20];
    }
    const columns = Math.ceil(Math.sqrt(unplaced.length));
    const column = index % columns;
    const row = Math.floor(index / columns);
    return project((2 * column + 1) / columns - 1, 1 - (2 * row + 1) / columns);
  }

  if (!isGrid) {
    drawOutline(pen, project);
  }
  const signFont = `${Math.round(Math.min(18, radius / 7.5))}px system-ui, sans-serif`;
  const nameFont = `${Math.round(Math.min(11, radius / 14))}px system-ui, sans-serif`;
  for (const [index, name] of channels.entries()) {
    const { sign, tone } = lookOf(states[index]);
    const [x, y] = positionOf(name);
    pen.font = signFont;
    label(pen, sign, x, y - 4, "center", tone);
    pen.font = nameFont;
    if (channels.length <= MOST_NAMES || states[index] !== "ok") {
      label(pen, name.slice(0, 8), x, y + radius / 18, "center");
    }
  }
  const faulty = channels.filter((_, index) => states[index] !== "ok");
  canvas.ariaLabel = faulty.length ? `Poor signal on ${faulty.join(", ")}` : `${channels.length} electrodes, all good`;
}

/**
 * Draw the outline of a head, with its nose and ears.
 * @param {CanvasRenderingContext2D} pen
 * @param {Projection} project
 */
export function drawOutline(pen, project) {
  /**
   * Return the points of an elliptical arc whose centre lies on the line between the ears. Angles are in radians.
   * @param {number} centreX
   * @param {number} radiusX
   * @param {number} radiusY
   * @param {number} from
   * @param {number} to
   */
  function arc(centreX, radiusX, radiusY, from, to) {
    return Array.from({ length: ARC_STEPS + 1 }, (_, step) => {
      const angle = from + ((to - from) * step) / ARC_STEPS;
      return project(centreX + radiusX * Math.cos(angle), radiusY * Math.sin(angle));
    });
  }

  const skull = arc(0, 1, 1, 0, 2 * Math.PI);
  const nose = [project(-0.13, 0.99), project(0, 1.11), project(0.13, 0.99)];
  const rightEar = arc(0.98, 0.09, 0.2, -1.55, 1.55);
  const leftEar = arc(-0.98, -0.09, 0.2, -1.55, 1.55);
  pen.globalAlpha = 0.5;
  for (const part of [skull, nose, rightEar, leftEar]) {
    line(pen, part, "muted", 1.5);
  }
  pen.globalAlpha = 1;
}
