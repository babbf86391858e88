"""Marks the samples that a board lost."""

import numpy as np

from rolandic.arrays import Array
from rolandic.recordings.rows import lost_by_counter

_COUNTS_KEPT = 1024  # several cycles of a one-byte counter


class LossMarker:
    """Puts a row of NaN in the place of each sample that the board's counter skipped."""

    def __init__(self) -> None:
        self._counts: Array = np.empty(0)
        self._last_stamp: Array = np.empty(0)
        self.lost = 0

    def fill(self, samples: Array, stamps: Array, counts: Array) -> tuple[Array, Array]:
        known, stamped = np.concatenate([self._counts, counts]), np.concatenate([self._last_stamp, stamps])
        self._counts, self._last_stamp = known[-_COUNTS_KEPT:], stamps[-1:]
        skipped = lost_by_counter(known)
        if skipped is None or not (skipped := skipped[1 - len(stamped) :]).any():
            return samples, stamps
        self.lost += int(skipped.sum())
        # The last sample of the chunk before, if there was one, has the place -1.
        places = np.cumsum([len(stamps) - len(stamped), *(skipped + 1)])
        filled = np.full((places[-1] + 1, samples.shape[1]), np.nan)
        filled[places[-len(samples) :]] = samples
        return filled, np.interp(np.arange(len(filled)), places, stamped)
