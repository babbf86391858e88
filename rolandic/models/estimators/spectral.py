"""Welch band powers and wavelet statistics, as a transformer."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin

from rolandic.arrays import Array
from rolandic.dsp.spectral import psd_wavelet_features

_LEVELS = ("A3", "D3", "D2", "D1")


class PsdWavelet(TransformerMixin, BaseEstimator):
    """(windows, channels, samples) → for each channel, the log of its band powers and of the
    energy and spread of each level of a three-level db4 decomposition."""

    def __init__(self, rate_hz: float, bands_hz: Sequence[tuple[float, float]] = ((8, 12), (12, 30))) -> None:
        self.rate_hz = rate_hz
        self.bands_hz = bands_hz

    def fit(self, X: Any, y: Any = None) -> Self:
        self.is_fitted_ = True
        return self

    def transform(self, X: Any) -> Array:
        return psd_wavelet_features(np.asarray(X, float), self.rate_hz, self.bands_hz)

    def describe_features(self, channels: Sequence[str], bands: Sequence[str]) -> list[str]:
        kinds = [*bands, *(f"{level} {measure}" for measure in ("energy", "spread") for level in _LEVELS)]
        return [f"{channel} {kind}" for channel in channels for kind in kinds]
