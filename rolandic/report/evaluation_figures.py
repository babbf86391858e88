"""Draws the figures that compare recipes within one experiment."""

from collections.abc import Iterator
from math import ceil
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from sklearn.metrics import roc_curve

from rolandic.models.evaluation.results import RESPONDER_ACCURACY, Result, Summary
from rolandic.report.style import COLOURS, colour, new_figure
from rolandic.utils.arrays import Array, Indices

_MATRICES_PER_ROW = 4
# A cell of a confusion matrix with a larger share of its row is dark enough to need white text.
_DARK_SHARE = 0.55

#: The subjects' results under each recipe's name.
ByRecipe = dict[str, list[Result]]
#: The hits, misses and aborts of a cursor task when it was recorded.
Outcomes = tuple[int, int, int]


def evaluation_figures(summaries: list[Summary], results: list[Result]) -> Iterator[tuple[str, Figure]]:
    """Yield the title and the figure of each comparison, for the summaries and results of one experiment."""
    by_recipe = {}
    for summary in summaries:
        by_recipe[summary.recipe] = [result for result in results if result.recipe == summary.recipe]
    recorded = {result.subject: result.recorded_outcomes for result in results if result.recorded_outcomes}
    yield "Recipes side by side", _side_by_side(summaries, by_recipe, list(recorded.values()))
    yield "Each subject, and ROC curves over all trials", _subjects_and_roc(by_recipe)
    yield "Confusion matrices", _confusion_matrices(by_recipe)
    if recorded:
        yield "Trial outcomes recorded online", _recorded_outcomes(recorded)


def _side_by_side(summaries: list[Summary], by_recipe: ByRecipe, recorded: list[Outcomes]) -> Figure:
    figure = new_figure(11, max(4.2, 0.35 * len(summaries)))
    bars = figure.add_subplot(1, 2, 1)
    radar = figure.add_subplot(1, 2, 2, projection="polar")
    _draw_accuracy_bars(bars, summaries, list(by_recipe), recorded)
    _draw_radar(radar, summaries, by_recipe)
    figure.legend(*radar.get_legend_handles_labels(), loc="outside right center")
    return figure


def _draw_accuracy_bars(axes: Any, summaries: list[Summary], recipes: list[str], recorded: list[Outcomes]) -> None:
    """Draw each recipe's accuracy with its interval, the chance threshold, and the hit rate recorded online."""
    accuracies = np.array([summary.accuracy for summary in summaries])
    intervals = np.array([summary.interval for summary in summaries])
    errors = np.abs(intervals.T - accuracies)
    colours = [colour(index) for index in range(len(summaries))]
    axes.barh(recipes, accuracies, height=0.6, xerr=errors, capsize=3, color=colours)
    axes.axvline(summaries[0].chance_threshold, color="black", linestyle="--", linewidth=1, label="chance threshold")
    if recorded:
        hits, misses, _ = np.sum(recorded, axis=0)
        axes.axvline(hits / max(1, hits + misses), color="black", linestyle=":", label="recorded online hit rate (PVC)")
    axes.set(xlim=(0, 1), ylim=(len(summaries) - 0.3, -0.7), xlabel="Accuracy, with its 95 % interval")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)


def _draw_radar(axes: Any, summaries: list[Summary], by_recipe: ByRecipe) -> None:
    """Draw each recipe as a polygon over five measures that run from 0 to 1."""
    names = ["accuracy", "kappa", "AUC", "responders", "worst\nsubject"]
    # The first measure points up. The last angle is the first again, which closes the polygon.
    angles = np.linspace(0, 2 * np.pi, len(names) + 1) + np.pi / 2
    for index, summary in enumerate(summaries):
        values = [
            summary.accuracy,
            max(0, summary.kappa),
            summary.auc or 0,
            summary.responders / summary.subjects,
            min(result.accuracy for result in by_recipe[summary.recipe]),
        ]
        axes.plot(angles, [*values, values[0]], color=colour(index), linestyle=_line_style(index), label=summary.recipe)
    axes.set_xticks(angles[:-1] % (2 * np.pi), names)
    axes.tick_params(axis="x", pad=14)
    axes.set(ylim=(0, 1), yticks=[0.25, 0.5, 0.75], xlim=(0, 2 * np.pi))


def _line_style(index: int) -> str:
    """Return a solid line, or a dashed one once the colours repeat."""
    return "-" if index < len(COLOURS) else "--"


def _subjects_and_roc(by_recipe: ByRecipe) -> Figure:
    """Draw a dot for each subject's accuracy, and beside them each recipe's ROC curve."""
    figure = new_figure(11, max(4.2, 0.35 * len(by_recipe)))
    dots, roc = figure.subplots(1, 2, width_ratios=[3, 2])
    false_positive_rates = np.linspace(0, 1, 101)
    for index, (recipe, results) in enumerate(by_recipe.items()):
        accuracies = [result.accuracy for result in results]
        # The dots are spread over their row, so that equal accuracies stay apart.
        offsets = np.linspace(-0.25, 0.25, len(results) + 2)[1:-1]
        dots.plot(accuracies, index + offsets, "o", color=colour(index), alpha=0.8, markersize=5)
        true_positive_rates = _mean_roc(results, false_positive_rates)
        if true_positive_rates is not None:
            roc.plot(
                [0, *false_positive_rates],
                [0, *true_positive_rates],
                color=colour(index),
                linestyle=_line_style(index),
                label=recipe,
            )
    dots.axvline(RESPONDER_ACCURACY, color="grey", linestyle=":", label="responders from here")
    dots.set_yticks(range(len(by_recipe)), list(by_recipe))
    dots.set(xlim=(0, 1.02), ylim=(len(by_recipe) - 0.5, -0.5), xlabel="Accuracy of each subject")
    dots.legend(loc="lower left")
    roc.plot([0, 1], [0, 1], color="grey", linewidth=0.6)
    roc.set(xlabel="False positive rate", ylabel="True positive rate", aspect="equal")
    roc.legend(loc="lower right", fontsize=8)
    return figure


def _mean_roc(results: list[Result], false_positive_rates: Array) -> Array | None:
    """Return the true positive rate at each of these rates, or None if the trials are all of one class.

    It is the mean of the curves of each class against the rest, over the pooled trials of all subjects.
    """
    curves = []
    for name in _classes(results):
        truths_by_subject = []
        scores_by_subject = []
        for result in results:
            if name in result.classes:
                target = result.classes.index(name)
                truths_by_subject.append(np.equal(result.truths, target))
                scores_by_subject.append(np.array(result.probabilities)[:, target])
        is_target = np.concatenate(truths_by_subject)
        if 0 < is_target.sum() < len(is_target):
            false_rates, true_rates, _ = roc_curve(is_target, np.concatenate(scores_by_subject))
            curves.append(np.interp(false_positive_rates, false_rates, true_rates))
    return np.mean(curves, axis=0) if curves else None


def _classes(results: list[Result]) -> list[str]:
    """Return every class that any subject has, in the order of first appearance."""
    return list(dict.fromkeys(name for result in results for name in result.classes))


def _confusion_matrices(by_recipe: ByRecipe) -> Figure:
    """Draw each recipe's confusion matrix over all subjects. A cell's shade is its share of its row."""
    rows = ceil(len(by_recipe) / _MATRICES_PER_ROW)
    figure = new_figure(11, 2.6 * rows)
    for number, (recipe, results) in enumerate(by_recipe.items(), 1):
        classes = _classes(results)
        counts = _confusion_counts(results, classes)
        shares = counts / np.maximum(1, counts.sum(axis=1, keepdims=True))
        axes = figure.add_subplot(rows, _MATRICES_PER_ROW, number)
        axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        for (row, column), count in np.ndenumerate(counts):
            text_colour = "white" if shares[row, column] > _DARK_SHARE else "black"
            axes.text(column, row, str(count), ha="center", va="center", color=text_colour)
        axes.set_xticks(range(len(classes) + 1), [*classes, "none"])
        axes.set_yticks(range(len(classes)), classes)
        axes.set(title=recipe, xlabel="Decided", ylabel="True")
    return figure


def _confusion_counts(results: list[Result], classes: list[str]) -> Indices:
    """Count the trials by true class (rows) and decided class (columns). The last column is for those with no label."""
    counts = np.zeros((len(classes), len(classes) + 1), int)
    for result in results:
        for truth, label in zip(result.truths, result.labels, strict=True):
            row = classes.index(result.classes[truth])
            column = classes.index(result.classes[label]) if label >= 0 else len(classes)
            counts[row, column] += 1
    return counts


def _recorded_outcomes(recorded: dict[str, Outcomes]) -> Figure:
    """Draw a stacked bar of each subject's hits, misses and aborts."""
    figure = new_figure(11, 1.4 + 0.3 * len(recorded))
    axes = figure.subplots()
    counts = np.array(list(recorded.values()))
    for index, name in enumerate(("hits", "misses", "aborts")):
        left = counts[:, :index].sum(axis=1)
        axes.barh(list(recorded), counts[:, index], left=left, color=colour(index), label=name)
    axes.set_xlabel("Trials")
    figure.legend(loc="outside right center")
    return figure
