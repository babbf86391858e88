"""Measures the power, the spectral tilt and the correlation of the last second of signal, twice a second."""

from typing import NamedTuple

import numpy as np

from rolandic.decoder.manifest import Timing
from rolandic.utils.arrays import Array

_READING_S = 1.0
_INTERVAL_S = 0.5
# The levels come from only a few channels, because a second of a narrow band holds about a dozen independent values.
_PROBED_CHANNELS = 5
# These keep the Cholesky factorisation defined when channels are identical or flat.
_RIDGE = 1e-9
_POWER_FLOOR = 1e-60
_MOST_CHANCE_CORRELATION = 0.5


class Reading(NamedTuple):
    """The statistics of one second of signal."""

    #: Logarithms of the median channel's power. The first is its total power in the first band. The others are its
    #: residual power, which the earlier channels do not predict, in each band and in the fast monitor.
    #: One strong source, such as the eyes, hardly moves the residual power.
    levels: list[float]
    #: The logarithm of the slow monitor's power density over the fast one's: about 0 for white noise.
    tilt: float
    #: The mean squared correlation of two channels, beyond chance: 0 for noise, and 1 for a single shared signal.
    correlation: float


class Products(NamedTuple):
    """One second's sums of products between channels, from which a `Reading` is computed."""

    #: For a few channels, in each band and each monitor: (bands + 2, probed channels, probed channels).
    probed: Array
    #: For all channels, in the sum of the bands: (channels, channels).
    whole: Array


class Meter:
    """Collects the front end's filter output, and makes readings of it.

    That output has a row for each band, sample and delay, then the slow monitor's row, and then the fast monitor's
    rows. Only its first ``channels`` columns are measured, which leaves out the EOG.
    """

    def __init__(self, timing: Timing, kernels: Array, channels: int) -> None:
        bands, delays, _ = kernels.shape
        hop = timing.hop
        hops = max(1, round(_READING_S / timing.hop_s))
        self._band_rows = bands * hop * delays
        self._delays = delays
        self._shape = (bands, hop, -1)
        self.channels = channels
        self._hops_per_interval = max(1, round(_INTERVAL_S / timing.hop_s))
        # The last second of each band, of the fast monitor, and of the slow monitor, which has one value a hop.
        self._signals = np.zeros((bands + 2, hops, hop, channels))
        # These are views of the bands, the fast and the slow monitor: in each hop above, and in the filter's output.
        self._slots = [(each[:-2], each[-2], each[-1, 0]) for each in self._signals.swapaxes(0, 1)]
        self._sources: tuple[Array, ...] = ()
        step = max(1, (channels - 1) // (_PROBED_CHANNELS - 1))
        self._probed = np.arange(0, channels, step)[:_PROBED_CHANNELS]
        self._summing = np.ones(bands)
        # These turn the logarithm of a sum into that of a mean. The slow monitor passes 6 / hop of the power of
        # white noise, so its offset also undoes that.
        self._offsets = np.full(bands + 2, -np.log(hops * hop))
        self._offsets[-1] = np.log(hop / 6 / hops)
        # Unrelated signals have a mean squared correlation of about 1 / (the number of independent samples),
        # and a narrower band has fewer of those.
        spectrum = np.abs(np.fft.fft(kernels[:, 0].sum(axis=0))) ** 2 + _POWER_FLOOR
        samples_per_independent_one = float(np.mean(spectrum**2) / spectrum.mean() ** 2)
        self._by_chance = min(_MOST_CHANCE_CORRELATION, samples_per_independent_one / (hops * hop))

    def add(self, output: Array, hops: int, hops_since_gap: int) -> Products | None:
        """Take a hop's filter output, and return the last second's products if a reading is due and it has no gap.

        ``output`` must be the same array each time, because the meter keeps views of it.
        """
        if not self._sources:
            eeg = output[:, : self.channels]
            rows = self._band_rows
            undelayed_bands = eeg[: rows : self._delays].reshape(self._shape)
            self._sources = (undelayed_bands, eeg[rows + 1 :], eeg[rows])
        bands, fast, slow = self._slots[hops % len(self._slots)]
        bands[:] = self._sources[0]
        fast[:] = self._sources[1]
        slow[:] = self._sources[2]
        if hops % self._hops_per_interval or hops_since_gap < len(self._slots):
            return None
        signals = self._signals.reshape(len(self._signals), -1, self.channels)
        probed = signals.take(self._probed, axis=2)
        row_for_each_band = signals[:-2].reshape(len(self._summing), -1)
        whole = self._summing.dot(row_for_each_band).reshape(-1, self.channels)
        return Products(probed.swapaxes(1, 2) @ probed, whole.T.dot(whole))

    def read(self, products: list[Products]) -> list[Reading]:
        """Return the reading of each second. Many at once cost little more than one."""
        totals, residuals = self._levels(np.array([each.probed for each in products])).tolist()
        correlations = self._correlations(np.array([each.whole for each in products]))
        readings = []
        for total, residual, correlation in zip(totals, residuals, correlations, strict=True):
            # The last level is the slow monitor's, and the one before it the fast monitor's.
            tilt = max(residual[-1] - residual[-2], total[-1] - total[-2])
            readings.append(Reading([total[0], *residual[:-1]], tilt, correlation))
        return readings

    def _levels(self, probed: Array) -> Array:
        """Return the median channel's total and residual log-power, shaped (2, readings, bands + 2).

        The squared diagonal of the Cholesky factor is each channel's power after regression on the channels before it.
        """
        diagonals = np.einsum("...ii->...i", probed)  # This is a view, so the next lines change `probed`.
        diagonals *= 1 + _RIDGE
        diagonals += _POWER_FLOOR
        residuals = np.linalg.cholesky(probed).diagonal(0, -2, -1) ** 2
        powers = np.array([diagonals, residuals])
        powers.sort()
        levels: Array = np.log(powers[..., len(self._probed) // 2]) + self._offsets
        return levels

    def _correlations(self, whole: Array) -> list[float]:
        """Return each second's mean squared correlation between two channels, rescaled so that chance gives 0."""
        inverse_powers = 1 / (whole.diagonal(0, 1, 2) + _POWER_FLOOR)
        sums = (inverse_powers[:, None] @ (whole * whole) @ inverse_powers[..., None]).ravel().tolist()
        # The sums include each channel's correlation of 1 with itself.
        means = [(each / self.channels - 1) / max(1, self.channels - 1) for each in sums]
        return [min(1.0, max(0.0, (mean - self._by_chance) / (1 - self._by_chance))) for mean in means]
