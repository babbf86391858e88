"""Fisher's linear discriminant, with the covariance shrunk as by Ledoit and Wolf (2004)."""

from typing import Any, Self

import numpy as np

from rolandic.arrays import Array
from rolandic.dsp.spd import shrink
from rolandic.models.estimators.linear import ScoringClassifier


def ledoit_wolf_shrinkage(centred: Array) -> float:
    """The blend with a scaled identity that minimises the expected squared error of the covariance."""
    count = len(centred)
    covariance = centred.T @ centred / count
    distance = np.sum((covariance - shrink(covariance, 1.0)) ** 2)
    noise = (np.sum(np.sum(centred**2, axis=1) ** 2) / count - np.sum(covariance**2)) / count
    return float(np.clip(noise / distance, 0, 1)) if distance > 0 else 0.0


class ShrinkageLDA(ScoringClassifier):
    """``shrinkage`` is between 0 and 1, or None to estimate it. It acts on standardised features,
    so their units do not matter. ``balanced`` takes all classes as equally likely."""

    def __init__(self, shrinkage: float | None = None, balanced: bool = False) -> None:
        self.shrinkage = shrinkage
        self.balanced = balanced

    def fit(self, X: Any, y: Any) -> Self:
        features, targets = self._encode(X, y)
        counts = np.bincount(targets)
        means = np.array([features[targets == target].mean(axis=0) for target in range(len(counts))])
        residuals = features - means[targets]
        spread = residuals.std(axis=0)
        spread[spread <= 1e-12 * np.abs(features).max(axis=0)] = 1.0
        residuals /= spread
        self.shrinkage_ = ledoit_wolf_shrinkage(residuals) if self.shrinkage is None else self.shrinkage
        covariance = shrink(residuals.T @ residuals / len(residuals), self.shrinkage_)
        centre = means.mean(axis=0)
        coef = np.linalg.lstsq(covariance, ((means - centre) / spread).T)[0].T / spread
        intercept = -np.sum(coef * (means + centre), axis=1) / 2 + (0 if self.balanced else np.log(counts))
        is_binary = len(counts) == 2
        self.coef_ = np.diff(coef, axis=0) if is_binary else coef
        self.intercept_ = np.diff(intercept) if is_binary else intercept
        return self
