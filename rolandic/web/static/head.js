// Each electrode's state, on a head seen from above. Shape tells it as well as colour.

import { label, line, prepare } from "./canvas.js";
import { element } from "./dom.js";

const LOOKS = {
  ok: ["●", "good", "good"],
  artifact: ["▲", "warn", "disturbed"],
  noisy: ["▲", "warn", "noisy"],
  hum: ["◆", "warn", "mains hum"],
  flat: ["✕", "bad", "flat"],
};

export let places = new Map();
fetch("positions.json")
  .then((response) => response.json())
  .then((positions) => (places = new Map(Object.entries(positions))));

const lookOf = (state) => (Object.hasOwn(LOOKS, state) ? LOOKS[state] : LOOKS.flat);

export const headKey = (states) =>
  states.map(lookOf).map(([sign, tone, name]) => element("span", { className: tone }, element("b", {}, sign), name));

export function drawHead(canvas, allChannels, states) {
  const { pen, width, height } = prepare(canvas);
  const channels = allChannels.slice(0, 512);
  const unplaced = channels.filter((name) => !places.has(name));
  const columns = Math.ceil(Math.sqrt(unplaced.length));
  const isGrid = channels.length > 0 && unplaced.length === channels.length;
  const radius = Math.min(width, height - (unplaced.length && !isGrid ? 30 : 0)) / 2 - 14;
  const at = (x, y) => [width / 2 + x * radius, (isGrid || !unplaced.length ? height / 2 : radius + 14) + 6 - y * radius];
  if (!isGrid) drawOutline(pen, at);

  // A cap that covers only the centre is drawn larger than life, so that its names can be read.
  const reach = Math.max(...channels.map((name) => Math.hypot(...(places.get(name) ?? [0]))));
  const zoom = Math.max(1, Math.min(1.3, 0.88 / reach));

  function placeOf(name) {
    if (places.has(name)) return at(...places.get(name).map((value) => Math.max(-1.05, Math.min(1.05, zoom * value))));
    const index = unplaced.indexOf(name);
    if (!isGrid) return [((index + 0.5) * width) / unplaced.length, height - 20];
    return at((2 * (index % columns) + 1) / columns - 1, 1 - (2 * Math.floor(index / columns) + 1) / columns);
  }

  const hasRoom = channels.length <= 32;
  channels.forEach((name, index) => {
    const [sign, tone] = lookOf(states[index]);
    const [x, y] = placeOf(name);
    pen.font = `${Math.round(Math.min(18, radius / 7.5))}px system-ui, sans-serif`;
    label(pen, sign, x, y - 4, "center", tone);
    pen.font = `${Math.round(Math.min(11, radius / 14))}px system-ui, sans-serif`;
    if (hasRoom || states[index] !== "ok") label(pen, name.slice(0, 8), x, y + radius / 18, "center");
  });
  const faulty = channels.filter((_, index) => states[index] !== "ok");
  canvas.ariaLabel = faulty.length ? `Poor signal on ${faulty.join(", ")}` : `${channels.length} electrodes, all good`;
}

export function drawOutline(pen, at) {
  const arc = (centre, rx, ry, from, to) =>
    Array.from({ length: 61 }, (_, step) => from + ((to - from) * step) / 60).map((angle) =>
      at(centre + rx * Math.cos(angle), ry * Math.sin(angle)),
    );
  const ears = [arc(0.98, 0.09, 0.2, -1.55, 1.55), arc(-0.98, -0.09, 0.2, -1.55, 1.55)];
  const nose = [at(-0.13, 0.99), at(0, 1.11), at(0.13, 0.99)];
  pen.globalAlpha = 0.5;
  for (const part of [arc(0, 1, 1, 0, 2 * Math.PI), nose, ...ears]) line(pen, part, "muted", 1.5);
  pen.globalAlpha = 1;
}
