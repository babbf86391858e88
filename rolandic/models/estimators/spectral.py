"""Wraps the decoder's Welch band powers and wavelet statistics as a scikit-learn transformer."""

from collections.abc import Sequence
from typing import Any, Self

from sklearn.base import TransformerMixin

from rolandic.dsp.spectral import psd_wavelet_features
from rolandic.models.estimators.base import TakesWindows
from rolandic.utils.arrays import Array

# The wavelet's approximation at level 3, and its details from coarse to fine.
_LEVELS = ("A3", "D3", "D2", "D1")


class PsdWavelet(TransformerMixin, TakesWindows):
    """For each channel, the log of its band powers, and of the energy and spread of its wavelet levels.

    ``X`` is shaped (n_windows, n_channels, n_samples). The powers are Welch's, from half-overlapping
    half seconds; the wavelet is db4, in three levels. The result is shaped (n_windows, n_channels ×
    (n_bands + 8)).

    Parameters
    ----------
    rate_hz : float
        The sampling rate.
    bands_hz : sequence of (float, float), default=((8, 12), (12, 30))
        Each band's lower edge, and the upper edge that it stops short of.

    References
    ----------
    Welch (1967). The use of fast Fourier transform for the estimation of power spectra. IEEE
    Transactions on Audio and Electroacoustics 15(2).

    Examples
    --------
    >>> import numpy as np
    >>> from rolandic.estimators import PsdWavelet
    >>> windows = np.random.default_rng(0).normal(size=(40, 3, 320))
    >>> PsdWavelet(rate_hz=160).fit_transform(windows).shape
    (40, 30)
    """

    def __init__(self, rate_hz: float, bands_hz: Sequence[tuple[float, float]] = ((8, 12), (12, 30))) -> None:
        self.rate_hz = rate_hz
        self.bands_hz = bands_hz

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check ``X``; there is nothing to learn."""
        self._windows(X, reset=True)
        return self

    def transform(self, X: Any) -> Array:
        """Return features shaped (n_windows, n_channels × (n_bands + 8))."""
        return psd_wavelet_features(self._windows(X, reset=False), self.rate_hz, self.bands_hz)

    def describe_features(self, channels: Sequence[str], bands: Sequence[str]) -> list[str]:
        """Return a name for each feature, from the names of the channels and bands."""
        energies = [f"{level} energy" for level in _LEVELS]
        spreads = [f"{level} spread" for level in _LEVELS]
        kinds = [*bands, *energies, *spreads]
        return [f"{channel} {kind}" for channel in channels for kind in kinds]
