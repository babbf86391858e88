"""Cleans a file's timestamps of gross errors, and finds where they jump back for good.

A *jump* means that the clock was reset, or that two runs were pasted together. Timestamps that leave their course and
return to it are wrong by themselves, and are no sign of a jump or a gap. `clock_fit` does the finer work.
"""

import numpy as np

from rolandic.recordings.repair.lags import (
    SUSPECT_STEPS,
    Vote,
    median_period_s,
    outvote,
    rough_pace,
    usual_longest_step_s,
    without_strays,
)
from rolandic.utils.arrays import Array, Indices, Mask

#: A larger value is damage. Even Unix time in nanoseconds stays below it.
LARGEST_TIMESTAMP = 1e19

# An error of this size is gross. A smaller step back is jitter, or a correction of the computer's clock.
_GROSS_S = 0.5
# Gross errors are outvoted by the timestamps of this many strides around them. A stride takes 0.5 to 1 s.
_VOTING_STRIDES = 4


class Timestamps:
    """The timestamp of each row, and its jumps. Get one from `Timestamps.of`."""

    def __init__(self, stamps_s: Array) -> None:
        stamps_s = without_strays(stamps_s)
        stride, _ = rough_pace(stamps_s)
        steps_s = np.diff(stamps_s)
        numbers = np.arange(len(stamps_s))
        is_odd = np.abs(steps_s) > SUSPECT_STEPS * usual_longest_step_s(steps_s, stride)
        period_s = median_period_s(stamps_s, numbers, is_odd)
        on_time_s = numbers * period_s
        vote = outvote(stamps_s - on_time_s, _VOTING_STRIDES * stride, stride, _GROSS_S, with_stalls=False)
        lags_s, leaps = _without_excursions(vote, _VOTING_STRIDES * stride // 2)
        #: The timestamps as the file has them, apart from gross errors.
        self.raw_s = on_time_s + lags_s
        steps_s = np.diff(self.raw_s)
        #: For each step, whether it jumps back.
        self.is_jump: Mask = np.zeros(len(steps_s), bool)
        self.is_jump[leaps] = steps_s[leaps] < -_GROSS_S
        #: What must be added to each timestamp to undo the jumps before it.
        self.shifts_s = np.concatenate([[0], np.cumsum(np.where(self.is_jump, period_s - steps_s, 0))])

    @classmethod
    def of(cls, stamps_s: Array) -> "Timestamps | None":
        """Return the timestamps with the missing ones interpolated, or None if they are absent or all equal."""
        known = np.flatnonzero(np.abs(stamps_s) < LARGEST_TIMESTAMP)
        if len(known) < 2 or not np.ptp(stamps_s[known]):
            return None
        return cls(np.interp(np.arange(len(stamps_s)), known, stamps_s[known]))

    @property
    def restarts(self) -> Indices:
        """The first row after each jump."""
        return np.flatnonzero(self.is_jump) + 1


def _without_excursions(vote: Vote, reach: int) -> tuple[Array, list[int]]:
    """Return the lags without the excursions that outlasted the vote, and the steps at which they leap for good.

    An excursion lies between two leaps of which the second undoes the first, however far apart they are.
    ``reach`` is how many rows from a leap the median is no longer moved by it.
    """
    lags_s = vote.lags_s.copy()
    rises_s = np.diff(lags_s)
    steps = np.flatnonzero(np.abs(rises_s) > vote.tolerance_s)
    before_s = vote.medians_s.take(steps - reach, mode="clip")
    after_s = vote.medians_s.take(steps + 1 + reach, mode="clip")
    lasting = set(steps.tolist())
    # The shortest excursions come first, so that a true gap is not paired with the start of one.
    for first in np.argsort(np.diff(steps), kind="stable").tolist():
        start, end = steps[first : first + 2].tolist()
        # Each of the two leaps holds its own jitter.
        mismatch_s = min(2 * vote.tolerance_s, abs(rises_s[start]) / 2)
        if {start, end} <= lasting and abs(rises_s[start] + rises_s[end]) <= mismatch_s:
            lasting -= {start, end}
            rows = np.arange(start + 1, end + 1)
            course_s = np.interp(rows, [start - reach, end + 1 + reach], [before_s[first], after_s[first + 1]])
            lags_s[rows] -= np.median(lags_s[rows] - course_s)
    return lags_s, sorted(lasting)
