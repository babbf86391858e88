"""Measures, twice a second, what the last second of signal is like."""

from typing import NamedTuple

import numpy as np

from rolandic.arrays import Array
from rolandic.decoder.manifest import Timing

_READING_S, _INTERVAL_S = 1.0, 0.5
_PROBED_CHANNELS = 5  # a second of a narrow band holds only about a dozen independent values
_RIDGE, _POWER_FLOOR = 1e-9, 1e-60


class Reading(NamedTuple):
    #: Logarithms of a typical channel's power: all of it in the first band, and then what it shares with no other,
    #: in each band and in the fast monitor. One strong source, such as the eyes, hardly moves the latter.
    levels: list[float]
    #: The logarithm of the slow monitor's power density over the fast one's: about 0 for white noise.
    tilt: float
    #: The mean squared correlation of two channels, beyond chance: 0 for noise, and 1 for a single shared signal.
    correlation: float


class Meter:
    """Takes the front end's filter output: rows for each band, sample and delay, and then those of the monitors."""

    def __init__(self, timing: Timing, kernels: Array, channels: int) -> None:
        (bands, delays, _), hop, hops = kernels.shape, timing.hop, max(1, round(_READING_S / timing.hop_s))
        band_rows = bands * hop * delays
        self.channels, self._hops_per_interval = channels, max(1, round(_INTERVAL_S / timing.hop_s))
        outputs = np.zeros((hops, band_rows + 1 + hop, channels))
        self._slots = list(outputs)
        self._bands = outputs[:, :band_rows:delays].reshape(hops, bands, hop, channels)
        probed = slice(0, None, max(1, (channels - 1) // (_PROBED_CHANNELS - 1)))
        self._sources = [each[..., probed][..., :_PROBED_CHANNELS] for each in (self._bands, outputs[:, band_rows:])]
        # The bands, the fast monitor, and the slow one, which has one value a hop.
        self._probes = np.zeros((bands + 2, hops, hop, self._sources[0].shape[-1]))
        self._offsets = np.full(bands + 2, -np.log(hops * hop))
        self._offsets[-1] = np.log(hop / 6 / hops)  # the slow monitor passes 6 / hop of white noise's power
        # Unrelated signals correlate by chance, the more so the narrower their band.
        spectrum = np.abs(np.fft.fft(kernels[:, 0].sum(axis=0))) ** 2 + _POWER_FLOOR
        self._by_chance = min(0.5, float(np.mean(spectrum**2) / spectrum.mean() ** 2) / (hops * hop))

    def add(self, output: Array, hops: int, hops_since_gap: int) -> Reading | None:
        self._slots[hops % len(self._slots)][:] = output[:, : self.channels]
        if hops % self._hops_per_interval or hops_since_gap < len(self._slots):
            return None
        whole, (*levels, slow) = self._levels().tolist()
        return Reading([whole[0], *levels], max(slow - levels[-1], whole[-1] - whole[-2]), self._correlation())

    def _levels(self) -> Array:
        """For each probe, the median channel's log power: first the whole, then what the earlier channels leave."""
        (bands, monitors), probes = self._sources, self._probes
        probes[:-2], probes[-2], probes[-1, :, 0] = bands.swapaxes(0, 1), monitors[:, 1:], monitors[:, 0]
        samples = probes.reshape(len(probes), -1, probes.shape[-1])
        products = samples.swapaxes(1, 2) @ samples
        whole = np.einsum("pii->pi", products)  # a view
        whole *= 1 + _RIDGE
        whole += _POWER_FLOOR
        powers = np.array([whole, np.linalg.cholesky(products).diagonal(0, 1, 2) ** 2])
        powers.sort()
        levels: Array = np.log(powers[..., powers.shape[-1] // 2]) + self._offsets
        return levels

    def _correlation(self) -> float:
        if self.channels < 2:
            return 0.0
        signal = self._bands.sum(axis=1).reshape(-1, self.channels)
        products = signal.T.dot(signal)
        inverse_powers = 1 / (products.diagonal() + _POWER_FLOOR)
        squares = float(inverse_powers.dot(products * products).dot(inverse_powers))
        mean = (squares / self.channels - 1) / (self.channels - 1)
        return min(1.0, max(0.0, (mean - self._by_chance) / (1 - self._by_chance)))
