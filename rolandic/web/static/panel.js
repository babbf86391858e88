// The dashboard's view of one decoder: a line with its state, and a grid of cards.

import { drawLatency, drawProbabilities, drawTraces } from "./charts.js";
import { Cursor } from "./cursor.js";
import { classTone, describeLoss, element, fill, percent, setText, styled } from "./dom.js";
import { drawHead, headKey } from "./head.js";
import { trialViews } from "./trials.js";

/** @import { DecoderStore } from "./store.js" */
/** @import { Prediction, Status } from "./types.js" */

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
 * Return the decision to show in large letters, or null if there is none.
 * A prediction names a class even while the user does nothing, so "rest" replaces it when rest is more likely.
 * @param {Prediction | null} prediction
 */
function decisionOf(prediction) {
  if (!prediction) {
    return null;
  }
  const isResting = prediction.label && !prediction.active && (prediction.rest ?? 0) > 0.5;
  return isResting ? "rest" : (prediction.active ?? prediction.label);
}

/**
 * Return the small note under the decision.
 * @param {Prediction | null} prediction
 */
function noteOn(prediction) {
  if (prediction?.label === null) {
    return `signal: ${prediction.quality}`;
  }
  return prediction?.active ? "command active" : "";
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
  /** @type {DecoderStore | null} */
  #store = null;
  #cursor = new Cursor();
  #parts = {
    state: element("span", { role: "status" }),
    simulated: element("span", { className: "pill" }, "Simulated EEG"),
    reason: span("reason"),
    facts: span("facts muted"),
    grid: element("div", { className: "grid" }),
    decision: element("div", { className: "decision" }),
    odds: element("div", { className: "odds" }),
    key: span("key"),
    probabilities: canvas("Probabilities over time"),
    board: canvas("Cursor"),
    lastCommand: element("p", { className: "footnote command", role: "status" }),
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
    const centre = element("button", { type: "button", className: "quiet" }, "Centre");
    centre.onclick = () => {
      if (this.#store) {
        this.#store.path = [];
      }
    };
    const qualityKey = element("p", { className: "key" }, ...headKey(["ok", "artifact", "flat"]));
    parts.grid.append(
      card("", "Decision", "", parts.decision, parts.odds),
      card("wide", "Probabilities", parts.key, plot(parts.probabilities)),
      card("", "Commands", centre, plot(parts.board), parts.lastCommand),
      card("wide", "EEG", parts.traceScale, plot(parts.traces, "high")),
      card("", "Signal quality", "", plot(parts.head, "high"), qualityKey, parts.packetLoss),
      card("", "Latency", "", parts.latencyFigure, plot(parts.latency, "low"), parts.delays),
      card("full", "Cued trials", "", parts.trials),
    );
    const stateLine = element("div", { className: "state" }, parts.state, parts.simulated, parts.reason, parts.facts);
    container.append(stateLine, parts.grid);
  }

  /**
   * Draw one frame of a decoder.
   * @param {DecoderStore} store
   */
  show(store) {
    const parts = this.#parts;
    this.#store = store;
    this.#showState(store);
    this.#showDecision(store);
    this.#showLatency(store);
    drawProbabilities(parts.probabilities, store);
    this.#showCommands(store);
    setText(parts.traceScale, drawTraces(parts.traces, store));
    drawHead(parts.head, store.signal?.channels ?? [], store.signal?.channel_quality ?? []);
    setText(parts.packetLoss, describeLoss(store.status?.packet_loss));
    fill(parts.trials, { trials: store.trials, classes: store.classes }, trialViews);
  }

  /**
   * Update the line above the cards, and dim the cards while no predictions arrive.
   * @param {DecoderStore} store
   */
  #showState({ status, current, isUnheard }) {
    const parts = this.#parts;
    const freshStatus = isUnheard ? null : status;
    const state = freshStatus?.state ?? "unknown";
    setText(parts.state, state);
    parts.state.className = `pill ${STATE_TONES[state]}`;
    parts.simulated.hidden = !status?.simulated;
    setText(parts.reason, freshStatus?.reason ?? "Nothing has been heard from this decoder lately.");
    const facts = { stream: status?.stream, model: status?.model, dropped: status?.counters.dropped };
    const known = Object.entries(facts).filter(([, value]) => value);
    setText(parts.facts, known.map(([name, value]) => `${name} ${value}`).join(" · "));
    parts.grid.classList.toggle("stale", !current);
  }

  /**
   * Update the decision, the bar of each class's probability, and the legend of the classes' colours.
   * @param {DecoderStore} store
   */
  #showDecision({ current, classes }) {
    const parts = this.#parts;
    /** @param {string | null} name */
    const toneOf = (name) => `var(--${classTone(classes, name)})`;

    const decision = decisionOf(current);
    const note = noteOn(current);
    styled(parts.decision, { tone: toneOf(decision) });
    fill(parts.decision, [decision, note], () => [
      element("strong", { className: decision === null ? "none" : "" }, decision ?? "no decision"),
      element("span", {}, note),
    ]);

    const shares = classes.map((name) => [name, current?.label ? percent(current.probabilities[name]) : "0%"]);
    fill(parts.odds, shares, () =>
      shares.flatMap(([name, share]) => [
        element("span", {}, name),
        styled(element("i"), { tone: toneOf(name), share }),
        element("span", {}, current?.label ? share : "–"),
      ]),
    );

    fill(parts.key, classes, () =>
      classes.map((name) => styled(element("span", {}, element("b", {}, "━"), name), { tone: toneOf(name) })),
    );
  }

  /**
   * Update the cursor, and the line that names the last command.
   * @param {DecoderStore} store
   */
  #showCommands(store) {
    this.#cursor.draw(this.#parts.board, store);
    const last = store.commands.at(-1);
    const text = last ? `Command ${last.seq}: ${last.label}, evidence ${percent(last.confidence)}` : "No command yet";
    setText(this.#parts.lastCommand, text);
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
