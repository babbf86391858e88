"""Finds blinks, clenches and flat channels, measured against this person's own recent signal."""

import numpy as np

from rolandic.dsp.filters import convolution_rows, stack_rows
from rolandic.utils.arrays import Array, Mask

# The qualities that a block or a window can have.
OK = "ok"
ARTIFACT = "artifact"
FLAT = "flat"
GAP = "gap"

# The fast monitor is centred above the beta band and below the mains, or at a share of the rate if that is lower.
_MUSCLE_HZ = 37.0
_HIGHEST_SHARE_OF_RATE = 0.37
_MUSCLE_KERNEL_S = 0.15
_MAINS_HZ = (50.0, 60.0)
# At the default hop there is one peak a second, and a minute of them is kept.
_BLOCKS_PER_PEAK = 10
_PEAKS_KEPT = 60
# Once all those peaks are there, the limits are renewed only after this many new ones.
_PEAKS_PER_SORT = 5
# How many times its usual peak power the slow and the fast monitor may reach.
_TOLERATED = np.array([[50.0], [20.0]])
# A few peaks are a poor guide, so with n peaks the limits are wider by the factor 1 + _EARLY_SLACK / n.
_EARLY_SLACK = 2.0
# With this many peaks, frequent artifacts such as habitual blinks raise the limits.
_PEAKS_FOR_HABIT = 20
# A channel is flat if it has less than this share of the median channel's power.
_FLAT_SHARE = 1e-7
# Filtering a constant leaves rounding errors. Their power is below this share of its square, or below this floor.
_ROUNDING_SHARE = 1e-16
_ROUNDING_POWER = 1e-19
# An artifact is a giant one if its fast power is this many times the limit.
_GIANT = 1e3

# The rows of a block's powers and of their limits. The last is minus the fast power, which exceeds its limit on a
# flat channel, so that one comparison finds all three faults.
_SLOW = 0
_FAST = 1
_MINUS_FAST = 2


def monitor_rows(rate_hz: float, hop: int) -> Array:
    """Return the rows of a `BlockFilter` for the two artifact monitors.

    The first row is the slow monitor, for eyes and cables. It is the second difference of the last three blocks'
    means, so a steady drift does not count. The other ``hop`` rows are the fast monitor, for muscle: a band-pass
    filter with zeros at 0 Hz and at the mains frequencies.
    """
    slow = np.repeat([1.0, -2.0, 1.0], hop) / hop
    length = round(_MUSCLE_KERNEL_S * rate_hz)
    cycles_per_sample = min(_MUSCLE_HZ / rate_hz, _HIGHEST_SHARE_OF_RATE)
    fast = np.hanning(length) * np.cos(2 * np.pi * cycles_per_sample * np.arange(length))
    for tone_hz in (0.0, *_MAINS_HZ):
        notch = [1, -2 * np.cos(2 * np.pi * tone_hz / rate_hz), 1]
        fast = np.convolve(fast, notch)
    fast_rows = convolution_rows(fast[None, None] / np.linalg.norm(fast), hop)
    return stack_rows([slow[None], fast_rows])


class QualityGate:
    """Judges each block as good, an artifact or flat, from the output of `monitor_rows`.

    Amplitudes differ too much between people and headsets for a limit in microvolts, so each channel is compared
    with its own past. For each channel and monitor, the gate notes the peak power of every ten blocks, and keeps the
    last n ≤ 60 peaks. A block is an artifact if, on any channel, a monitor's power exceeds

        limit = usual peak × tolerance × (1 + 2 / n)

    The tolerance is 50 for the slow monitor and 20 for the fast one. The usual peak is the median of the peaks or,
    from 20 peaks on, half their upper quartile if that is more. Artifacts count among the peaks, so lasting noise
    becomes the norm. Flat blocks do not, or the returning signal would look like an artifact.

    A channel is flat if its fast power is negligible beside the median channel's, or no more than rounding error.
    """

    def __init__(self, hop: int, channels: int) -> None:
        # This matrix turns the squares of the monitors' output into the three rows of power.
        self._averaging = np.zeros((3, 1 + hop))
        self._averaging[_SLOW, 0] = 1
        self._averaging[_FAST, 1:] = 1 / hop
        self._averaging[_MINUS_FAST, 1:] = -1 / hop
        self._squares = np.zeros((1 + hop, channels))
        self._recent_powers = np.zeros((_BLOCKS_PER_PEAK, 3, channels))
        self._slots = list(self._recent_powers)
        self._peaks = np.zeros((_PEAKS_KEPT, 2, channels))
        self._limits = np.full((3, channels), np.inf)
        self._limits[_MINUS_FAST] = -_ROUNDING_POWER
        self._exceeds = np.zeros((3, channels), bool)
        self._blocks = 0
        self._flat_blocks = 0
        #: Whether the latest artifact was so large that it spoils the output for the whole length of the filters.
        self.was_giant = False

    def judge(self, monitors: Array, sample: Array) -> str:
        """Return a block's quality, and learn from the block.

        ``monitors`` is shaped (1 + hop, channels). ``sample`` is one unfiltered sample, which shows the offsets.
        """
        power = self._slots[self._blocks % _BLOCKS_PER_PEAK]
        np.square(monitors, out=self._squares)
        np.dot(self._averaging, self._squares, out=power)
        np.greater(power, self._limits, out=self._exceeds)
        verdict = OK
        if np.count_nonzero(self._exceeds):
            verdict = FLAT if self._exceeds[_MINUS_FAST].any() else ARTIFACT
            self.was_giant = bool((power[_FAST] > _GIANT * self._limits[_FAST]).any())
        if verdict == FLAT:
            self._flat_blocks += 1
            if self._flat_blocks % _BLOCKS_PER_PEAK == 0:
                self._set_flat_limit(power[_FAST], sample)
            return verdict
        self._blocks += 1
        if self._blocks % _BLOCKS_PER_PEAK == 0:
            self._set_flat_limit(self._recent_powers[:, _FAST].min(axis=0), sample)
            if self._blocks == _BLOCKS_PER_PEAK and self._began_with_giant():
                # Start again, so that the first limits do not come from this artifact.
                self._blocks = 0
                self.was_giant = True
                return ARTIFACT
            self._add_peak(self._blocks // _BLOCKS_PER_PEAK)
        return verdict

    def flat_channels(self, monitors: Array) -> Mask:
        """Return which channels are flat in this block, without learning from it."""
        is_flat: Mask = self._averaging[_MINUS_FAST].dot(np.square(monitors)) > self._limits[_MINUS_FAST]
        return is_flat

    def culprits(self) -> dict[int, str]:
        """Return the index of each channel that failed the latest block, with its fault."""
        failed = np.flatnonzero(self._exceeds.any(axis=0)).tolist()
        return {channel: FLAT if self._exceeds[_MINUS_FAST, channel] else ARTIFACT for channel in failed}

    def _began_with_giant(self) -> bool:
        """Return whether the first blocks hold a giant artifact. They had no limits, so they are compared together."""
        fast_power = self._recent_powers[:, _FAST]
        giant_power = _GIANT * _TOLERATED[_FAST] * np.median(fast_power, axis=0)
        return bool((fast_power.max(axis=0) > giant_power).any())

    def _set_flat_limit(self, fast_power: Array, sample: Array) -> None:
        """Set the power below which each channel is flat.

        Only the present signal counts, so that a louder past cannot make a working channel look flat.
        """
        channels = len(fast_power)
        median_power = np.sort(fast_power)[channels // 2]
        common_floor = max(_ROUNDING_POWER, _FLAT_SHARE * median_power)
        rounding_power = _ROUNDING_SHARE * sample[:channels] ** 2
        self._limits[_MINUS_FAST] = -np.maximum(rounding_power, common_floor)

    def _add_peak(self, count: int) -> None:
        """Store the recent blocks' peak powers as peak number ``count``, and renew the limits if that is due."""
        np.maximum.reduce(self._recent_powers[:, :_MINUS_FAST], out=self._peaks[(count - 1) % _PEAKS_KEPT])
        kept = min(count, _PEAKS_KEPT)
        if kept == _PEAKS_KEPT and count % _PEAKS_PER_SORT:
            return
        ranked = np.sort(self._peaks[:kept], axis=0)
        usual = ranked[(kept - 1) // 2]
        if kept >= _PEAKS_FOR_HABIT:
            # Someone who blinks every few seconds would otherwise never get a decision.
            upper_quartile = ranked[kept * 3 // 4]
            usual = np.maximum(usual, upper_quartile / 2)
        self._limits[:_MINUS_FAST] = usual * (_TOLERATED * (1 + _EARLY_SLACK / kept))
