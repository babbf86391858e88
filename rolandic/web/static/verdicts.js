// The results of sessions: a calibration's verdict, and what the day's check has found.

import { byId, fill, listItems, setText } from "./dom.js";
import { scoreTiles } from "./score.js";

/** @import { ResultStep, VerdictStep } from "./types.js" */

const VERDICT_TONES = { good: "good", weak: "warn", chance: "bad" };
/** The tone of each result of the day's check, and the button that it suggests. */
const OUTCOMES = {
  ready: { tone: "good", button: "to-use" },
  electrodes: { tone: "bad", button: "recheck" },
  swapped: { tone: "bad", button: "recheck" },
  calibrate: { tone: "bad", button: "to-calibration" },
  unsure: { tone: "warn", button: "recheck" },
};

/**
 * Show how the calibration went, where the models are, and what the person can do next.
 * @param {VerdictStep} state
 */
export function showVerdict({ verdict, offers_feet: offersFeet, model, earlier, backup, recordings, command }) {
  setText(byId("verdict"), verdict.title);
  byId("verdict").className = VERDICT_TONES[verdict.level];
  setText(byId("meaning"), verdict.meaning);
  fill(byId("figures"), verdict.score, scoreTiles);
  setText(byId("outlook"), verdict.outlook);
  setText(byId("answering"), verdict.questions);
  setText(byId("method"), verdict.method);
  fill(byId("tips"), verdict.advice, listItems);

  const hasControl = verdict.level !== "chance";
  const advice = hasControl ? "If you choose the new one, the earlier one is kept as a backup." : "It is best kept.";
  byId("choice").hidden = !earlier;
  setText(byId("choice-text"), `Your earlier model, ${earlier}, has not been replaced. ${advice}`);
  byId("adopt").className = hasControl ? "primary" : "";
  const kept = backup ? ` The earlier model is kept as ${backup}.` : "";
  setText(byId("saved"), `The new model is saved as ${model}, and the EEG as ${recordings.join(", ")}.${kept}`);
  setText(byId("run-command"), command);
  byId("offer").hidden = !offersFeet;
  byId("feet").hidden = !offersFeet;
  byId("try").className = offersFeet || earlier ? "" : "primary";
}

/**
 * Show the result of the day's check.
 * @param {ResultStep} state
 */
export function showDayResult({ result }) {
  const { tone, button } = OUTCOMES[result.outcome];
  setText(byId("day-result"), result.title);
  byId("day-result").className = tone;
  setText(byId("day-meaning"), result.meaning);
  fill(byId("day-advice"), result.advice, listItems);
  fill(byId("day-figures"), result.score, scoreTiles);
  for (const id of ["to-use", "to-calibration", "recheck"]) {
    byId(id).className = id === button ? "primary" : "";
  }
}
