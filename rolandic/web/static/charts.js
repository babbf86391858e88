// Probabilities, latency and EEG over time.

import { dot, label, line, prepare } from "./canvas.js";
import { classTone } from "./dom.js";
import { HISTORY_S, TRACE_S } from "./store.js";
import { colour } from "./theme.js";

const LEFT = 46;
const RIGHT = 6;
const ROW_PX = 20;

function timeAxis(store, width) {
  const end = store.predictions.at(-1)?.timestamp ?? 0;
  return (time) => width - RIGHT - ((end - time) / HISTORY_S) * (width - LEFT - RIGHT);
}

function rule(pen, width, y, text, tone = "line", dash = []) {
  line(pen, [[LEFT, y], [width - RIGHT, y]], tone, 1, dash);
  label(pen, text, LEFT - 6, y, "right");
}

export function drawProbabilities(canvas, store) {
  const { pen, width, height } = prepare(canvas);
  const x = timeAxis(store, width);
  const y = (share) => 20 + (1 - share) * (height - 42);
  pen.fillStyle = colour(pen, "line");
  store.predictions.forEach(({ quality, timestamp }, index, all) => {
    const start = x(all[index - 1]?.timestamp ?? timestamp);
    if (quality !== "ok") pen.fillRect(start, y(1), x(timestamp) - start + 0.6, y(0) - y(1));
  });
  for (const share of [0, 0.5, 1]) rule(pen, width, y(share), `${100 * share}%`);
  label(pen, `${HISTORY_S} s ago`, LEFT, height - 7);
  label(pen, "now", width - RIGHT, height - 7, "right");
  const { classes } = store;
  for (const name of classes) {
    const points = store.predictions.map((each) => each.label === null ? null : [x(each.timestamp), y(each.probabilities[name])]);
    line(pen, points, classTone(classes, name), 2.2, name === "rest" ? [2, 5] : []);
  }
  for (const { timestamp, label: name } of store.commands) {
    if (x(timestamp) < LEFT || x(timestamp) > width) continue;
    line(pen, [[x(timestamp), 16], [x(timestamp), y(0)]], classTone(classes, name), 1, [3, 4]);
    label(pen, name.slice(0, 12), Math.min(x(timestamp), width - 18), 7, "center", classTone(classes, name));
  }
}

export function drawLatency(canvas, store) {
  const { pen, width, height } = prepare(canvas);
  const budget = Math.max(1, store.status?.budget_ms ?? 2000);
  const [lowest, x] = [0.1, timeAxis(store, width)];
  const y = (ms) => 18 + (height - 26) * Math.min(1, Math.max(0, Math.log(budget / ms) / Math.log(budget / lowest)));
  for (const ms of [1, 30]) if (ms * 5 < budget) rule(pen, width, y(ms), `${ms} ms`);
  rule(pen, width, y(budget), `${+(budget / 1000).toPrecision(2)} s`, "bad", [4, 4]);
  label(pen, "budget", width - RIGHT, y(budget) + 11, "right", "bad");
  for (const each of store.predictions) dot(pen, x(each.timestamp), y(each.latency_ms), 1.4, "accent");
}

// Returns the scale, for the caption.
export function drawTraces(canvas, store) {
  const { pen, width, height } = prepare(canvas);
  if (!store.traces.length) {
    label(pen, "No EEG yet", width / 2, height / 2, "center");
    return "";
  }
  const stride = Math.ceil(store.traces.length / Math.max(1, Math.floor(height / ROW_PX)));
  const shown = [...store.traces.entries()].filter(([index]) => index % stride === 0);
  const sizes = shown.flatMap(([, samples]) => samples.filter((_, index) => index % 5 === 0).map(Math.abs)).sort((a, b) => a - b);
  const spacing = 2 ** Math.round(Math.log2(Math.max(1, 12 * (sizes[sizes.length >> 1] ?? 1))));
  const row = height / (shown.length + 0.5);
  const step = (width - LEFT - RIGHT) / Math.max(TRACE_S * store.signal.rate_hz, store.traces[0].length);
  shown.forEach(([channel, samples], position) => {
    const middle = row * (position + 0.75);
    const y = (value) => middle - row * Math.max(-1.5, Math.min(1.5, value / spacing));
    const points = samples.map((value, index) => [width - RIGHT - (samples.length - index) * step, y(value)]);
    line(pen, points, store.signal.channel_quality[channel] === "ok" ? "accent" : "bad", 0.9);
    label(pen, (store.signal.channels[channel] ?? "").slice(0, 6), LEFT - 6, middle, "right");
  });
  return `${shown.length} of ${store.signal.count ?? store.signal.channels.length} channels · ${TRACE_S} s · ${spacing} µV a row`;
}
