// The charts that scroll with time: evidence and class probabilities, latency and EEG traces.

import { clamp, dot, label, line, prepare, segment } from "./canvas.js";
import { classTone } from "./dom.js";
import { HISTORY_S, TRACE_S } from "./store.js";
import { colour } from "./theme.js";

/** @import { DecoderStore } from "./store.js" */
/** @import { Point, Traces } from "./types.js" */

// The margins of a chart. The left one holds the labels.
const LEFT_PX = 46;
const RIGHT_PX = 6;

/** The least height of one EEG trace. */
const ROW_PX = 20;
/** A trace is clipped at this many rows from its middle. */
const CLIP_ROWS = 1.5;

/** The bottom of the latency chart's logarithmic axis. */
const LOWEST_LATENCY_MS = 0.1;
const DEFAULT_BUDGET_MS = 2000;

/**
 * Return a function that maps a timestamp to x, with the newest prediction at the right edge.
 * @param {DecoderStore} store
 * @param {number} width
 * @returns {(timestamp: number) => number}
 */
function timeAxis(store, width) {
  const newest = store.predictions.at(-1)?.timestamp ?? 0;
  return (timestamp) => width - RIGHT_PX - ((newest - timestamp) / HISTORY_S) * (width - LEFT_PX - RIGHT_PX);
}

/**
 * Draw a horizontal grid line, with its label in the left margin.
 * @param {CanvasRenderingContext2D} pen
 * @param {number} width
 * @param {number} y
 * @param {string} text
 * @param {number[]} dash
 */
function gridLine(pen, width, y, text, tone = "line", dash = []) {
  segment(pen, [LEFT_PX, y], [width - RIGHT_PX, y], tone, dash);
  label(pen, text, LEFT_PX - 6, y, "right");
}

/**
 * Draw each command's evidence, or each class's probability, over time.
 * Bad signal is shaded, and each command is a dashed vertical line.
 * @param {HTMLCanvasElement} canvas
 * @param {DecoderStore} store
 * @param {"evidence" | "probabilities"} field
 */
export function drawShares(canvas, store, field) {
  const { pen, width, height } = prepare(canvas);
  const { predictions } = store;
  const classes = field === "evidence" ? store.commandNames : store.classes;
  const x = timeAxis(store, width);
  /** @param {number} share */
  const y = (share) => 20 + (1 - share) * (height - 42);

  pen.fillStyle = colour(pen, "line");
  for (const [index, { quality, timestamp }] of predictions.entries()) {
    if (quality !== "ok") {
      const start = x(predictions[index - 1]?.timestamp ?? timestamp);
      // The extra 0.6 px hides the seam between neighbouring strips.
      pen.fillRect(start, y(1), x(timestamp) - start + 0.6, y(0) - y(1));
    }
  }

  for (const share of [0, 0.5, 1]) {
    gridLine(pen, width, y(share), `${100 * share}%`);
  }
  const threshold = store.status?.threshold;
  if (field === "evidence" && threshold) {
    segment(pen, [LEFT_PX, y(threshold)], [width - RIGHT_PX, y(threshold)], "muted", [6, 4]);
    label(pen, "threshold", LEFT_PX + 4, y(threshold) + 10);
  }
  label(pen, `${HISTORY_S} s ago`, LEFT_PX, height - 7);
  label(pen, "now", width - RIGHT_PX, height - 7, "right");

  for (const name of classes) {
    /** @type {(Point | null)[]} */
    const points = predictions.map((each) => (each.label === null ? null : [x(each.timestamp), y(each[field][name])]));
    const dash = name === "rest" ? [2, 5] : [];
    line(pen, points, classTone(classes, name), 2.2, dash);
  }

  for (const command of store.commands) {
    const commandX = x(command.timestamp);
    if (commandX < LEFT_PX || commandX > width) {
      continue;
    }
    const tone = classTone(classes, command.label);
    segment(pen, [commandX, 16], [commandX, y(0)], tone, [3, 4]);
    label(pen, command.label.slice(0, 12), Math.min(commandX, width - 18), 7, "center", tone);
  }
}

/**
 * Draw each prediction's latency over time, on a logarithmic axis with the budget at the top.
 * @param {HTMLCanvasElement} canvas
 * @param {DecoderStore} store
 */
export function drawLatency(canvas, store) {
  const { pen, width, height } = prepare(canvas);
  const budgetMs = Math.max(1, store.status?.budget_ms ?? DEFAULT_BUDGET_MS);
  const x = timeAxis(store, width);
  /** @param {number} latencyMs */
  const y = (latencyMs) => {
    const shareFromTop = Math.log(budgetMs / latencyMs) / Math.log(budgetMs / LOWEST_LATENCY_MS);
    return 18 + (height - 26) * clamp(shareFromTop, 0, 1);
  };

  for (const latencyMs of [1, 30]) {
    // A grid line close to the budget's would overlap its label.
    if (latencyMs * 5 < budgetMs) {
      gridLine(pen, width, y(latencyMs), `${latencyMs} ms`);
    }
  }
  const budgetS = Number((budgetMs / 1000).toPrecision(2));
  gridLine(pen, width, y(budgetMs), `${budgetS} s`, "bad", [4, 4]);
  label(pen, "budget", width - RIGHT_PX, y(budgetMs) + 11, "right", "bad");
  for (const prediction of store.predictions) {
    dot(pen, x(prediction.timestamp), y(prediction.latency_ms), 1.4, "accent");
  }
}

/**
 * Return the µV that one row stands for: the power of two nearest to 12 times the median amplitude.
 * A power of two keeps the scale from changing with every frame.
 * @param {number[][]} traces
 */
function rowSpacingUv(traces) {
  // Every fifth sample is enough for a median.
  const thinned = traces.flatMap((samples) => samples.filter((_, index) => index % 5 === 0));
  const amplitudesUv = thinned.map(Math.abs).sort((a, b) => a - b);
  const medianUv = amplitudesUv[Math.floor(amplitudesUv.length / 2)] ?? 1;
  return 2 ** Math.round(Math.log2(Math.max(1, 12 * medianUv)));
}

/**
 * Draw as many EEG channels as fit, and return a caption that gives the scale.
 * @param {HTMLCanvasElement} canvas
 * @param {Traces} eeg
 * @returns {string}
 */
export function drawTraces(canvas, { signal, traces }) {
  const { pen, width, height } = prepare(canvas);
  if (!signal || !traces.length) {
    label(pen, "No EEG yet", width / 2, height / 2, "center");
    return "";
  }
  const mostRows = Math.max(1, Math.floor(height / ROW_PX));
  const stride = Math.ceil(traces.length / mostRows);
  const shown = [...traces.keys()].filter((channel) => channel % stride === 0);
  const spacingUv = rowSpacingUv(shown.map((channel) => traces[channel]));
  const rowPx = height / (shown.length + 0.5);
  const samplePx = (width - LEFT_PX - RIGHT_PX) / Math.max(TRACE_S * signal.rate_hz, traces[0].length);

  for (const [row, channel] of shown.entries()) {
    const samples = traces[channel];
    const middle = rowPx * (row + 0.75);
    /** @type {Point[]} */
    const points = samples.map((valueUv, index) => [
      width - RIGHT_PX - (samples.length - index) * samplePx,
      middle - rowPx * clamp(valueUv / spacingUv, -CLIP_ROWS, CLIP_ROWS),
    ]);
    line(pen, points, signal.channel_quality[channel] === "ok" ? "accent" : "bad", 0.9);
    const name = signal.channels[channel] ?? "";
    label(pen, name.slice(0, 6), LEFT_PX - 6, middle, "right");
  }
  const channelCount = signal.count ?? signal.channels.length;
  return `${shown.length} of ${channelCount} channels · ${TRACE_S} s · ${spacingUv} µV a row`;
}
