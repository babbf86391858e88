"""Measures of a set of trials."""

from collections.abc import Sequence

import numpy as np
from scipy import special, stats
from sklearn.metrics import cohen_kappa_score, roc_auc_score

from rolandic.arrays import Array


def accuracy_interval(right: int, trials: int) -> tuple[float, float]:
    """The exact (Clopper-Pearson) 95 % interval."""
    low, high = stats.binomtest(right, trials).proportion_ci()
    return float(low), float(high)


def kappa(truths: Sequence[int], labels: Sequence[int]) -> float:
    return float(cohen_kappa_score(truths, labels)) if len({*truths, *labels}) > 1 else 0.0


def auc(truths: Sequence[int], probabilities: Array) -> float | None:
    """The mean over classes of one against the rest."""
    if len(set(truths)) < 2:
        return None
    return float(np.mean([roc_auc_score(np.equal(truths, each), probabilities[:, each]) for each in set(truths)]))


def bits_per_decision(accuracy: float, classes: int) -> float:
    """Wolpaw's information transfer; nothing at or below chance."""
    if classes < 2 or accuracy <= 1 / classes:
        return 0.0
    nats = special.xlogy(accuracy, accuracy) + special.xlogy(1 - accuracy, (1 - accuracy) / (classes - 1))
    return float(np.log2(classes) + nats / np.log(2))
