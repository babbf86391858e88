"""Detects short packet loss in a stream, and puts rows of NaN in the place of the lost samples.

A maker's LSL program sends only the samples that have reached it. A counter column tells exactly which are missing,
and so do timestamps that come from the device's own clock. Longer losses, and those of streams that have neither,
are left to `GapFinder`.
"""

from collections.abc import Sequence

import numpy as np

from rolandic.eeg.sample_counters import RunningCounter, with_lost_rows
from rolandic.utils.arrays import Array, Indices

# Above this, float32 cannot hold every whole number.
_LARGEST_EXACT_FLOAT32 = 2**24

# A longer step between timestamps is left to `GapFinder`.
_LONGEST_STAMPED_LOSS_S = 0.1
# Timestamps are trusted once they have been even for the first of these times, or for the second after an uneven step.
_EVEN_TO_TRUST_S = 1.0
_EVEN_TO_FORGIVE_S = 20.0
# A step is even if it misses a whole number of sampling periods by no more than _STAMP_ERROR of one period plus
# _RATE_ERROR of its length.
_STAMP_ERROR = 0.05
_RATE_ERROR = 0.01
# If this many steps in a row are long, the stream is slower than it declares, and has lost nothing.
_LONG_STEPS_OF_SLOW_STREAM = 8


class LostSampleFinder:
    """Inserts a row of NaN into a stream's chunks for each sample that is known to be lost.

    ``counters`` are the columns that may count the samples. ``speed`` is the stream's multiple of real time.
    """

    def __init__(self, rate_hz: float, speed: float, counters: Sequence[int]) -> None:
        self._speed = speed
        self._counters = {column: RunningCounter() for column in counters}
        self._has_counted_a_loss = False
        self._last_stamp: float | None = None
        self.set_rate(rate_hz)

    def set_rate(self, rate_hz: float) -> None:
        """Expect this sampling rate from now on. The timestamps must then prove to be even again."""
        self._period_s = 1 / (rate_hz * self._speed)
        self._even_stamps = _EvenStamps(rate_hz)

    def complete(self, samples: Array, stamps: Array) -> tuple[Array, Array]:
        """Return the chunk, which must not be empty, with a row of NaN and a timestamp for each lost sample."""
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
        """Return the number of samples lost before each row, or None until some counter has shown a loss.

        A program may also number the rows that it sends. Such a column never shows a loss, so a counter proves nothing
        until it has shown one, and of several counters the one that shows the most loss is right.
        """
        most_lost = np.zeros(len(samples), int)
        for column, counter in self._counters.items():
            counts = samples[:, column]
            # Once a float32 counter has grown too large, its rounding would look like packet loss.
            if counts.dtype != np.float32 or counts[-1] < _LARGEST_EXACT_FLOAT32:
                most_lost = np.maximum(most_lost, counter.lost_before_each(counts))
        self._has_counted_a_loss |= bool(most_lost.any())
        return most_lost if self._has_counted_a_loss else None


class _EvenStamps:
    """Detects packet loss from timestamps that advance by whole sampling periods.

    A program that stamps its chunks as it sends them can also be late by a whole number of periods. It then makes up
    the time with a short step, after which its timestamps are distrusted for a long while.
    """

    def __init__(self, rate_hz: float) -> None:
        self._most_periods = _LONGEST_STAMPED_LOSS_S * rate_hz + 1
        self._steps_to_forgive = round(_EVEN_TO_FORGIVE_S * rate_hz)
        self._steps_until_trusted = round(_EVEN_TO_TRUST_S * rate_hz)
        self._long_steps_in_a_row = 0

    def lost_before_each(self, periods: Array) -> Indices | None:
        """Return the number of samples lost in each step, or None if none is known to be lost.

        ``periods`` holds the steps between successive timestamps, in sampling periods.
        """
        is_trusted = self._steps_until_trusted <= 0
        self._steps_until_trusted -= len(periods)
        if periods.min() > 1 - _STAMP_ERROR and periods.max() < 1 + _STAMP_ERROR:
            self._long_steps_in_a_row = 0
            return None
        whole = periods.round()
        is_short = whole <= self._most_periods  # short enough to be judged here
        is_even = (whole >= 1) & (np.abs(periods - whole) <= _STAMP_ERROR + _RATE_ERROR * whole)
        if (whole == 1).any():
            self._long_steps_in_a_row = 0
        else:
            self._long_steps_in_a_row += len(periods)
        if (is_short & ~is_even).any() or self._long_steps_in_a_row >= _LONG_STEPS_OF_SLOW_STREAM:
            self._steps_until_trusted = self._steps_to_forgive
            return None
        if not is_trusted:
            return None
        return np.where(is_short, whole - 1, 0).astype(int)
