"""Designs filter kernels. Only training needs this: a model stores the kernels themselves.

The FIR kernel is SciPy's, as a test shows, but importing `scipy.signal` takes longer than a whole evaluation.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import ceil, log2

import numpy as np

from rolandic.arrays import Array

_FIR_LENGTH_S = 1.0
_CEPSTRUM_OVERSAMPLING = 200
_BUTTERWORTH_ORDER = 4
_NOTCH_WIDTH_HZ = 3.0
_LONGEST_RESPONSE_S = 6.0
_NEGLIGIBLE_TAIL = 1e-7  # of the energy: -70 dB


def mains_harmonics(mains_hz: Sequence[float], rate_hz: float) -> list[float]:
    return sorted({float(tone) for base in mains_hz for tone in np.arange(base, rate_hz / 2 - 1, base)})


@lru_cache(maxsize=64)
def band_kernel(band_hz: tuple[float, float], rate_hz: float, kind: str, mains_hz: tuple[float, ...]) -> Array:
    """The impulse response of a causal band-pass with the mains notches folded in."""
    length, tones = round(_LONGEST_RESPONSE_S * rate_hz), mains_harmonics(mains_hz, rate_hz)
    if kind == "butterworth":
        from scipy import signal

        sections = signal.butter(_BUTTERWORTH_ORDER, band_hz, "bandpass", fs=rate_hz, output="sos")
        response = signal.sosfilt(sections, signal.unit_impulse(length))
    else:
        response = _minimum_phase(_windowed_sinc(band_hz, rate_hz))
    response = _notched(response, tones, rate_hz, length)
    energy_left = np.cumsum(response[::-1] ** 2)[::-1]
    return _with_exact_zeros(response[energy_left > _NEGLIGIBLE_TAIL * energy_left[0]], tones, rate_hz)


def _windowed_sinc(band_hz: tuple[float, float], rate_hz: float) -> Array:
    """A linear-phase band-pass under a Hamming window, with unit gain at the band's centre."""
    taps = round(_FIR_LENGTH_S * rate_hz) | 1
    times_s, (low, high) = (np.arange(taps) - taps // 2) / rate_hz, band_hz
    kernel = (high * np.sinc(2 * high * times_s) - low * np.sinc(2 * low * times_s)) * np.hamming(taps)
    return np.asarray(kernel / (kernel @ np.cos(np.pi * (low + high) * times_s)))


def _minimum_phase(kernel: Array) -> Array:
    """The same gains with the least delay: the cepstrum's anticausal half is folded onto its causal half."""
    size = 2 ** ceil(log2(_CEPSTRUM_OVERSAMPLING * (len(kernel) - 1)))
    gains = np.abs(np.fft.rfft(kernel, size))
    cepstrum = np.fft.irfft(np.log(gains + 1e-7 * gains[gains > 0].min()))[: size // 2]
    cepstrum[1:] *= 2
    return np.fft.irfft(np.exp(np.fft.rfft(cepstrum, size)))[: len(kernel)]


def _notched(kernel: Array, tones_hz: Sequence[float], rate_hz: float, length: int) -> Array:
    """The first ``length`` samples of the kernel behind a second-order notch at each tone."""
    spectrum = np.fft.rfft(kernel, 2 * length)  # the notches have rung out long before this wraps round
    angles, width = 2 * np.pi * np.fft.rfftfreq(2 * length), np.tan(np.pi * _NOTCH_WIDTH_HZ / rate_hz)
    for tone in tones_hz:
        distance = np.cos(angles) - np.cos(2 * np.pi * tone / rate_hz)
        spectrum *= distance / (distance + 1j * width * np.sin(angles))
    return np.fft.irfft(spectrum)[:length]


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
