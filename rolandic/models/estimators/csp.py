"""Log-power features: through common spatial patterns, or straight from the channels."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from rolandic.arrays import Array
from rolandic.models.plain.csp import LogPower, SpatialPatterns, as_covariances


class Covariances(TransformerMixin, BaseEstimator):
    """Band-passed (windows, [bands,] channels, samples) → (windows, bands, channels, channels)."""

    def fit(self, X: Any, y: Any = None) -> Self:
        self.is_fitted_ = True
        return self

    def transform(self, X: Any) -> Array:
        data = np.asarray(X, float)
        bands = data.swapaxes(0, 1) if data.ndim == 4 else [data]
        return np.concatenate([as_covariances(band) for band in bands], axis=1)


class _LogPower(TransformerMixin, BaseEstimator, LogPower):
    def transform(self, X: Any) -> Array:
        check_is_fitted(self)
        return LogPower.transform(self, X)


class BandPower(_LogPower):
    """The log-variance of each channel in each band."""

    def fit(self, X: Any, y: Any = None) -> Self:
        _, bands, channels, _ = as_covariances(X).shape
        self.filters_ = np.array([np.eye(channels)] * bands)
        return self

    def describe_features(self, channels: Sequence[str], bands: Sequence[str]) -> list[str]:
        return [f"{channel} {band}" for band in bands for channel in channels]


class CSP(_LogPower, SpatialPatterns):
    """Common spatial patterns (Ramoser et al. 2000), giving log-variances.

    ``X`` is band-passed (windows, channels, samples), or the output of `Covariances`, in which
    case each band gets its own ``n_components`` filters. With more than two classes, each class
    is set against the rest and gets half as many. ``filters_`` and ``patterns_`` are
    (bands, channels, components).
    """
