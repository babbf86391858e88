"""Computes the measures by which a set of scored trials is reported."""

from collections.abc import Sequence
from math import log2

import numpy as np
from scipy import stats
from sklearn.metrics import cohen_kappa_score, roc_auc_score

from rolandic.utils.arrays import Array


def accuracy_interval(right: int, trials: int) -> tuple[float, float]:
    """Return the exact (Clopper-Pearson) 95 % confidence interval of the accuracy."""
    low, high = stats.binomtest(right, trials).proportion_ci()
    return float(low), float(high)


def kappa(truths: Sequence[int], labels: Sequence[int]) -> float:
    """Return Cohen's kappa, or 0 where only one class occurs, so that even chance would always agree."""
    if len({*truths, *labels}) < 2:
        return 0.0
    return float(cohen_kappa_score(truths, labels))


def auc(truths: Sequence[int], probabilities: Array) -> float | None:
    """Return the mean area under the ROC curve of each class against the others, or None with only one class."""
    present = sorted(set(truths))
    if len(present) < 2:
        return None
    return float(roc_auc_score(np.equal.outer(truths, present), probabilities[:, present]))


def bits_per_decision(accuracy: float, classes: int) -> float:
    """Return the information in one decision by Wolpaw's formula, or 0 at or below chance."""
    if classes < 2 or accuracy <= 1 / classes:
        return 0.0
    for_errors = (1 - accuracy) * log2((1 - accuracy) / (classes - 1)) if accuracy < 1 else 0.0
    return log2(classes) + accuracy * log2(accuracy) + for_errors
