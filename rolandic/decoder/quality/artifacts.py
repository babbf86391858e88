"""Finds blinks, clenches and flat channels, measured against this person's own recent signal."""

import numpy as np

from rolandic.dsp.filters import convolution_rows, stack_rows
from rolandic.utils.arrays import Array, Mask

OK = "ok"
ARTIFACT = "artifact"
FLAT = "flat"
GAP = "gap"

_MUSCLE_HZ = 37.0
_MUSCLE_KERNEL_S = 0.15
_MAINS_HZ = (50.0, 60.0)
_BLOCKS_PER_PEAK = 10
_PEAKS_KEPT = 60
_PEAKS_PER_SORT = 5
# How many times its usual peak power the slow and the fast monitor may reach.
_TOLERATED = np.array([[50.0], [20.0]])
_EARLY_SLACK = 2.0  # a few peaks are a poor guide, so the limits start wide
_PEAKS_FOR_HABIT = 20
_FLAT_SHARE = 1e-7  # of the other channels' power
_ROUNDING_SHARE, _ROUNDING_POWER = 1e-16, 1e-19  # what a constant leaves: of its square, and at least
_GIANT = 1e3  # times the limit


def monitor_rows(rate_hz: float, hop: int) -> Array:
    """Filter rows for a block: one for slow swings (eyes, cables), then ``hop`` for fast ones (muscle)."""
    slow = np.repeat([1.0, -2.0, 1.0], hop) / hop  # a second difference, so drift does not count
    length = round(_MUSCLE_KERNEL_S * rate_hz)
    fast = np.hanning(length) * np.cos(2 * np.pi * min(_MUSCLE_HZ / rate_hz, 0.37) * np.arange(length))
    for tone in (0.0, *_MAINS_HZ):
        fast = np.convolve(fast, [1, -2 * np.cos(2 * np.pi * tone / rate_hz), 1])
    return stack_rows([slow[None], convolution_rows(fast[None, None] / np.linalg.norm(fast), hop)])


class QualityGate:
    """Judges each block from the output of `monitor_rows`."""

    def __init__(self, hop: int, channels: int) -> None:
        # Rows: slow power, fast power, and minus the fast power, so one comparison finds all three faults.
        self._averaging = np.zeros((3, 1 + hop))
        self._averaging[0, 0], self._averaging[1, 1:], self._averaging[2, 1:] = 1, 1 / hop, -1 / hop
        self._squares = np.zeros((1 + hop, channels))
        self._recent = np.zeros((_BLOCKS_PER_PEAK, 3, channels))
        self._slots = list(self._recent)
        self._peaks = np.zeros((_PEAKS_KEPT, 2, channels))
        self._limits = np.full((3, channels), np.inf)
        self._limits[2] = -_ROUNDING_POWER
        self._exceeds = np.zeros((3, channels), bool)
        self._blocks = self._flat_blocks = 0
        #: Whether the latest artifact was so large that all the filters' length must pass.
        self.was_giant = False

    def judge(self, monitors: Array, sample: Array) -> str:
        """``sample`` is one of the block's, unfiltered."""
        power = self._slots[self._blocks % _BLOCKS_PER_PEAK]
        np.dot(self._averaging, np.square(monitors, out=self._squares), out=power)
        verdict = OK
        if np.count_nonzero(np.greater(power, self._limits, out=self._exceeds)):
            verdict = FLAT if self._exceeds[2].any() else ARTIFACT
            self.was_giant = bool((power[1] > _GIANT * self._limits[1]).any())
        # Artifacts count towards the median, so lasting noise becomes the norm. Silence must not.
        if verdict == FLAT:
            self._flat_blocks += 1
            if self._flat_blocks % _BLOCKS_PER_PEAK == 0:
                self._set_flat_limit(power[1], sample)
            return verdict
        self._blocks += 1
        if self._blocks % _BLOCKS_PER_PEAK == 0:
            self._set_flat_limit(self._recent[:, 1].min(axis=0), sample)
            if self._blocks == _BLOCKS_PER_PEAK and self._began_with_giant():
                self._blocks = 0
                self.was_giant = True
                return ARTIFACT
            self._adapt(self._blocks // _BLOCKS_PER_PEAK)
        return verdict

    def flat_channels(self, monitors: Array) -> Mask:
        is_flat: Mask = self._averaging[2].dot(np.square(monitors)) > self._limits[2]
        return is_flat

    def culprits(self) -> dict[int, str]:
        """The channels that failed the latest block, and how."""
        failed = np.flatnonzero(self._exceeds.any(axis=0)).tolist()
        return {channel: FLAT if self._exceeds[2, channel] else ARTIFACT for channel in failed}

    def _began_with_giant(self) -> bool:
        """The first blocks have no limits yet, so they are judged afterwards, against each other."""
        fast = self._recent[:, 1]
        return bool((fast.max(axis=0) > _GIANT * _TOLERATED[1] * np.median(fast, axis=0)).any())

    def _set_flat_limit(self, fast: Array, sample: Array) -> None:
        """From the present alone, so that no past signal can make a live channel look flat."""
        others = _FLAT_SHARE * np.sort(fast)[len(fast) // 2]
        self._limits[2] = -np.maximum(_ROUNDING_SHARE * sample[: len(fast)] ** 2, max(_ROUNDING_POWER, others))

    def _adapt(self, count: int) -> None:
        np.maximum.reduce(self._recent[:, :2], out=self._peaks[(count - 1) % _PEAKS_KEPT])
        kept = min(count, _PEAKS_KEPT)
        if kept == _PEAKS_KEPT and count % _PEAKS_PER_SORT:
            return
        ranked = np.sort(self._peaks[:kept], axis=0)
        usual = ranked[(kept - 1) // 2]
        # Someone who blinks every few seconds would otherwise never get a decision.
        habitual = np.maximum(usual, ranked[kept * 3 // 4] / 2) if kept >= _PEAKS_FOR_HABIT else usual
        self._limits[:2] = habitual * (_TOLERATED * (1 + _EARLY_SLACK / kept))
