"""Common spatial patterns (Ramoser et al. 2000), and the log-power of what spatial filters pass."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from rolandic.arrays import Array
from rolandic.decoder.features import POWER_FLOOR
from rolandic.dsp.spd import mean_variance, shrink
from rolandic.models.plain.eigen import generalised_eigh

_RANK_TOLERANCE = 1e-10


def as_covariances(X: Any) -> Array:
    """(windows, bands, channels, channels), from that or from (windows, channels, samples)."""
    data = np.asarray(X, float)
    if not np.isfinite(data).all():
        raise ValueError("X contains NaN or infinity")
    if data.ndim == 3:
        return np.asarray(data @ data.swapaxes(1, 2) / data.shape[2])[:, None]
    if data.ndim != 4 or data.shape[2] != data.shape[3]:
        raise ValueError(f"X must be (windows, channels, samples) or band covariances, not {data.shape}")
    return data


class LogPower:
    filters_: Array

    def transform(self, X: Any) -> Array:
        power = (as_covariances(X) @ self.filters_ * self.filters_).sum(axis=2)
        features: Array = np.log(np.maximum(power, 0) + POWER_FLOOR)
        return features.reshape(len(power), -1)


class SpatialPatterns(LogPower):
    def __init__(self, n_components: int = 6, shrinkage: float = 0.05, eigensolver: str = "lapack") -> None:
        self.n_components = n_components
        self.shrinkage = shrinkage
        self.eigensolver = eigensolver

    def fit(self, X: Any, y: Any) -> Self:
        covariances, labels = as_covariances(X), np.asarray(y)
        self.classes_ = np.unique(labels)
        if len(self.classes_) < 2 or len(labels) != len(covariances):
            raise ValueError("CSP needs one label for each window, and at least two classes")
        normalised = covariances / np.maximum(mean_variance(covariances), POWER_FLOOR)
        means = np.array([normalised[labels == label].mean(axis=0) for label in self.classes_])
        # CAR and bridged electrodes leave directions with no signal, which would win as pure rounding noise.
        variances, directions = np.linalg.eigh(means.mean(axis=(0, 1)))
        subspace = directions[:, variances > _RANK_TOLERANCE * variances[-1]]
        reduced = shrink(subspace.T @ means @ subspace, self.shrinkage)
        filters = subspace @ np.array([self._band_filters(band) for band in reduced.swapaxes(0, 1)])
        patterns = means.mean(axis=0) @ filters
        signs = np.sign(np.take_along_axis(patterns, np.abs(patterns).argmax(axis=1)[:, None], axis=1))
        self.filters_, self.patterns_ = filters * signs, patterns * signs
        return self

    def _band_filters(self, means: Array) -> Array:
        size, is_binary = means.shape[1], len(means) == 2
        count = min(size, self.n_components if is_binary else max(2, self.n_components // 2))
        from_both_ends = [rank // 2 if rank % 2 == 0 else -1 - rank // 2 for rank in range(count)]
        total = means.sum(axis=0)
        solutions = [generalised_eigh(mean, total, self.eigensolver)[1] for mean in (means[:1] if is_binary else means)]
        return np.hstack([vectors[:, from_both_ends] for vectors in solutions])

    def describe_features(self, channels: Sequence[str], bands: Sequence[str]) -> list[str]:
        return [f"CSP {number + 1} {band}" for band in bands for number in range(self.filters_.shape[2])]
