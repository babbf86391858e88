// The card of cued trials: the accuracy so far, the latest trials, and a confusion matrix.

import { element, percent, styled } from "./dom.js";

/** @import { Trial } from "./types.js" */

const LATEST_SHOWN = 12;
/** The share of the accent colour in a cell that holds its whole row. The number in it must stay readable. */
const DARKEST_CELL = 0.45;

/**
 * Create the contents of the card.
 * @param {{ trials: Trial[], classes: string[] }} content
 * @returns {HTMLElement[]}
 */
export function trialViews({ trials, classes }) {
  if (!trials.length) {
    return [element("p", { className: "muted" }, "No cued trial yet. Each marker that names a class opens one.")];
  }
  const scored = trials.filter(({ truth }) => truth !== null);
  const latest = trials.slice(-LATEST_SHOWN).map(chip);
  const chips = element("ol", { className: "chips", ariaLabel: "Latest trials" }, ...latest);
  const summary = element("div", {}, accuracyFigure(scored), chips);
  return scored.length ? [summary, confusionMatrix(scored, classes)] : [summary];
}

/**
 * Create the large figure of the accuracy, with its caption.
 * @param {Trial[]} scored The trials whose true class is known.
 */
function accuracyFigure(scored) {
  const right = scored.filter(({ truth, label }) => truth === label).length;
  const accuracy = scored.length ? percent(right / scored.length) : "–";
  const caption = scored.length ? `${right} of ${scored.length} right` : "no true classes given";
  return element("p", { className: "figure" }, accuracy, element("small", {}, caption));
}

/**
 * Create the chip of one trial: its label, marked as right or wrong if the true class is known.
 * @param {Trial} trial
 */
function chip({ truth, label }) {
  let sign = "";
  let tone = "";
  if (truth !== null) {
    sign = truth === label ? "✓ " : "✕ ";
    tone = truth === label ? "good" : "bad";
  }
  return element(
    "li",
    { className: `pill ${tone}`, title: `cue: ${truth ?? "unknown"}` },
    sign + (label ?? "no label"),
  );
}

/**
 * Create the heading of a row or a column.
 * @param {string | null} name
 * @param {"row" | "col"} scope
 */
function heading(name, scope) {
  return element("th", { scope }, name ?? "none");
}

/**
 * Create a table with a row for each cue and a column for each decision, including "none" if that has occurred.
 * @param {Trial[]} scored The trials whose true class is known.
 * @param {string[]} classes
 */
function confusionMatrix(scored, classes) {
  const decisions = scored.some(({ label }) => label === null) ? [...classes, null] : classes;
  const top = element("tr", {}, heading("cue ↓", "col"), ...decisions.map((name) => heading(name, "col")));
  const rows = classes.map((truth) => {
    const cued = scored.filter((trial) => trial.truth === truth);
    const cells = decisions.map((decision) => {
      const count = cued.filter(({ label }) => label === decision).length;
      const share = percent((DARKEST_CELL * count) / (cued.length || 1));
      return styled(element("td", {}, String(count)), { share });
    });
    return element("tr", {}, heading(truth, "row"), ...cells);
  });
  return element("table", { className: "confusion", ariaLabel: "Decisions for each cue" }, top, ...rows);
}
