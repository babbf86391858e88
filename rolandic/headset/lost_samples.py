"""Marks the samples that a board lost, so that every later sample keeps its place in time."""

import numpy as np

from rolandic.eeg.sample_counters import with_lost_rows
from rolandic.headset.packet_counters import Counter
from rolandic.utils.arrays import Array


class LossMarker:
    """Puts a row of NaN in the place of each sample that the board's counter skipped."""

    def __init__(self, counter: Counter, rate_hz: float) -> None:
        self._counter = counter
        self._period_s = 1 / rate_hz
        self._last_stamp_s = -np.inf

    def fill(self, samples: Array, stamps_s: Array, counts: Array) -> tuple[Array, Array]:
        """Return the samples and their stamps, with one row for each sample that the board measured."""
        if not len(counts):
            return samples, stamps_s
        steps = self._counter.steps(counts, stamps_s)
        stamp_before_s = self._last_stamp_s
        self._last_stamp_s = stamps_s[-1]
        is_kept = steps > 0
        lost_before_each = steps[is_kept] - 1
        return with_lost_rows(samples[is_kept], stamps_s[is_kept], lost_before_each, stamp_before_s, self._period_s)
