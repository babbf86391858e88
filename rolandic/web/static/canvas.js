// Sharp canvases in CSS pixels.

import { colour } from "./theme.js";

export function prepare(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const scale = devicePixelRatio;
  [canvas.width, canvas.height] = [Math.round(width * scale), Math.round(height * scale)];
  const pen = canvas.getContext("2d");
  pen.scale(scale, scale);
  Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round", lineCap: "round" });
  return { pen, width, height };
}

export function label(pen, text, x, y, align = "left", tone = "muted") {
  Object.assign(pen, { textAlign: align, fillStyle: colour(pen, tone) });
  pen.fillText(text, x, y);
}

// A null among the points lifts the pen.
export function line(pen, points, tone, width = 1, dash = []) {
  pen.beginPath();
  points.forEach((point, index) => point && (points[index - 1] ? pen.lineTo(...point) : pen.moveTo(...point)));
  Object.assign(pen, { strokeStyle: colour(pen, tone), lineWidth: width });
  pen.setLineDash(dash);
  pen.stroke();
  pen.setLineDash([]);
}

export function dot(pen, x, y, radius, tone, opacity = 1) {
  pen.beginPath();
  pen.arc(x, y, Math.max(0, radius), 0, 2 * Math.PI);
  Object.assign(pen, { fillStyle: colour(pen, tone), globalAlpha: opacity });
  pen.fill();
  pen.globalAlpha = 1;
}
