"""Finds the few samples that a stream leaves out without a word, and puts rows of NaN in their place.

A maker's LSL program sends only what has reached it. Its counter column tells exactly what is missing, and so do
stamps that come from the device's own clock. Longer losses, and those of other streams, are left to `GapFinder`.
"""

from collections.abc import Sequence

import numpy as np

from rolandic.eeg.sample_counters import RunningCounter, with_lost_rows
from rolandic.utils.arrays import Array, Indices

_LARGEST_EXACT_FLOAT32 = 2**24

_LONGEST_STAMPED_LOSS_S = 0.1
_EVEN_TO_TRUST_S = 1.0
_EVEN_TO_FORGIVE_S = 20.0
# A step between stamps may miss a whole number of periods by this share of one, and by this share of its length.
_STAMP_ERROR = 0.05
_RATE_ERROR = 0.01
# If this many steps in a row are long, the stream is slower than it says, and has lost nothing.
_LONG_STEPS_OF_SLOW_STREAM = 8


class LostSampleFinder:
    """Completes a stream's chunks. ``counters`` are the columns that may count its samples."""

    def __init__(self, rate_hz: float, speed: float, counters: Sequence[int]) -> None:
        self._speed = speed
        self._counters = {column: RunningCounter() for column in counters}
        self._has_counted_a_loss = False
        self._last_stamp: float | None = None
        self.set_rate(rate_hz)

    def set_rate(self, rate_hz: float) -> None:
        self._period_s = 1 / (rate_hz * self._speed)
        self._even_stamps = _EvenStamps(rate_hz)

    def complete(self, samples: Array, stamps: Array) -> tuple[Array, Array]:
        """Return the chunk, which must not be empty, with a row of NaN and a stamp for each lost sample."""
        stamp_before = float(stamps[0]) - self._period_s if self._last_stamp is None else self._last_stamp
        self._last_stamp = float(stamps[-1])
        lost = self._lost_by_counters(samples) if self._counters else None
        if lost is None:
            steps_s = stamps - np.concatenate([[stamp_before], stamps[:-1]])
            lost = self._even_stamps.lost_before_each(steps_s / self._period_s)
        if lost is None:
            return samples, stamps
        return with_lost_rows(samples, stamps, lost, stamp_before, self._period_s)

    def _lost_by_counters(self, samples: Array) -> Indices | None:
        """Return the samples lost before each row, or None until some counter has proved itself by showing a loss.

        A program may also number the rows that it sends. That column never shows a loss, so the most lost is true.
        """
        most_lost = np.zeros(len(samples), int)
        for column, counter in self._counters.items():
            counts = samples[:, column]
            # Beyond this, rounding would look like loss.
            if counts.dtype != np.float32 or counts[-1] < _LARGEST_EXACT_FLOAT32:
                most_lost = np.maximum(most_lost, counter.lost_before_each(counts))
        self._has_counted_a_loss |= bool(most_lost.any())
        return most_lost if self._has_counted_a_loss else None


class _EvenStamps:
    """Finds losses in stamps that step by whole samples.

    A program that stamps its chunks as it sends them can be late by a whole number of samples, too. It then makes up
    the time with a short step, and that costs its stamps our trust for a good while.
    """

    def __init__(self, rate_hz: float) -> None:
        self._most_periods = _LONGEST_STAMPED_LOSS_S * rate_hz + 1
        self._steps_to_forgive = round(_EVEN_TO_FORGIVE_S * rate_hz)
        self._steps_until_trusted = round(_EVEN_TO_TRUST_S * rate_hz)
        self._long_steps_in_a_row = 0

    def lost_before_each(self, periods: Array) -> Indices | None:
        """Return how many samples were lost in each step between stamps, or None if none is known to be."""
        is_trusted = self._steps_until_trusted <= 0
        self._steps_until_trusted -= len(periods)
        if periods.min() > 1 - _STAMP_ERROR and periods.max() < 1 + _STAMP_ERROR:
            self._long_steps_in_a_row = 0
            return None
        whole = periods.round()
        is_short = whole <= self._most_periods
        is_even = (whole >= 1) & (np.abs(periods - whole) <= _STAMP_ERROR + _RATE_ERROR * whole)
        self._long_steps_in_a_row = 0 if (whole == 1).any() else self._long_steps_in_a_row + len(periods)
        if (is_short & ~is_even).any() or self._long_steps_in_a_row >= _LONG_STEPS_OF_SLOW_STREAM:
            self._steps_until_trusted = self._steps_to_forgive
            return None
        return np.where(is_short, whole - 1, 0).astype(int) if is_trusted else None
