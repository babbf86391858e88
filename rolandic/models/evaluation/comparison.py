"""Compares the accuracies of two recipes by a paired test, with an interval for their difference.

Over several subjects, the pairs are the subjects. For a single subject they are the trials, which every recipe meets
in the same folds. Such a comparison holds for that person's recordings only.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations
from math import sqrt

import numpy as np
from msgspec import Struct
from scipy import stats

from rolandic.utils.arrays import Mask

_CONFIDENCE = 0.95
_EQUAL_ACCURACIES = 1e-12


class Comparison(Struct, kw_only=True):
    """By how much ``recipe`` is more accurate than ``against``, as a share of the trials."""

    experiment: str
    recipe: str
    against: str
    difference: float
    #: The 95 % interval of the difference.
    interval: tuple[float, float]
    #: The name of the test, what it paired ("subjects" or "trials"), and how many of those.
    test: str
    paired: str
    pairs: int
    #: The two-sided p-value, and the same after Holm's correction for all comparisons in the experiment.
    p: float
    p_holm: float


def compare(experiment: str, outcomes: Mapping[str, Mapping[str, Mask]]) -> list[Comparison]:
    """Compare each recipe with each before it. ``outcomes`` tells by recipe and subject which trials were right.

    A pair of recipes is compared on the subjects for which both have scores of the same trials.
    """
    comparisons = []
    for against, recipe in combinations(outcomes, 2):
        pairs = [
            (is_right, outcomes[against][subject])
            for subject, is_right in outcomes[recipe].items()
            if len(outcomes[against].get(subject, ())) == len(is_right)
        ]
        if pairs:
            comparisons.append(_compare_pairs(experiment, recipe, against, pairs))
    for comparison, p_holm in zip(comparisons, holm([each.p for each in comparisons]), strict=True):
        comparison.p_holm = p_holm
    return comparisons


def _compare_pairs(experiment: str, recipe: str, against: str, pairs: list[tuple[Mask, Mask]]) -> Comparison:
    """Pair the subjects, or the trials if there is one subject or the subjects' differences have no spread to test."""
    ours = np.array([is_right.mean() for is_right, _ in pairs])
    theirs = np.array([is_right.mean() for _, is_right in pairs])
    if np.ptp(ours - theirs) > _EQUAL_ACCURACIES:
        outcome = stats.ttest_rel(ours, theirs)
        low, high = outcome.confidence_interval(_CONFIDENCE)
        p = outcome.pvalue
        test = "paired t"
        paired = "subjects"
        count = len(pairs)
    else:
        only_ours = sum(int(np.sum(first & ~second)) for first, second in pairs)
        only_theirs = sum(int(np.sum(second & ~first)) for first, second in pairs)
        count = sum(len(first) for first, _ in pairs)
        low, high = _paired_interval(only_ours, only_theirs, count)
        p = stats.binomtest(only_ours, only_ours + only_theirs).pvalue if only_ours + only_theirs else 1.0
        test = "exact McNemar"
        paired = "trials"
    return Comparison(
        experiment=experiment,
        recipe=recipe,
        against=against,
        difference=float(np.mean(ours - theirs)),
        interval=(max(-1.0, float(low)), min(1.0, float(high))),
        test=test,
        paired=paired,
        pairs=count,
        p=float(p),
        p_holm=float(p),
    )


def _paired_interval(only_ours: int, only_theirs: int, trials: int) -> tuple[float, float]:
    """Return Bonett and Price's interval for the difference of two shares that come from the same trials.

    It is Wald's interval after one more trial of each discordant kind, which keeps it honest for few trials.
    """
    ours = (only_ours + 1) / (trials + 2)
    theirs = (only_theirs + 1) / (trials + 2)
    error = sqrt((ours + theirs - (ours - theirs) ** 2) / (trials + 2))
    half_width = stats.norm.ppf((1 + _CONFIDENCE) / 2) * error
    return ours - theirs - half_width, ours - theirs + half_width


def holm(p_values: Sequence[float]) -> list[float]:
    """Return the p-values after Holm's correction for testing them all."""
    order = np.argsort(p_values)
    raised = np.array(p_values)[order] * np.arange(len(order), 0, -1)
    corrected = np.empty(len(order))
    corrected[order] = np.minimum(np.maximum.accumulate(raised), 1)
    return [float(p) for p in corrected]
