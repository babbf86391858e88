// Cued trials: running accuracy, the latest ones, and a confusion matrix.

import { element, percent, styled } from "./dom.js";

const LATEST = 12;

export function trialViews({ trials, classes }) {
  if (!trials.length) return [element("p", { className: "muted" }, "No cued trial yet. Each marker that names a class opens one.")];
  const scored = trials.filter(({ truth }) => truth !== null);
  const right = scored.filter(({ truth, label }) => truth === label).length;
  const caption = scored.length ? `${right} of ${scored.length} right` : "no true classes given";
  const figure = element("p", { className: "figure" }, scored.length ? percent(right / scored.length) : "–", element("small", {}, caption));
  const chips = element("ol", { className: "chips", ariaLabel: "Latest trials" }, ...trials.slice(-LATEST).map(chip));
  return [element("div", {}, figure, chips), ...(scored.length ? [confusion(scored, classes)] : [])];
}

function chip({ truth, label }) {
  const [sign, tone] = truth === null ? ["", ""] : truth === label ? ["✓ ", "good"] : ["✕ ", "bad"];
  return element("li", { className: `pill ${tone}`, title: `cue: ${truth ?? "unknown"}` }, sign + (label ?? "no label"));
}

function confusion(scored, classes) {
  const decided = scored.some(({ label }) => label === null) ? [...classes, null] : classes;
  const heading = (name, scope) => element("th", { scope }, name ?? "none");
  const row = (truth) => {
    const own = scored.filter((trial) => trial.truth === truth);
    const cells = decided
      .map((name) => own.filter(({ label }) => label === name).length)
      .map((count) => styled(element("td", {}, String(count)), { share: percent((0.45 * count) / (own.length || 1)) }));
    return element("tr", {}, heading(truth, "row"), ...cells);
  };
  const top = element("tr", {}, heading("cue ↓", "col"), ...decided.map((name) => heading(name, "col")));
  return element("table", { className: "confusion", ariaLabel: "Decisions for each cue" }, top, ...classes.map(row));
}
