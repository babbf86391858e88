// Lets people say where each electrode is, on the head map or by a preset.

import { prepare } from "./canvas.js";
import { byId, element, fill, styled } from "./dom.js";
import { drawOutline, places } from "./head.js";

const SITES = [
  "Fp1 Fpz Fp2", "AF3 AFz AF4", "F7 F5 F3 F1 Fz F2 F4 F6 F8", "FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 FT8",
  "T7 C5 C3 C1 Cz C2 C4 C6 T8", "TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8", "P7 P5 P3 P1 Pz P2 P4 P6 P8",
  "PO7 PO3 POz PO4 PO8", "O1 Oz O2",
].flatMap((row) => row.split(" "));
const HEAD_SHARE = 0.445; // the head's radius, of the map's width
const SITE_REACH = 0.405;

const button = (text, isPressed, onclick, className = "") =>
  element("button", { type: "button", ariaPressed: String(isPressed), onclick, className }, text);

export class Naming {
  #names = null;
  #channels = [];
  #chosen = 0;

  constructor(send) {
    byId("rename").onclick = () => ([this.#names, this.#chosen] = [[...this.#channels], 0]);
    byId("unname").onclick = () => (this.#names = null);
    byId("name").onclick = () => {
      send({ action: "name", value: this.#names.join() });
      this.#names = null;
    };
  }

  get isOpen() {
    return this.#names !== null;
  }

  show(channels, presets) {
    this.#channels = channels;
    if (!presets) this.#names = null;
    byId("naming").hidden = !this.isOpen;
    if (!this.isOpen) return;
    const { pen, width } = prepare(byId("outline"));
    drawOutline(pen, (x, y) => [width * (0.5 + HEAD_SHARE * x), width * (0.5 - HEAD_SHARE * y)]);
    fill(byId("sites"), places.size, () => this.#sites());
    fill(byId("leads"), this.#names.length, () => this.#names.map((_, index) => button("", false, () => (this.#chosen = index))));
    fill(byId("presets"), presets, () =>
      Object.entries(presets).map(([title, names]) => element("button", { type: "button", onclick: () => (this.#names = [...names]) }, title)),
    );
    for (const site of byId("sites").children) site.ariaPressed = String(this.#names.includes(site.textContent));
    [...byId("leads").children].forEach((lead, index) =>
      Object.assign(lead, { textContent: `${index + 1}: ${this.#names[index]}`, ariaPressed: String(index === this.#chosen) }),
    );
  }

  #sites() {
    const known = SITES.filter((name) => places.has(name));
    // Each axis is stretched to the rim, so that the buttons have room.
    const reach = [0, 1].map((axis) => known.map((name) => places.get(name)[axis])).map((all) => [Math.min(...all), Math.max(...all)]);
    const across = (name, axis) => (2 * (places.get(name)[axis] - reach[axis][0])) / (reach[axis][1] - reach[axis][0]) - 1;
    return known.map((name) =>
      styled(button(name, false, () => this.#place(name), /^(FC|C|CP)[1-6z]$/.test(name) ? "motor" : ""), {
        x: `${100 * (0.5 + SITE_REACH * across(name, 0))}%`,
        y: `${100 * (0.5 - SITE_REACH * across(name, 1))}%`,
      }),
    );
  }

  #place(site) {
    this.#names = this.#names.map((name, index) => (index === this.#chosen ? site : name === site ? `Ch${index + 1}` : name));
    this.#chosen = (this.#chosen + 1) % this.#names.length;
  }
}
