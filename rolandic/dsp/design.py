"""Designs filter kernels. Only training needs this: a model stores the kernels themselves."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import signal

from rolandic.utils.arrays import Array

_BUTTERWORTH_ORDER = 4
_NOTCH_WIDTH_HZ = 3.0
_LONGEST_RESPONSE_S = 6.0
_NEGLIGIBLE_TAIL = 1e-7  # of the energy: -70 dB


def mains_harmonics(mains_hz: Sequence[float], rate_hz: float) -> list[float]:
    return sorted({float(tone) for base in mains_hz for tone in np.arange(base, rate_hz / 2 - 1, base)})


@lru_cache(maxsize=64)
def band_kernel(
    band_hz: tuple[float, float], rate_hz: float, kind: str, mains_hz: tuple[float, ...], fir_s: float = 1.0
) -> Array:
    """The impulse response of a causal band-pass with the mains notches folded in."""
    length = round(_LONGEST_RESPONSE_S * rate_hz)
    tones = mains_harmonics(mains_hz, rate_hz)
    if kind == "butterworth":
        sections = signal.butter(_BUTTERWORTH_ORDER, band_hz, "bandpass", fs=rate_hz, output="sos")
        response = signal.sosfilt(sections, signal.unit_impulse(length))
    else:
        linear_phase = signal.firwin(round(fir_s * rate_hz) | 1, band_hz, pass_zero=False, fs=rate_hz)
        response = np.pad(signal.minimum_phase(linear_phase, half=False), (0, length - len(linear_phase)))
    for tone in tones:
        response = signal.lfilter(*signal.iirnotch(tone, tone / _NOTCH_WIDTH_HZ, fs=rate_hz), response)
    energy_left = np.cumsum(response[::-1] ** 2)[::-1]
    return _with_exact_zeros(response[energy_left > _NEGLIGIBLE_TAIL * energy_left[0]], tones, rate_hz)


def _with_exact_zeros(kernel: Array, tones_hz: Sequence[float], rate_hz: float) -> Array:
    """The nearest kernel that passes no offset, drift or mains: these can be 10,000 times the EEG."""
    times = np.arange(len(kernel)) / rate_hz
    waves = [wave(2 * np.pi * tone * times) for tone in tones_hz for wave in (np.sin, np.cos)]
    unwanted = np.column_stack([np.ones_like(times), times, *waves])
    corrected: Array = kernel - unwanted @ np.linalg.lstsq(unwanted, kernel)[0]
    return corrected


def kernel_bank(kernels: Sequence[Array], delays: int, lag: int) -> Array:
    """Stack kernels as (bands, delays, taps), each with copies delayed by ``lag`` samples."""
    bank = np.zeros((len(kernels), delays, max(map(len, kernels)) + (delays - 1) * lag))
    for band, kernel in enumerate(kernels):
        for delay in range(delays):
            bank[band, delay, delay * lag : delay * lag + len(kernel)] = kernel
    return bank


def delay_s(bank: Array, rate_hz: float) -> float:
    """The slowest band's group delay, averaged over its pass band."""
    energy = bank[:, 0] ** 2
    return float((energy @ np.arange(bank.shape[2]) / energy.sum(axis=1)).max() / rate_hz)
