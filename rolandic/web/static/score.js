// The score of commands (hit, wrong and false): as tiles for one session, and as a chart across sessions.

import { dot, label, line, prepare, segment } from "./canvas.js";
import { element, percent } from "./dom.js";
import { colour } from "./theme.js";

/** @import { PastSession, Point, Score } from "./types.js" */

// The margins of the chart, which hold the labels of its two axes.
const LEFT_PX = 42;
const RIGHT_PX = 26;
/** The width that the date under a session needs. */
const DATE_PX = 50;

/**
 * Return the false commands per minute of rest.
 * @param {Score} score
 */
function falsePerMinute(score) {
  return score.rest_s ? (60 * score.false) / score.rest_s : 0;
}

/**
 * Return the share of a session's trials that were hits, or that were wrong.
 * @param {Score} score
 * @param {"hits" | "wrong"} outcome
 */
function shareOf(score, outcome) {
  return score[outcome] / score.trials || 0;
}

/**
 * Create one tile of a score.
 * @param {string} name
 * @param {string} value
 */
function tile(name, value) {
  return element("div", {}, element("dt", {}, name), element("dd", {}, value));
}

/**
 * Create the tiles of a score, or none if there is no score.
 * @param {Score | null} score
 */
export function scoreTiles(score) {
  if (!score) {
    return [];
  }
  const seconds = score.seconds_to_command;
  return [
    tile("commands hit", `${score.hits} of ${score.trials}`),
    tile("wrong", `${score.wrong}`),
    tile(`false in ${Math.round(score.rest_s)} s of rest`, `${score.false}`),
    tile("to a command", seconds === null ? "–" : `${seconds.toFixed(1)} s`),
  ];
}

/**
 * Draw the progress across sessions. Lines show the shares of hits and wrong commands against the left axis, and bars
 * show the false commands per minute against the right axis.
 * @param {HTMLCanvasElement} canvas
 * @param {PastSession[]} sessions Oldest first.
 */
export function drawProgress(canvas, sessions) {
  const { pen, width, height } = prepare(canvas);
  const sessionPx = (width - LEFT_PX - RIGHT_PX) / Math.max(4, sessions.length);
  /** @param {number} index */
  const x = (index) => LEFT_PX + (index + 0.5) * sessionPx;
  /** @param {number} share */
  const y = (share) => 10 + (1 - share) * (height - 32);

  // The right axis ends at an even number, so that its middle label is whole.
  const highestRate = Math.max(...sessions.map(falsePerMinute));
  const topRate = Math.max(4, 2 * Math.ceil(highestRate / 2));
  for (const share of [0, 0.5, 1]) {
    segment(pen, [LEFT_PX, y(share)], [width - RIGHT_PX, y(share)], "line");
    label(pen, percent(share), LEFT_PX - 6, y(share), "right");
    label(pen, String(share * topRate), width - RIGHT_PX + 6, y(share), "left", "warn");
  }

  const sessionsPerDate = Math.ceil(DATE_PX / sessionPx);
  for (const [index, session] of sessions.entries()) {
    const top = y(falsePerMinute(session) / topRate);
    pen.fillStyle = colour(pen, "warn");
    pen.globalAlpha = 0.35;
    pen.fillRect(x(index) - sessionPx / 6, top, sessionPx / 3, y(0) - top);
    pen.globalAlpha = 1;
    // Counting from the end gives the newest session a date.
    const fromEnd = sessions.length - 1 - index;
    if (fromEnd % sessionsPerDate === 0) {
      const day = new Date(session.ended).toLocaleDateString(undefined, { day: "numeric", month: "short" });
      label(pen, day, x(index), height - 7, "center");
    }
  }

  /** @type {Point[]} */
  const wrong = sessions.map((session, index) => [x(index), y(shareOf(session, "wrong"))]);
  /** @type {Point[]} */
  const hits = sessions.map((session, index) => [x(index), y(shareOf(session, "hits"))]);
  line(pen, wrong, "bad", 1.5, [3, 4]);
  line(pen, hits, "good", 2.5);
  for (const point of wrong) {
    label(pen, "▲", ...point, "center", "bad");
  }
  for (const point of hits) {
    dot(pen, ...point, 4.5, "good");
  }
  const percentages = sessions.map((session) => percent(shareOf(session, "hits")));
  canvas.ariaLabel = `Hits by session: ${percentages.join(", ")}`;
}
