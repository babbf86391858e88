"""Measures of a set of trials."""

from collections import Counter
from collections.abc import Sequence
from math import log2

import numpy as np

from rolandic.arrays import Array
from rolandic.models.distributions import binomial_upper_bound

_RISK_EACH_WAY = 0.025


def accuracy_interval(right: int, trials: int) -> tuple[float, float]:
    """The exact (Clopper-Pearson) 95 % interval."""
    most_wrong, most_right = (binomial_upper_bound(count, trials, _RISK_EACH_WAY) for count in (trials - right, right))
    return 1 - most_wrong, most_right


def kappa(truths: Sequence[int], labels: Sequence[int]) -> float:
    """Cohen's: the agreement beyond what the two sets of class frequencies give by chance."""
    labelled = Counter(labels)
    expected = sum(labelled[truth] for truth in truths) / len(truths) ** 2
    return float((np.mean(np.equal(truths, labels)) - expected) / (1 - expected)) if expected < 1 else 0.0


def auc(truths: Sequence[int], probabilities: Array) -> float | None:
    """The mean over classes of one against the rest."""
    if len(set(truths)) < 2:
        return None
    areas = []
    for each in set(truths):
        is_own = np.equal(truths, each)
        own, others = probabilities[is_own, each], np.sort(probabilities[~is_own, each])
        beaten = np.searchsorted(others, own, "left") + np.searchsorted(others, own, "right")  # a tie counts half
        areas.append(beaten.mean() / 2 / len(others))
    return float(np.mean(areas))


def bits_per_decision(accuracy: float, classes: int) -> float:
    """Wolpaw's information transfer; nothing at or below chance."""
    if classes < 2 or accuracy <= 1 / classes:
        return 0.0
    for_errors = (1 - accuracy) * log2((1 - accuracy) / (classes - 1)) if accuracy < 1 else 0.0
    return log2(classes) + accuracy * log2(accuracy) + for_errors
