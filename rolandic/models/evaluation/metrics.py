"""Measures of a set of trials."""

from collections.abc import Sequence
from math import log2

import numpy as np
from scipy import stats
from sklearn.metrics import cohen_kappa_score, roc_auc_score

from rolandic.utils.arrays import Array


def accuracy_interval(right: int, trials: int) -> tuple[float, float]:
    """The exact (Clopper-Pearson) 95 % interval."""
    low, high = stats.binomtest(right, trials).proportion_ci()
    return float(low), float(high)


def kappa(truths: Sequence[int], labels: Sequence[int]) -> float:
    """Cohen's, or 0 where chance alone would agree always."""
    return float(cohen_kappa_score(truths, labels)) if len({*truths, *labels}) > 1 else 0.0


def auc(truths: Sequence[int], probabilities: Array) -> float | None:
    """The mean over classes of one against the rest."""
    present = sorted(set(truths))
    if len(present) < 2:
        return None
    return float(roc_auc_score(np.equal.outer(truths, present), probabilities[:, present]))


def bits_per_decision(accuracy: float, classes: int) -> float:
    """Wolpaw's information transfer; nothing at or below chance."""
    if classes < 2 or accuracy <= 1 / classes:
        return 0.0
    for_errors = (1 - accuracy) * log2((1 - accuracy) / (classes - 1)) if accuracy < 1 else 0.0
    return log2(classes) + accuracy * log2(accuracy) + for_errors
