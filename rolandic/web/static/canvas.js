// Drawing helpers for canvases. Coordinates are in CSS pixels, and a "tone" is the name of a colour in base.css.

import { colour } from "./theme.js";

/** @import { Point } from "./types.js" */

/**
 * Limit a value to a range.
 * @param {number} value
 * @param {number} lowest
 * @param {number} highest
 */
export function clamp(value, lowest, highest) {
  return Math.max(lowest, Math.min(highest, value));
}

/**
 * Clear a canvas, give it the screen's full resolution, and return its context and its size in CSS pixels.
 * @param {HTMLCanvasElement} canvas
 */
export function prepare(canvas) {
  const width = canvas.clientWidth;
  const height = canvas.clientHeight;
  const scale = devicePixelRatio;
  canvas.width = Math.round(width * scale);
  canvas.height = Math.round(height * scale);
  const pen = canvas.getContext("2d");
  if (!pen) {
    throw new TypeError("The browser cannot draw on a canvas.");
  }
  pen.scale(scale, scale);
  pen.font = "12px system-ui, sans-serif";
  pen.textBaseline = "middle";
  pen.lineJoin = "round";
  pen.lineCap = "round";
  return { pen, width, height };
}

/**
 * Write text, centred vertically on y.
 * @param {CanvasRenderingContext2D} pen
 * @param {string} text
 * @param {number} x
 * @param {number} y
 * @param {CanvasTextAlign} align
 */
export function label(pen, text, x, y, align = "left", tone = "muted") {
  pen.textAlign = align;
  pen.fillStyle = colour(pen, tone);
  pen.fillText(text, x, y);
}

/**
 * Draw a line through points. A null among them leaves a gap.
 * @param {CanvasRenderingContext2D} pen
 * @param {(Point | null)[]} points
 * @param {string} tone
 * @param {number[]} dash The lengths of the dashes and of the spaces between them. The default is a solid line.
 */
export function line(pen, points, tone, width = 1, dash = []) {
  pen.beginPath();
  let isPenDown = false;
  for (const point of points) {
    if (point && isPenDown) {
      pen.lineTo(...point);
    } else if (point) {
      pen.moveTo(...point);
    }
    isPenDown = point !== null;
  }
  pen.strokeStyle = colour(pen, tone);
  pen.lineWidth = width;
  pen.setLineDash(dash);
  pen.stroke();
  pen.setLineDash([]);
}

/**
 * Draw a straight line, one pixel wide.
 * @param {CanvasRenderingContext2D} pen
 * @param {Point} start
 * @param {Point} end
 * @param {string} tone
 * @param {number[]} dash
 */
export function segment(pen, start, end, tone, dash = []) {
  line(pen, [start, end], tone, 1, dash);
}

/**
 * Draw a filled circle.
 * @param {CanvasRenderingContext2D} pen
 * @param {number} x
 * @param {number} y
 * @param {number} radius
 * @param {string} tone
 */
export function dot(pen, x, y, radius, tone, opacity = 1) {
  pen.beginPath();
  pen.arc(x, y, Math.max(0, radius), 0, 2 * Math.PI);
  pen.fillStyle = colour(pen, tone);
  pen.globalAlpha = opacity;
  pen.fill();
  pen.globalAlpha = 1;
}
