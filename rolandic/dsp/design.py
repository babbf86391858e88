"""Designs filter kernels. Only training needs this: a model stores the kernels themselves."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import signal

from rolandic.utils.arrays import Array

_BUTTERWORTH_ORDER = 4
_NOTCH_WIDTH_HZ = 3.0
_LONGEST_RESPONSE_S = 6.0
_NEGLIGIBLE_TAIL = 1e-7  # A kernel is cut where this share of its energy is left, which is -70 dB.


def mains_harmonics(mains_hz: Sequence[float], rate_hz: float) -> list[float]:
    """Return the mains frequencies and their harmonics, in order, up to 1 Hz below the Nyquist frequency."""
    tones_hz: set[float] = set()
    for base_hz in mains_hz:
        tones_hz.update(float(tone) for tone in np.arange(base_hz, rate_hz / 2 - 1, base_hz))
    return sorted(tones_hz)


@lru_cache(maxsize=64)
def band_kernel(
    band_hz: tuple[float, float], rate_hz: float, kind: str, mains_hz: tuple[float, ...], fir_s: float = 1.0
) -> Array:
    """Return the impulse response of a causal band-pass filter, followed by notches at the mains harmonics.

    ``kind`` is ``"butterworth"``, or else the filter is a minimum-phase FIR of ``fir_s`` seconds. The result is cached,
    so the caller must not change it.
    """
    length = round(_LONGEST_RESPONSE_S * rate_hz)
    tones = mains_harmonics(mains_hz, rate_hz)
    if kind == "butterworth":
        sections = signal.butter(_BUTTERWORTH_ORDER, band_hz, "bandpass", fs=rate_hz, output="sos")
        response = signal.sosfilt(sections, signal.unit_impulse(length))
    else:
        odd_taps = round(fir_s * rate_hz) | 1
        linear_phase = signal.firwin(odd_taps, band_hz, pass_zero=False, fs=rate_hz)
        response = np.pad(signal.minimum_phase(linear_phase, half=False), (0, length - len(linear_phase)))
    for tone in tones:
        numerator, denominator = signal.iirnotch(tone, tone / _NOTCH_WIDTH_HZ, fs=rate_hz)
        response = signal.lfilter(numerator, denominator, response)
    energy_left = np.cumsum(response[::-1] ** 2)[::-1]
    truncated = response[energy_left > _NEGLIGIBLE_TAIL * energy_left[0]]
    return _with_exact_zeros(truncated, tones, rate_hz)


def _with_exact_zeros(kernel: Array, tones_hz: Sequence[float], rate_hz: float) -> Array:
    """Return the nearest kernel that passes no offset, linear drift or mains hum.

    These can be 10,000 times the EEG, so even the little that a truncated kernel lets through would matter.
    """
    times = np.arange(len(kernel)) / rate_hz
    waves = []
    for tone_hz in tones_hz:
        phases = 2 * np.pi * tone_hz * times
        waves += [np.sin(phases), np.cos(phases)]
    unwanted = np.column_stack([np.ones_like(times), times, *waves])
    corrected: Array = kernel - unwanted @ np.linalg.lstsq(unwanted, kernel)[0]
    return corrected


def kernel_bank(kernels: Sequence[Array], delays: int, lag: int) -> Array:
    """Stack kernels as (bands, delays, taps), with each copy ``lag`` samples later than the one before."""
    taps = max(map(len, kernels)) + (delays - 1) * lag
    bank = np.zeros((len(kernels), delays, taps))
    for band, kernel in enumerate(kernels):
        for delay in range(delays):
            bank[band, delay, delay * lag : delay * lag + len(kernel)] = kernel
    return bank


def delay_s(bank: Array, rate_hz: float) -> float:
    """Return the slowest band's mean group delay, which is the centroid in time of its kernel's energy."""
    energy = bank[:, 0] ** 2
    centroids = energy @ np.arange(bank.shape[2]) / energy.sum(axis=1)
    return float(centroids.max() / rate_hz)
