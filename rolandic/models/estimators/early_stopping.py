"""Early stopping, judged on whole trials that are not trained on.

The libraries' own early stopping splits by window, which puts near copies on both sides.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from sklearn.model_selection import StratifiedKFold

from rolandic.utils.arrays import Indices

State = TypeVar("State")

_FOLDS = 5


def trial_folds(targets: Indices, groups: Any, seed: int) -> list[tuple[Indices, Indices]]:
    """Stratified folds of window indices that keep each group whole."""
    _, firsts, trials = np.unique(np.arange(len(targets)) if groups is None else groups, True, True)
    folds = min(_FOLDS, np.bincount(targets[firsts]).min())
    if folds < 2:  # nothing can be spared; the schedule then runs to its end
        return [(np.arange(len(targets)), np.arange(len(targets)))]
    splits = StratifiedKFold(folds, shuffle=True, random_state=seed).split(firsts, targets[firsts])
    return [(np.flatnonzero(np.isin(trials, train)), np.flatnonzero(np.isin(trials, test))) for train, test in splits]


def train_until_no_gain(
    run_epoch: Callable[[], tuple[float, float]], snapshot: Callable[[], State], epochs: int, patience: int
) -> tuple[State, dict[str, list[float]]]:
    """The state with the lowest validation loss, and both losses by epoch."""
    curves: dict[str, list[float]] = {"training": [], "validation": []}
    best = snapshot()
    best_epoch = 0
    lowest = np.inf
    for epoch in range(epochs):
        losses = run_epoch()
        if not np.isfinite(losses).all():
            break
        for curve, loss in zip(curves.values(), losses, strict=True):
            curve.append(float(loss))
        if losses[1] < lowest:
            best = snapshot()
            best_epoch = epoch
            lowest = losses[1]
        elif epoch - best_epoch >= patience:
            break
    return best, curves
