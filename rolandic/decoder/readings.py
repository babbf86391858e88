"""Measures, twice a second, what the last second of signal is like."""

from typing import NamedTuple

import numpy as np

from rolandic.arrays import Array
from rolandic.decoder.manifest import Timing

READING_S, INTERVAL_S = 1.0, 0.5

_POWER_FLOOR = 1e-60


class Reading(NamedTuple):
    #: The logarithm of the median channel's power, in each band and then in the fast monitor.
    levels: list[float]
    #: The logarithm of the slow monitor's power density over the fast one's: about 0 for white noise.
    tilt: float
    #: The mean squared correlation of two channels, beyond chance: 0 for noise, and 1 for a single shared signal.
    correlation: float


class Meter:
    """Takes the front end's filter output: rows for each band, sample and delay, and then those of the monitors."""

    def __init__(self, timing: Timing, kernels: Array, channels: int) -> None:
        bands, delays, _ = kernels.shape
        hop, band_rows = timing.hop, bands * timing.hop * delays
        self._hops_per_reading = max(1, round(READING_S / timing.hop_s))
        self._hops_per_interval = max(1, round(INTERVAL_S / timing.hop_s))
        self._outputs = np.zeros((self._hops_per_reading, band_rows + 1 + hop, channels))
        self._slots = list(self._outputs)
        self._bands = self._outputs[:, :band_rows:delays].reshape(len(self._slots), bands, hop, channels)
        self._averaging = np.zeros((bands + 2, band_rows + 1 + hop))
        self._averaging[:bands, :band_rows:delays] = np.kron(np.eye(bands), np.ones(hop)) / hop
        self._averaging[-2, -hop:] = 1 / hop
        self._averaging[-1, band_rows] = hop / 6  # the slow monitor passes 6 / hop of white noise's power
        self._averaging /= len(self._slots)
        self.channels = channels
        # Unrelated signals correlate by chance, the more so the narrower their band.
        spectrum = np.abs(np.fft.fft(kernels[:, 0].sum(axis=0))) ** 2 + _POWER_FLOOR
        self._by_chance = min(0.5, float(np.mean(spectrum**2) / spectrum.mean() ** 2) / (len(self._slots) * hop))

    def add(self, output: Array, hops: int, hops_since_gap: int) -> Reading | None:
        self._slots[hops % len(self._slots)][:] = output[:, : self.channels]
        if hops % self._hops_per_interval or hops_since_gap < self._hops_per_reading:
            return None
        powers = self._averaging.dot(np.einsum("hrc,hrc->rc", self._outputs, self._outputs))
        powers.sort(axis=1)
        *levels, slow = np.log(powers[:, self.channels // 2] + _POWER_FLOOR).tolist()
        return Reading(levels, slow - levels[-1], self._correlation())

    def _correlation(self) -> float:
        if self.channels < 2:
            return 0.0
        signal = self._bands.sum(axis=1).reshape(-1, self.channels)
        products = signal.T.dot(signal)
        inverse_powers = 1 / (products.diagonal() + _POWER_FLOOR)
        squares = float(inverse_powers.dot(products * products).dot(inverse_powers))
        mean = (squares / self.channels - 1) / (self.channels - 1)
        return min(1.0, max(0.0, (mean - self._by_chance) / (1 - self._by_chance)))
