// Says in words whether a decoder is working, and how good its signal is.

import { percent } from "./dom.js";

/** @import { DecoderStore } from "./store.js" */
/** @import { PartCondition, Remark } from "./types.js" */

/** From this share on, packet loss costs decisions. The service warns at the same share. */
const HARMFUL_LOSS = 0.05;
/** The signal is judged by this many of the latest predictions, which is about ten seconds. */
const WINDOWS_JUDGED = 100;
// These are shares of those windows that are usable. A blink spoils two seconds.
const GOOD_SHARE = 0.7;
const FAIR_SHARE = 0.4;

/**
 * Return the answer to "is it working?": the most urgent thing that is true, and a sentence about it.
 * @param {DecoderStore | undefined} store
 * @param {PartCondition[]} parts
 * @returns {Remark}
 */
export function headline(store, parts) {
  const status = store?.isUnheard ? null : store?.status;
  const failed = parts.find(({ state, detail }) => state !== "running" && detail);
  if (failed) {
    return { tone: "bad", title: "Not working", text: `${failed.title}: ${failed.detail}` };
  }
  if (!store?.status || parts.some(({ state }) => state === "starting")) {
    return { tone: "", title: "Starting", text: "This takes a few seconds." };
  }
  if (!status) {
    return { tone: "bad", title: "Not working", text: "Nothing has been heard from the decoder lately." };
  }
  if (status.state === "waiting") {
    return { tone: "warn", title: "Waiting for the headset", text: status.reason };
  }
  if (status.state !== "decoding") {
    return { tone: "bad", title: "Not working", text: status.reason };
  }
  if (status.placement) {
    return { tone: "bad", title: "Check the cap", text: status.placement };
  }
  if (store.hasHadForward && store.forwards.length === 0) {
    return { tone: "warn", title: "No keys", text: "Nothing has been heard lately from the program that sends them." };
  }
  if (store.isPaused) {
    return { tone: "warn", title: "Paused", text: "Commands are still decoded, but press no keys and send no OSC." };
  }
  if (status.asking !== null) {
    return { tone: "warn", title: "A question is being asked", text: "Commands wait until it is over." };
  }
  if (status.settling || !store.current) {
    return {
      tone: "warn",
      title: "Settling",
      text: "Commands wait a few seconds while the decoder adapts to the signal.",
    };
  }
  return { tone: "good", title: "Working", text: "Imagine a movement until its bar reaches the mark." };
}

/**
 * Describe the quality of the recent signal.
 * @param {DecoderStore | undefined} store
 * @returns {Remark}
 */
export function signalQuality(store) {
  if (!store?.current) {
    return { tone: "", title: "No signal", text: "" };
  }
  const recent = store.predictions.slice(-WINDOWS_JUDGED);
  const share = recent.filter(({ quality }) => quality === "ok").length / recent.length;
  const failed = store.status?.failed_channels ?? [];
  const lost = failed.length > 0 ? ` No signal from ${failed.join(", ")}.` : "";
  const text = `${percent(share)} of the last seconds were usable.${lost}`;
  if (share < FAIR_SHARE) {
    return { tone: "bad", title: "Poor signal", text: `${text} Sit still, relax your jaw, and check the electrodes.` };
  }
  return share < GOOD_SHARE || lost
    ? { tone: "warn", title: "Fair signal", text }
    : { tone: "good", title: "Good signal", text };
}

/**
 * Describe the recent packet loss, or return null while there is no stream.
 * @param {DecoderStore | undefined} store
 * @returns {Remark | null}
 */
export function packetLoss(store) {
  const share = store?.isUnheard ? null : store?.status?.packet_loss;
  if (typeof share !== "number") {
    return null;
  }
  if (share === 0) {
    return { tone: "good", title: "No packets lost", text: "" };
  }
  const text = `${(100 * share).toFixed(1)}% in the last 10 s.`;
  return share < HARMFUL_LOSS
    ? { tone: "good", title: "Few packets lost", text: `${text} Short gaps are filled.` }
    : { tone: "bad", title: "Many packets lost", text: `${text} Bring the receiver nearer to the headset.` };
}

/**
 * Describe a part that `rolandic run` keeps alive.
 * @param {PartCondition} part
 * @returns {Remark}
 */
export function partCondition({ title, state, detail, restarts }) {
  const tone = { starting: "", running: "good", waiting: "bad", restarting: "bad" }[state];
  const times = restarts === 1 ? "once" : `${restarts} times`;
  const history = restarts > 0 && state === "running" ? `It was restarted ${times}.` : "";
  return { tone, title: `${title}: ${state}`, text: detail || history };
}
