// The recent messages of one decoder, from which the pages draw.

/** @import { Command, DecoderEvent, Forward, Prediction, Signal, Status, Trial } from "./types.js" */

/** How long predictions are kept. */
export const HISTORY_S = 20;
/** How much EEG is kept. */
export const TRACE_S = 6;

// Anyone on the broker can publish, so every list has a limit.
const MOST_CLASSES = 32;
const MOST_TRACES = 32;
const MOST_POINTS = 4000;
const MOST_TRIALS = 500;
const MOST_COMMANDS = 100;
const MOST_MOVES = 1000;
const MOST_FORWARDS = 8;

/** A prediction that is older than this does not count as current. */
const STALE_MS = 1500;
/** A decoder that has sent no status for this long is in an unknown state. */
const UNHEARD_MS = 5000;
/** `forward` and a simulated person report every second, so they are gone after this long without a report. */
const GONE_MS = 3000;

/** The recent messages of one decoder. Each list is in order of arrival. */
export class DecoderStore {
  /** @type {Status | null} */
  status = null;
  /** @type {Prediction[]} */
  predictions = [];
  /** @type {Command[]} */
  commands = [];
  /** @type {Trial[]} */
  trials = [];
  /** @type {Signal | null} */
  signal = null;
  /**
   * The last seconds of EEG in µV, with one array for each channel.
   * @type {number[][]}
   */
  traces = [];
  /**
   * The labels of the commands that have moved the cursor since it was centred.
   * @type {string[]}
   */
  path = [];
  #predictionAtMs = -Infinity;
  #statusAtMs = 0;
  #wearerAtMs = -Infinity;
  /**
   * The last report of each `forward` that follows this decoder, with its time of arrival.
   * @type {{ report: Forward, atMs: number }[]}
   */
  #reports = [];

  /**
   * Remember a message.
   * @param {DecoderEvent} event
   */
  take({ kind, message }) {
    if (kind === "status") {
      this.status = message;
      this.#statusAtMs = performance.now();
    } else if (kind === "prediction") {
      this.#addPrediction(message);
    } else if (kind === "command") {
      this.#addCommand(message);
    } else if (kind === "trial") {
      this.#addTrial(message);
    } else if (kind === "signal") {
      this.#addSignal(message);
    } else if (kind === "forward") {
      const others = this.#reports.filter(({ report }) => report.sender !== message.sender);
      this.#reports = [...others.slice(1 - MOST_FORWARDS), { report: message, atMs: performance.now() }];
    } else if (kind === "wearer") {
      this.#wearerAtMs = performance.now();
    }
  }

  /** The reports of those `forward` that are still running, in a fixed order. */
  get forwards() {
    const fresh = this.#reports.filter(({ atMs }) => performance.now() - atMs < GONE_MS);
    return fresh.map(({ report }) => report).sort((a, b) => a.sender.localeCompare(b.sender));
  }

  /** Whether any `forward` has ever reported. */
  get hasHadForward() {
    return this.#reports.length > 0;
  }

  /** Whether every running `forward` is paused, and there is one. */
  get isPaused() {
    return this.forwards.length > 0 && this.forwards.every(({ paused }) => paused);
  }

  /** Whether the stream is that of a simulated person who takes orders. */
  get isSteerable() {
    return Boolean(this.status?.simulated) && performance.now() - this.#wearerAtMs < GONE_MS;
  }

  /** The commands that the decoder can send: one for each action, or a single switch. */
  get commandNames() {
    const newest = this.predictions.at(-1);
    const names = newest ? Object.keys(newest.evidence) : this.status?.commands;
    return (names ?? []).slice(0, MOST_CLASSES);
  }

  /** Whether any imagery is one command, so that the classes mean nothing to the user. */
  get isSwitch() {
    return this.commandNames.join() === "switch";
  }

  /** The decoder's classes, from its newest decision or else from its status. */
  get classes() {
    const newest = this.predictions.at(-1) ?? this.trials.at(-1);
    const names = newest ? Object.keys(newest.probabilities) : this.status?.classes;
    return (names ?? []).slice(0, MOST_CLASSES);
  }

  /** The newest prediction, or null if it is stale: an old decision must not be mistaken for the current one. */
  get current() {
    const isFresh = performance.now() - this.#predictionAtMs < STALE_MS;
    return isFresh ? this.predictions[this.predictions.length - 1] : null;
  }

  /** Whether the decoder has fallen silent without saying that it is offline. */
  get isUnheard() {
    return this.status?.state !== "offline" && performance.now() - this.#statusAtMs > UNHEARD_MS;
  }

  /**
   * Add a prediction. Drop those that are too old, and those that are newer, as after a reset of the clock.
   * @param {Prediction} message
   */
  #addPrediction(message) {
    const now = message.timestamp;
    const recent = this.predictions.filter(({ timestamp }) => timestamp > now - HISTORY_S && timestamp <= now);
    this.predictions = [...recent.slice(-MOST_POINTS), message];
    this.#predictionAtMs = performance.now();
  }

  /**
   * Add a command, unless it repeats the last one: MQTT's QoS 1 may deliver a message twice.
   * @param {Command} message
   */
  #addCommand(message) {
    const last = this.commands.at(-1);
    if (last?.seq === message.seq && last.timestamp === message.timestamp) {
      return;
    }
    this.commands = [...this.commands.slice(-MOST_COMMANDS), message];
    this.path = [...this.path.slice(-MOST_MOVES), message.label];
  }

  /**
   * Add a trial, unless it is known. If the numbering has gone back, the service has restarted, and so does the list.
   * @param {Trial} message
   */
  #addTrial(message) {
    if (this.trials.some(({ seq, timestamp }) => seq === message.seq && timestamp === message.timestamp)) {
      return;
    }
    const last = this.trials.at(-1);
    const hasRestarted = last !== undefined && message.seq <= last.seq;
    const kept = hasRestarted ? [] : this.trials.slice(1 - MOST_TRIALS);
    this.trials = [...kept, message];
  }

  /**
   * Append samples to the traces, or start new traces if the channels have changed.
   * @param {Signal} message
   */
  #addSignal(message) {
    const hasSameChannels = this.signal?.channels.join() === message.channels.join();
    const earlier = hasSameChannels ? this.traces : [];
    const samplesKept = Math.max(1, Math.min(MOST_POINTS, Math.round(TRACE_S * message.rate_hz)));
    this.traces = message.samples_uv
      .slice(0, MOST_TRACES)
      .map((samples, channel) => (earlier[channel] ?? []).concat(samples).slice(-samplesKept));
    this.signal = message;
  }
}
