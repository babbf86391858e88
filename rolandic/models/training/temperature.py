"""Sets the scale of the probabilities from held-out scores."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize, special

from rolandic.decoder.manifest import Calibration
from rolandic.models.training.validation import ScoredTrial
from rolandic.utils.arrays import Array, Indices

_LOG_SCALES = (np.log(0.02), np.log(20.0))


def calibrate(trials: Sequence[ScoredTrial]) -> Calibration:
    decided = [trial for trial in trials if len(trial.scores)]
    if not decided:
        return Calibration()
    targets = np.array([trial.target for trial in decided])
    windows = np.concatenate([trial.scores for trial in decided])
    pooled = np.array([trial.scores.mean(axis=0) for trial in decided])
    window_targets = np.repeat(targets, [len(trial.scores) for trial in decided])
    return Calibration(_best_scale(windows, window_targets, len(decided)), _best_scale(pooled, targets, len(decided)))


def _best_scale(scores: Array, targets: Indices, trials: int) -> float:
    """Temperature scaling. Targets are softened as in Platt's method: a few right trials prove no certainty."""
    classes = scores.shape[1]
    softened = (np.eye(classes)[targets] * trials + 1) / (trials + classes)

    def loss(log_scale: float) -> float:
        return float(-(softened * special.log_softmax(np.exp(log_scale) * scores, axis=1)).sum())

    return float(np.exp(optimize.minimize_scalar(loss, bounds=_LOG_SCALES, method="bounded").x))
