"""Computes the covariance matrices of windows, and lets other transformers take either."""

from typing import Any, Self

import numpy as np
from sklearn.base import TransformerMixin

from rolandic.models.estimators.base import TakesWindows
from rolandic.utils.arrays import Array

# A matrix counts as symmetric within this relative error, which is well above the rounding of single precision.
_ASYMMETRY = 1e-5


def _of_windows(windows: Array) -> Array:
    """Return the covariances over the last axis. The mean of a band-passed signal is taken to be zero."""
    return np.asarray(windows @ windows.swapaxes(-1, -2) / windows.shape[-1])


def _are_symmetric(data: Array) -> bool:
    if data.shape[-1] != data.shape[-2]:
        return False
    return bool(np.abs(data - data.swapaxes(-1, -2)).max() <= _ASYMMETRY * np.abs(data).max())


class TakesCovariances(TransformerMixin, TakesWindows):
    """A base for transformers that take windows or their covariances.

    It tells the two apart by symmetry, since no real window of signal is a symmetric matrix.
    """

    _DIMENSIONS = (3, 4)

    @staticmethod
    def _covariances(data: Array) -> Array:
        """Return covariances shaped (windows, bands, channels, channels), whichever form the data has."""
        covariances = data if _are_symmetric(data) else _of_windows(data)
        return covariances if covariances.ndim == 4 else covariances[:, None]


class Covariances(TransformerMixin, TakesWindows):
    """The covariance matrix of each window, in each band.

    ``X`` is band-passed EEG shaped (n_windows, n_channels, n_samples) or (n_windows, n_bands,
    n_channels, n_samples). Its mean is taken to be zero. The result is shaped (n_windows, n_bands,
    n_channels, n_channels), in the square of the signal's unit.

    Examples
    --------
    >>> import numpy as np
    >>> from rolandic.estimators import Covariances
    >>> windows = np.random.default_rng(0).normal(size=(40, 8, 160))
    >>> Covariances().fit_transform(windows).shape
    (40, 1, 8, 8)
    """

    _DIMENSIONS = (3, 4)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check ``X``; there is nothing to learn."""
        self._windows(X, reset=True)
        return self

    def transform(self, X: Any) -> Array:
        """Return covariances shaped (n_windows, n_bands, n_channels, n_channels)."""
        covariances = _of_windows(self._windows(X, reset=False))
        return covariances if covariances.ndim == 4 else covariances[:, None]
