// The view of one decoder's signal: a line with its state, and a grid of cards.

import { drawLatency, drawShares, drawTraces } from "./charts.js";
import { classTone, describeLoss, element, fill, setText, styled } from "./dom.js";
import { drawHead, headKey } from "./head.js";
import { trialViews } from "./trials.js";

/** @import { DecoderStore } from "./store.js" */
/** @import { Status } from "./types.js" */

const STATE_TONES = { decoding: "good", waiting: "", degraded: "warn", offline: "bad", unknown: "" };

/** Create an empty span. */
function span(className = "") {
  return element("span", { className });
}

/**
 * Create a canvas that screen readers treat as an image.
 * @param {string} ariaLabel
 */
function canvas(ariaLabel) {
  return element("canvas", { role: "img", ariaLabel });
}

/**
 * Wrap a canvas in the box that sets its size.
 * @param {HTMLCanvasElement} drawing
 * @param {"" | "low" | "high"} height
 */
function plot(drawing, height = "") {
  return element("div", { className: `plot ${height}` }, drawing);
}

/**
 * Create a card of the grid.
 * @param {"" | "wide" | "full"} width
 * @param {string} title
 * @param {Node | string} aside What stands to the right of the title.
 * @param {Node[]} body
 */
function card(width, title, aside, ...body) {
  const header = element("header", {}, element("h2", {}, title), aside);
  return element("section", { className: `card ${width}` }, header, ...body);
}

/**
 * Create the legend of a chart's lines.
 * @param {string[]} names
 */
function legend(names) {
  return names.map((name) =>
    styled(element("span", {}, element("b", {}, "━"), name), { tone: `var(--${classTone(names, name)})` }),
  );
}

/**
 * Say what the latency measures, and which delays it leaves out.
 * @param {Status | null} status
 */
function describeDelays(status) {
  if (!status?.window_s) {
    return "";
  }
  const start = status.latency_from === "arrival" ? "arrival" : "newest sample";
  const windowS = status.window_s.toFixed(1);
  const filterMs = Math.round(status.filter_delay_ms ?? 0);
  return `From ${start} to MQTT. Not included: the ${windowS} s window, ${filterMs} ms of filter delay.`;
}

/** The view of one decoder. Its elements are built once, and `show` updates them. */
export class Panel {
  #evidenceCard;
  /** The cards that say nothing about a switch. */
  #cardsOfClasses;
  #parts = {
    state: element("span", { role: "status" }),
    paused: element("span", { className: "pill warn" }, "keys paused"),
    reason: span("reason"),
    facts: span("facts muted"),
    grid: element("div", { className: "grid" }),
    evidenceKey: span("key"),
    evidence: canvas("Evidence over time"),
    classKey: span("key"),
    probabilities: canvas("Probabilities over time"),
    traces: canvas("Scrolling EEG"),
    traceScale: span(),
    head: canvas("Signal quality"),
    packetLoss: element("p", { className: "footnote loss" }),
    latency: canvas("Latency against the budget"),
    latencyFigure: element("p", { className: "figure latency" }),
    delays: element("p", { className: "footnote" }),
    trials: element("div", { className: "trials" }),
  };

  /** @param {HTMLElement} container */
  constructor(container) {
    const parts = this.#parts;
    const qualityKey = element("p", { className: "key" }, ...headKey(["ok", "artifact", "flat"]));
    const supposing = element("p", { className: "footnote" }, "A class is named even at rest. Act on the evidence.");
    const classCard = card("wide", "Class, if it is imagery", parts.classKey, plot(parts.probabilities), supposing);
    const trialCard = card("full", "Cued trials", "", parts.trials);
    this.#evidenceCard = card("wide", "Evidence", parts.evidenceKey, plot(parts.evidence));
    this.#cardsOfClasses = [classCard, trialCard];
    parts.grid.append(
      this.#evidenceCard,
      classCard,
      card("wide", "EEG", parts.traceScale, plot(parts.traces, "high")),
      card("", "Signal quality", "", plot(parts.head, "high"), qualityKey, parts.packetLoss),
      card("", "Latency", "", parts.latencyFigure, plot(parts.latency, "low"), parts.delays),
      trialCard,
    );
    const stateLine = element("div", { className: "state" }, parts.state, parts.paused, parts.reason, parts.facts);
    container.append(stateLine, parts.grid);
  }

  /**
   * Draw one frame of a decoder.
   * @param {DecoderStore} store
   */
  show(store) {
    const parts = this.#parts;
    this.#showState(store);
    this.#showShares(store);
    this.#showLatency(store);
    setText(parts.traceScale, drawTraces(parts.traces, store));
    drawHead(parts.head, store.signal?.channels ?? [], store.signal?.channel_quality ?? []);
    setText(parts.packetLoss, describeLoss(store.status?.packet_loss));
    fill(parts.trials, { trials: store.trials, classes: store.classes }, trialViews);
  }

  /**
   * Update the line above the cards, and dim the cards while no predictions arrive.
   * @param {DecoderStore} store
   */
  #showState({ status, current, isUnheard, isPaused }) {
    const parts = this.#parts;
    const freshStatus = isUnheard ? null : status;
    const state = freshStatus?.state ?? "unknown";
    setText(parts.state, state);
    parts.state.className = `pill ${STATE_TONES[state]}`;
    parts.paused.hidden = !isPaused;
    setText(parts.reason, freshStatus?.reason ?? "Nothing has been heard from this decoder lately.");
    const facts = { stream: status?.stream, model: status?.model, dropped: status?.counters.dropped };
    const known = Object.entries(facts).filter(([, value]) => value);
    setText(parts.facts, known.map(([name, value]) => `${name} ${value}`).join(" · "));
    parts.grid.classList.toggle("stale", !current);
  }

  /**
   * Update the charts of the evidence and of the classes, with their legends.
   * @param {DecoderStore} store
   */
  #showShares(store) {
    const parts = this.#parts;
    this.#evidenceCard.classList.toggle("full", store.isSwitch);
    for (const each of this.#cardsOfClasses) {
      each.hidden = store.isSwitch;
    }
    fill(parts.evidenceKey, store.commandNames, legend);
    drawShares(parts.evidence, store, "evidence");
    if (!store.isSwitch) {
      fill(parts.classKey, store.classes, legend);
      drawShares(parts.probabilities, store, "probabilities");
    }
  }

  /**
   * Update the latency's median, 99th percentile and chart.
   * @param {DecoderStore} store
   */
  #showLatency(store) {
    const parts = this.#parts;
    const sortedMs = store.predictions.map((each) => each.latency_ms).sort((a, b) => a - b);
    /** @param {number} share */
    const quantile = (share) =>
      sortedMs.length ? `${sortedMs[Math.floor(share * sortedMs.length)].toFixed(1)} ms` : "–";
    const median = quantile(0.5);
    const p99 = quantile(0.99);
    fill(parts.latencyFigure, [median, p99], () => [median, element("small", {}, `p99 ${p99}`)]);
    drawLatency(parts.latency, store);
    setText(parts.delays, describeDelays(store.status));
  }
}
