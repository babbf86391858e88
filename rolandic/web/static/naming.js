// The editor in which people say where each electrode is, by clicking on a head map or by choosing a preset.

import { prepare } from "./canvas.js";
import { byId, canvasById, element, fill, styled } from "./dom.js";
import { drawOutline, places } from "./head.js";

/** @import { Presets, Send } from "./types.js" */

/** The sites of the 10-10 system that the map offers, row by row from the nose. */
const SITES = [
  "Fp1 Fpz Fp2",
  "AF3 AFz AF4",
  "F7 F5 F3 F1 Fz F2 F4 F6 F8",
  "FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 FT8",
  "T7 C5 C3 C1 Cz C2 C4 C6 T8",
  "TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8",
  "P7 P5 P3 P1 Pz P2 P4 P6 P8",
  "PO7 PO3 POz PO4 PO8",
  "O1 Oz O2",
].flatMap((row) => row.split(" "));
/** Matches the sites over the motor cortex, which are highlighted. */
const MOTOR_SITE = /^(FC|C|CP)[1-6z]$/;
/** The head's radius, as a share of the map's width. */
const HEAD_RADIUS = 0.445;
/** The distance from the centre to the outermost sites, as a share of the map's width. */
const SITE_REACH = 0.405;

/**
 * Create a toggle button that is not pressed.
 * @param {string} text
 * @param {() => void} onclick
 */
function toggleButton(text, onclick, className = "") {
  return element("button", { type: "button", ariaPressed: "false", onclick, className }, text);
}

/**
 * Rescale values so that they run from -1 to 1.
 * @param {number[]} values
 */
function stretched(values) {
  const lowest = Math.min(...values);
  const highest = Math.max(...values);
  return values.map((value) => (2 * (value - lowest)) / (highest - lowest) - 1);
}

/** The editor of the electrodes' names. Nothing is sent to the server until the person confirms them. */
export class Naming {
  isOpen = false;
  /**
   * The names that the stream's channels have.
   * @type {string[]}
   */
  #channels = [];
  /**
   * The names that are being edited.
   * @type {string[]}
   */
  #names = [];
  /** The index of the channel that the next click on the map names. */
  #chosen = 0;

  /** @param {Send} send */
  constructor(send) {
    byId("rename").onclick = () => {
      this.#names = [...this.#channels];
      this.#chosen = 0;
      this.isOpen = true;
    };
    byId("unname").onclick = () => {
      this.isOpen = false;
    };
    byId("name").onclick = () => {
      if (this.isOpen) {
        send({ action: "name", value: this.#names.join() });
      }
      this.isOpen = false;
    };
  }

  /**
   * Draw one frame of the editor, or hide it if it is closed.
   * @param {string[]} channels
   * @param {Presets | null} presets Null if the electrodes cannot be renamed, which closes the editor.
   */
  show(channels, presets) {
    this.#channels = channels;
    if (!presets) {
      this.isOpen = false;
    }
    byId("naming").hidden = !this.isOpen;
    if (!presets || !this.isOpen) {
      return;
    }
    const { pen, width } = prepare(canvasById("outline"));
    drawOutline(pen, (x, y) => [width * (0.5 + HEAD_RADIUS * x), width * (0.5 - HEAD_RADIUS * y)]);
    fill(byId("sites"), places.size, () => this.#siteButtons());
    fill(byId("leads"), this.#names.length, () => this.#channelButtons());
    fill(byId("presets"), presets, () => this.#presetButtons(presets));
    for (const site of byId("sites").children) {
      site.ariaPressed = String(this.#names.includes(site.textContent));
    }
    for (const [index, button] of [...byId("leads").children].entries()) {
      button.textContent = `${index + 1}: ${this.#names[index]}`;
      button.ariaPressed = String(index === this.#chosen);
    }
  }

  /** Create a button for each site, placed on the map. */
  #siteButtons() {
    const sites = SITES.flatMap((name) => {
      const place = places.get(name);
      return place ? [{ name, place }] : [];
    });
    // Each axis is stretched to the rim of the head, so that the buttons have room.
    const xs = stretched(sites.map(({ place }) => place[0]));
    const ys = stretched(sites.map(({ place }) => place[1]));
    return sites.map(({ name }, index) => {
      const button = toggleButton(name, () => this.#assign(name), MOTOR_SITE.test(name) ? "motor" : "");
      return styled(button, {
        x: `${100 * (0.5 + SITE_REACH * xs[index])}%`,
        y: `${100 * (0.5 - SITE_REACH * ys[index])}%`,
      });
    });
  }

  /** Create a button for each channel, which chooses that channel. */
  #channelButtons() {
    return this.#names.map((_, index) =>
      toggleButton("", () => {
        this.#chosen = index;
      }),
    );
  }

  /**
   * Create a button for each preset, which replaces all the names.
   * @param {Presets} presets
   */
  #presetButtons(presets) {
    return Object.entries(presets).map(([title, names]) => {
      const button = element("button", { type: "button" }, title);
      button.onclick = () => {
        this.#names = [...names];
      };
      return button;
    });
  }

  /**
   * Give the chosen channel this site's name, and choose the next channel.
   * Another channel that had the name gets a numbered one, so that no name occurs twice.
   * @param {string} site
   */
  #assign(site) {
    this.#names = this.#names.map((name, index) => {
      if (index === this.#chosen) {
        return site;
      }
      return name === site ? `Ch${index + 1}` : name;
    });
    this.#chosen = (this.#chosen + 1) % this.#names.length;
  }
}
