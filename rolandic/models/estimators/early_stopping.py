"""Stops training early, by the loss on whole trials that are held out.

The libraries' own early stopping splits by window. A trial's windows overlap, so that would put nearly the same
signal in both parts.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from sklearn.model_selection import StratifiedKFold

from rolandic.utils.arrays import Indices

State = TypeVar("State")

_FOLDS = 5


def trial_folds(targets: Indices, groups: Any, seed: int) -> list[tuple[Indices, Indices]]:
    """Return stratified folds, as the indices of their training and test windows, that keep each group whole.

    Without ``groups``, each window is a trial of its own.
    """
    all_windows = np.arange(len(targets))
    if groups is None:
        groups = all_windows
    _, firsts, trials = np.unique(groups, return_index=True, return_inverse=True)
    folds = min(_FOLDS, np.bincount(targets[firsts]).min())
    if folds < 2:
        # No trial can be spared, so test on the training data. Training then tends to run to its last epoch.
        return [(all_windows, all_windows)]
    splits = StratifiedKFold(folds, shuffle=True, random_state=seed).split(firsts, targets[firsts])
    return [(np.flatnonzero(np.isin(trials, train)), np.flatnonzero(np.isin(trials, test))) for train, test in splits]


def train_until_no_gain(
    run_epoch: Callable[[], tuple[float, float]], snapshot: Callable[[], State], epochs: int, patience: int
) -> tuple[State, dict[str, list[float]]]:
    """Run epochs until the validation loss has not fallen for ``patience`` of them, or a loss is not finite.

    ``run_epoch`` returns the training and the validation loss. The result is the snapshot that was taken at the
    lowest validation loss, and both losses by epoch.
    """
    curves: dict[str, list[float]] = {"training": [], "validation": []}
    best = snapshot()
    best_epoch = 0
    lowest = np.inf
    for epoch in range(epochs):
        training_loss, validation_loss = run_epoch()
        if not np.isfinite([training_loss, validation_loss]).all():
            break
        curves["training"].append(float(training_loss))
        curves["validation"].append(float(validation_loss))
        if validation_loss < lowest:
            best = snapshot()
            best_epoch = epoch
            lowest = validation_loss
        elif epoch - best_epoch >= patience:
            break
    return best, curves
