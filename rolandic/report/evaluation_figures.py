"""Figures that compare recipes within one experiment."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from sklearn.metrics import roc_curve

from rolandic.models.evaluation.results import RESPONDER_ACCURACY, Result, Summary
from rolandic.report.style import COLOURS, colour, new_figure

_COLUMNS = 4

ByRecipe = dict[str, list[Result]]


def evaluation_figures(summaries: list[Summary], results: list[Result]) -> Iterator[tuple[str, Figure]]:
    by_recipe = {each.recipe: [result for result in results if result.recipe == each.recipe] for each in summaries}
    recorded = {result.subject: result.recorded_outcomes for result in results if result.recorded_outcomes}
    yield "Recipes side by side", _side_by_side(summaries, by_recipe, list(recorded.values()))
    yield "Each subject, and ROC curves over all trials", _spread_and_roc(by_recipe)
    yield "Confusion matrices", _confusions(by_recipe)
    if recorded:
        yield "Trial outcomes recorded online", _outcomes(recorded)


def _side_by_side(summaries: list[Summary], by_recipe: ByRecipe, recorded: list[tuple[int, int, int]]) -> Figure:
    figure = new_figure(11, max(4.2, 0.35 * len(summaries)))
    bars = figure.add_subplot(1, 2, 1)
    radar = figure.add_subplot(1, 2, 2, projection="polar")
    accuracies = np.array([each.accuracy for each in summaries])
    errors = np.abs(np.array([each.interval for each in summaries]).T - accuracies)
    bars.barh(
        list(by_recipe), accuracies, 0.6, xerr=errors, capsize=3, color=[colour(n) for n in range(len(summaries))]
    )
    bars.axvline(summaries[0].chance_threshold, color="black", linestyle="--", linewidth=1, label="chance threshold")
    if recorded:
        hits, misses, _ = np.sum(recorded, axis=0)
        bars.axvline(hits / max(1, hits + misses), color="black", linestyle=":", label="recorded online hit rate (PVC)")
    bars.set(xlim=(0, 1), ylim=(len(summaries) - 0.3, -0.7), xlabel="Accuracy, with its 95 % interval")
    bars.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)

    names = ["accuracy", "kappa", "AUC", "responders", "worst\nsubject"]
    angles = np.linspace(0, 2 * np.pi, len(names) + 1) + np.pi / 2
    for index, each in enumerate(summaries):
        worst = min(result.accuracy for result in by_recipe[each.recipe])
        values = [each.accuracy, max(0, each.kappa), each.auc or 0, each.responders / each.subjects, worst]
        radar.plot(angles, [*values, values[0]], color=colour(index), linestyle=_dashes(index), label=each.recipe)
    radar.set_xticks(angles[:-1] % (2 * np.pi), names)
    radar.tick_params(axis="x", pad=14)
    radar.set(ylim=(0, 1), yticks=[0.25, 0.5, 0.75], xlim=(0, 2 * np.pi))
    figure.legend(*radar.get_legend_handles_labels(), loc="outside right center")
    return figure


def _dashes(index: int) -> str:
    return "-" if index < len(COLOURS) else "--"


def _spread_and_roc(by_recipe: ByRecipe) -> Figure:
    figure = new_figure(11, max(4.2, 0.35 * len(by_recipe)))
    spread, roc = figure.subplots(1, 2, width_ratios=[3, 2])
    grid = np.linspace(0, 1, 101)
    for index, (recipe, results) in enumerate(by_recipe.items()):
        scatter = np.linspace(-0.25, 0.25, len(results) + 2)[1:-1]
        spread.plot(
            [result.accuracy for result in results], index + scatter, "o", color=colour(index), alpha=0.8, markersize=5
        )
        curves = []
        for name in _classes(results):
            having = [(result, result.classes.index(name)) for result in results if name in result.classes]
            truths = np.concatenate([np.equal(result.truths, target) for result, target in having])
            scores = np.concatenate([np.array(result.probabilities)[:, target] for result, target in having])
            if 0 < truths.sum() < len(truths):
                curves.append(np.interp(grid, *roc_curve(truths, scores)[:2]))
        if curves:
            roc.plot(
                [0, *grid], [0, *np.mean(curves, axis=0)], color=colour(index), linestyle=_dashes(index), label=recipe
            )
    spread.axvline(RESPONDER_ACCURACY, color="grey", linestyle=":", label="responders from here")
    spread.set_yticks(range(len(by_recipe)), list(by_recipe))
    spread.set(xlim=(0, 1.02), ylim=(len(by_recipe) - 0.5, -0.5), xlabel="Accuracy of each subject")
    spread.legend(loc="lower left")
    roc.plot([0, 1], [0, 1], color="grey", linewidth=0.6)
    roc.set(xlabel="False positive rate", ylabel="True positive rate", aspect="equal")
    roc.legend(loc="lower right", fontsize=8)
    return figure


def _classes(results: list[Result]) -> list[str]:
    return list(dict.fromkeys(name for result in results for name in result.classes))


def _confusions(by_recipe: ByRecipe) -> Figure:
    rows = -(-len(by_recipe) // _COLUMNS)
    figure = new_figure(11, 2.6 * rows)
    for number, (recipe, results) in enumerate(by_recipe.items(), 1):
        classes = _classes(results)
        counts = np.zeros((len(classes), len(classes) + 1), int)
        for result in results:
            for truth, label in zip(result.truths, result.labels, strict=True):
                counts[
                    classes.index(result.classes[truth]), classes.index(result.classes[label]) if label >= 0 else -1
                ] += 1
        shares = counts / np.maximum(1, counts.sum(axis=1, keepdims=True))
        axes = figure.add_subplot(rows, _COLUMNS, number)
        axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        for (row, column), count in np.ndenumerate(counts):
            axes.text(
                column,
                row,
                str(count),
                ha="center",
                va="center",
                color="white" if shares[row, column] > 0.55 else "black",
            )
        axes.set_xticks(range(len(classes) + 1), [*classes, "none"])
        axes.set_yticks(range(len(classes)), classes)
        axes.set(title=recipe, xlabel="Decided", ylabel="True")
    return figure


def _outcomes(recorded: dict[str, tuple[int, int, int]]) -> Figure:
    figure = new_figure(11, 1.4 + 0.3 * len(recorded))
    axes = figure.subplots()
    counts = np.array(list(recorded.values()))
    for index, name in enumerate(("hits", "misses", "aborts")):
        axes.barh(list(recorded), counts[:, index], left=counts[:, :index].sum(axis=1), color=colour(index), label=name)
    axes.set_xlabel("Trials")
    figure.legend(loc="outside right center")
    return figure
