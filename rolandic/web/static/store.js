// What the page remembers of one decoder.

export const HISTORY_S = 20;
export const TRACE_S = 6;

const MOST_CLASSES = 32;
const MOST_POINTS = 4000;
const MOST_TRIALS = 500;
const STALE_MS = 1500;
const UNHEARD_MS = 5000;

export class DecoderStore {
  status = null;
  predictions = [];
  commands = [];
  trials = [];
  signal = null;
  traces = [];
  path = [];
  #predictedAt = -Infinity;
  #statusAt = 0;

  take(kind, message) {
    if (kind === "status") [this.status, this.#statusAt] = [message, performance.now()];
    if (kind === "prediction") this.#addPrediction(message);
    if (kind === "command") this.#addCommand(message);
    if (kind === "trial") this.#addTrial(message);
    if (kind === "signal") this.#addSignal(message);
  }

  get classes() {
    const newest = this.predictions.at(-1) ?? this.trials.at(-1);
    return (newest ? Object.keys(newest.probabilities) : (this.status?.classes ?? [])).slice(0, MOST_CLASSES);
  }

  // An old decision must not pass for the current one.
  get current() {
    return performance.now() - this.#predictedAt < STALE_MS ? this.predictions.at(-1) : null;
  }

  get isUnheard() {
    return this.status?.state !== "offline" && performance.now() - this.#statusAt > UNHEARD_MS;
  }

  #addPrediction(message) {
    const isRecent = ({ timestamp }) => timestamp > message.timestamp - HISTORY_S && timestamp <= message.timestamp;
    this.predictions = [...this.predictions.filter(isRecent).slice(-MOST_POINTS), message];
    this.#predictedAt = performance.now();
  }

  #addCommand(message) {
    const last = this.commands.at(-1);
    if (last?.seq === message.seq && last.timestamp === message.timestamp) return; // QoS 1 may repeat
    this.commands = [...this.commands.slice(-100), message];
    this.path = [...this.path.slice(-1000), message.label];
  }

  #addTrial(message) {
    if (this.trials.some(({ seq, timestamp }) => seq === message.seq && timestamp === message.timestamp)) return;
    const hasRestarted = message.seq <= this.trials.at(-1)?.seq;
    this.trials = [...(hasRestarted ? [] : this.trials.slice(1 - MOST_TRIALS)), message];
  }

  #addSignal(message) {
    const continues = this.signal?.channels.join() === message.channels.join();
    const kept = Math.max(1, Math.min(MOST_POINTS, Math.round(TRACE_S * message.rate_hz)));
    this.traces = message.samples_uv
      .slice(0, 32)
      .map((samples, index) => ((continues && this.traces[index]) || []).concat(samples).slice(-kept));
    this.signal = message;
  }
}
