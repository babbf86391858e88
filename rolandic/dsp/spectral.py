"""Spectral and wavelet features of windows shaped (..., channels, samples)."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rolandic.utils.arrays import Array

_SEGMENT_S = 0.5
_WAVELET = "db4"
_WAVELET_LEVELS = 3
_FLOOR = 1e-30  # This keeps the logarithm of a flat channel's features finite.


def _segment_length(samples: int, rate_hz: float) -> int:
    """Return the samples in a Welch segment: an even number, or the whole signal if that is shorter."""
    return min(samples, 2 * round(_SEGMENT_S * rate_hz / 2))


def welch(windows: Array, rate_hz: float) -> tuple[Array, Array]:
    """Return the frequencies and the one-sided power density, by Welch's method with half-overlapping Hann segments.

    SciPy has this too, but importing it would double the service's memory and start-up time.
    """
    length = _segment_length(windows.shape[-1], rate_hz)
    segments = sliding_window_view(windows, length, axis=-1)[..., :: length // 2, :]
    taper = np.hanning(length + 1)[:-1]
    periodograms = np.abs(np.fft.rfft(segments * taper)) ** 2
    density = periodograms.mean(axis=-2) / (rate_hz * (taper**2).sum())
    # Every bin but 0 Hz and the Nyquist frequency also stands for its negative frequency.
    density[..., 1 : (length + 1) // 2] *= 2
    return np.fft.rfftfreq(length, 1 / rate_hz), density


def whole_segment_densities(signal: Array, rate_hz: float) -> tuple[Array, Array]:
    """Return the frequencies, and the power density of each of `welch`'s segments, for a signal with gaps.

    The signal is (samples, channels), and the result (segments, channels, frequencies).
    It is NaN for each segment of a channel that holds a gap.
    """
    length = _segment_length(len(signal), rate_hz)
    segments = sliding_window_view(signal, length, axis=0)[:: length // 2]
    return welch(segments, rate_hz)


def psd_wavelet_features(windows: Array, rate_hz: float, bands_hz: Sequence[tuple[float, float]]) -> Array:
    """Return, for each channel, the logarithms of each band's power and of each wavelet level's energy and spread."""
    import pywt

    frequencies, density = welch(windows, rate_hz)
    powers = [density[..., (frequencies >= low) & (frequencies < high)].sum(axis=-1) for low, high in bands_hz]
    levels = pywt.wavedec(windows, _WAVELET, level=_WAVELET_LEVELS, axis=-1)
    energies = [(level**2).sum(axis=-1) for level in levels]
    spreads = [np.abs(level).std(axis=-1) for level in levels]
    features: Array = np.log(np.stack([*powers, *energies, *spreads], axis=-1) + _FLOOR)
    return features.reshape(*windows.shape[:-2], -1)


def psd_wavelet_width(channels: int, bands: int) -> int:
    """Return how many features `psd_wavelet_features` makes of a window."""
    return channels * (bands + 2 * (_WAVELET_LEVELS + 1))
