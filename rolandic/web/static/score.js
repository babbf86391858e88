// Commands hit, wrong and false, as tiles and across sessions.

import { dot, label, line, prepare } from "./canvas.js";
import { element, percent } from "./dom.js";
import { colour } from "./theme.js";

const falseRate = (score) => (score.rest_s ? (60 * score.false) / score.rest_s : 0);

export function scoreTiles(score) {
  if (!score) return [];
  const seconds = score.seconds_to_command;
  return [
    ["commands hit", `${score.hits} of ${score.trials}`],
    ["wrong", `${score.wrong}`],
    [`false in ${Math.round(score.rest_s)} s of rest`, `${score.false}`],
    ["to a command", seconds === null ? "–" : `${seconds.toFixed(1)} s`],
  ].map(([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value)));
}

export function drawProgress(canvas, sessions) {
  const { pen, width, height } = prepare(canvas);
  const [left, right] = [42, 26];
  const step = (width - left - right) / Math.max(4, sessions.length);
  const x = (index) => left + (index + 0.5) * step;
  const y = (share) => 10 + (1 - share) * (height - 32);
  const mostFalse = Math.max(4, 2 * Math.ceil(Math.max(...sessions.map(falseRate)) / 2));
  for (const share of [0, 0.5, 1]) {
    line(pen, [[left, y(share)], [width - right, y(share)]], "line");
    label(pen, percent(share), left - 6, y(share), "right");
    label(pen, String(share * mostFalse), width - right + 6, y(share), "left", "warn");
  }
  sessions.forEach((session, index) => {
    const top = y(falseRate(session) / mostFalse);
    Object.assign(pen, { fillStyle: colour(pen, "warn"), globalAlpha: 0.35 });
    pen.fillRect(x(index) - step / 6, top, step / 3, y(0) - top);
    pen.globalAlpha = 1;
    const day = new Date(session.ended).toLocaleDateString(undefined, { day: "numeric", month: "short" });
    if ((sessions.length - 1 - index) % Math.ceil(50 / step) === 0) label(pen, day, x(index), height - 7, "center");
  });
  const points = (count) => sessions.map((session, index) => [x(index), y(session[count] / session.trials || 0)]);
  line(pen, points("wrong"), "bad", 1.5, [3, 4]);
  line(pen, points("hits"), "good", 2.5);
  for (const point of points("wrong")) label(pen, "▲", ...point, "center", "bad");
  for (const point of points("hits")) dot(pen, ...point, 4.5, "good");
  canvas.ariaLabel = `Hits by session: ${sessions.map((each) => percent(each.hits / each.trials || 0)).join(", ")}`;
}
