"""Measures, twice a second, what the last second of signal is like."""

from typing import NamedTuple

import numpy as np

from rolandic.decoder.manifest import Timing
from rolandic.utils.arrays import Array

_READING_S = 1.0
_INTERVAL_S = 0.5
_PROBED_CHANNELS = 5  # a second of a narrow band holds only about a dozen independent values
_RIDGE = 1e-9
_POWER_FLOOR = 1e-60


class Reading(NamedTuple):
    #: Logarithms of a typical channel's power: all of it in the first band, and then what it shares with no other,
    #: in each band and in the fast monitor. One strong source, such as the eyes, hardly moves the latter.
    levels: list[float]
    #: The logarithm of the slow monitor's power density over the fast one's: about 0 for white noise.
    tilt: float
    #: The mean squared correlation of two channels, beyond chance: 0 for noise, and 1 for a single shared signal.
    correlation: float


class Products(NamedTuple):
    """A second's sums of products between channels: of a few in each band and monitor, and of all in all bands."""

    probed: Array
    whole: Array


class Meter:
    """Takes the front end's filter output: rows for each band, sample and delay, and then those of the monitors."""

    def __init__(self, timing: Timing, kernels: Array, channels: int) -> None:
        bands, delays, _ = kernels.shape
        hop = timing.hop
        hops = max(1, round(_READING_S / timing.hop_s))
        self._band_rows = bands * hop * delays
        self._delays = delays
        self._shape = (bands, hop, -1)
        self.channels = channels
        self._hops_per_interval = max(1, round(_INTERVAL_S / timing.hop_s))
        # The bands, the fast monitor, and the slow one, which has one value a hop.
        self._signals = np.zeros((bands + 2, hops, hop, channels))
        self._slots = [(each[:-2], each[-2], each[-1, 0]) for each in self._signals.swapaxes(0, 1)]
        self._sources: tuple[Array, ...] = ()
        step = max(1, (channels - 1) // (_PROBED_CHANNELS - 1))
        self._probed = np.arange(0, channels, step)[:_PROBED_CHANNELS]
        self._summing = np.ones(bands)
        self._offsets = np.full(bands + 2, -np.log(hops * hop))
        self._offsets[-1] = np.log(hop / 6 / hops)  # the slow monitor passes 6 / hop of white noise's power
        # Unrelated signals correlate by chance, the more so the narrower their band.
        spectrum = np.abs(np.fft.fft(kernels[:, 0].sum(axis=0))) ** 2 + _POWER_FLOOR
        self._by_chance = min(0.5, float(np.mean(spectrum**2) / spectrum.mean() ** 2) / (hops * hop))

    def add(self, output: Array, hops: int, hops_since_gap: int) -> Products | None:
        """``output`` is the same array each time."""
        if not self._sources:
            eeg = output[:, : self.channels]
            rows = self._band_rows
            self._sources = eeg[: rows : self._delays].reshape(self._shape), eeg[rows + 1 :], eeg[rows]
        bands, fast, slow = self._slots[hops % len(self._slots)]
        bands[:], fast[:], slow[:] = self._sources
        if hops % self._hops_per_interval or hops_since_gap < len(self._slots):
            return None
        signals = self._signals.reshape(len(self._signals), -1, self.channels)
        probed = signals.take(self._probed, axis=2)
        whole = self._summing.dot(signals[:-2].reshape(len(self._summing), -1)).reshape(-1, self.channels)
        return Products(probed.swapaxes(1, 2) @ probed, whole.T.dot(whole))

    def read(self, products: list[Products]) -> list[Reading]:
        """Many at once cost little more than one."""
        probed, whole = (np.array(each) for each in zip(*products, strict=True))
        return [
            Reading([every[0], *own[:-1]], max(own[-1] - own[-2], every[-1] - every[-2]), correlation)
            for every, own, correlation in zip(*self._levels(probed).tolist(), self._correlations(whole), strict=True)
        ]

    def _levels(self, probed: Array) -> Array:
        """The median channel's log power: first all of it, then what the earlier channels leave."""
        diagonals = np.einsum("...ii->...i", probed)  # a view
        diagonals *= 1 + _RIDGE
        diagonals += _POWER_FLOOR
        powers = np.array([diagonals, np.linalg.cholesky(probed).diagonal(0, -2, -1) ** 2])
        powers.sort()
        levels: Array = np.log(powers[..., len(self._probed) // 2]) + self._offsets
        return levels

    def _correlations(self, whole: Array) -> list[float]:
        inverse_powers = 1 / (whole.diagonal(0, 1, 2) + _POWER_FLOOR)
        sums = (inverse_powers[:, None] @ (whole * whole) @ inverse_powers[..., None]).ravel().tolist()
        means = [(each / self.channels - 1) / max(1, self.channels - 1) for each in sums]
        return [min(1.0, max(0.0, (mean - self._by_chance) / (1 - self._by_chance))) for mean in means]
