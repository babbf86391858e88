"""Standardising, and Fisher's linear discriminant with the covariance shrunk as by Ledoit and Wolf (2004)."""

from typing import Self

import numpy as np

from rolandic.arrays import Array, Indices
from rolandic.dsp.spd import shrink


def for_each_class(scores: Array) -> Array:
    """Spread a two-class log-odds over two columns; more classes have their columns already."""
    return np.column_stack([-scores, scores]) / 2 if scores.ndim == 1 else scores


def _spread(deviations: Array, features: Array) -> Array:
    """Each feature's standard deviation, or 1 where that is only rounding error."""
    spread = deviations.std(axis=0)
    return np.where(spread <= 1e-12 * np.abs(features).max(axis=0), 1.0, spread)


class Standardiser:
    def fit(self, features: Array, targets: object = None) -> Self:
        self.mean_: Array = features.mean(axis=0)
        self.scale_ = _spread(features, features)
        return self

    def transform(self, features: Array) -> Array:
        return (features - self.mean_) / self.scale_


def ledoit_wolf_shrinkage(centred: Array) -> float:
    """The blend with a scaled identity that minimises the expected squared error of the covariance."""
    count = len(centred)
    covariance = centred.T @ centred / count
    distance = np.sum((covariance - shrink(covariance, 1.0)) ** 2)
    noise = (np.sum(np.sum(centred**2, axis=1) ** 2) / count - np.sum(covariance**2)) / count
    return float(np.clip(noise / distance, 0, 1)) if distance > 0 else 0.0


class Discriminant:
    def __init__(self, shrinkage: float | None = None, balanced: bool = False) -> None:
        self.shrinkage = shrinkage
        self.balanced = balanced

    def fit(self, features: Array, targets: Indices) -> Self:
        targets = np.unique(targets, return_inverse=True)[1]
        counts = np.bincount(targets)
        means = np.array([features[targets == target].mean(axis=0) for target in range(len(counts))])
        residuals = features - means[targets]
        spread = _spread(residuals, features)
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

    def decision_function(self, features: Array) -> Array:
        scores: Array = features @ self.coef_.T + self.intercept_
        return scores[:, 0] if scores.shape[1] == 1 else scores
