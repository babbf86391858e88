"""Cleans a file's timestamps of gross errors, and finds where they jump back for good.

A *jump* means that the clock was reset, or that two runs were pasted together. Timestamps that leave their course and
return to it are wrong by themselves, and are no sign of a jump or a gap. `clock_fit` does the finer work.
"""

from itertools import pairwise

import numpy as np

from rolandic.recordings.repair.lags import (
    FEW_ROWS,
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
# The rows at an end may be wrong together if they are fewer than that, and than this share of the part beside them.
_END_SHARE = 0.2
_LONGEST_GAP_NEAR_END_S = 10.0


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
        vote = outvote(stamps_s - on_time_s, _VOTING_STRIDES * stride, FEW_ROWS, _GROSS_S, with_stalls=False)
        lags_s, leaps = _without_excursions(vote, _VOTING_STRIDES * stride // 2)
        #: What the user should know of these repairs.
        self.warnings: list[str] = []
        for end, step in _false_ends(lags_s, leaps, _VOTING_STRIDES * stride).items():
            wrong_s = lags_s[: step + 1] if end == "first" else lags_s[step + 1 :]
            wrong_s[:] = lags_s[step + 1 if end == "first" else step]
            leaps.remove(step)
            self.warnings.append(f"The {end} {len(wrong_s)} timestamps lie far from the rest, and are taken as wrong.")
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
    lags_s = _with_split_leaps_joined(vote.lags_s, vote.tolerance_s)
    rises_s = np.diff(lags_s)
    steps = np.flatnonzero(np.abs(rises_s) > vote.tolerance_s)
    before_s = vote.medians_s.take(steps - reach, mode="clip")
    after_s = vote.medians_s.take(steps + 1 + reach, mode="clip")
    lasting = set(steps.tolist())
    # The shortest excursions come first, so that a true gap is not paired with the start of one.
    for first in np.argsort(np.diff(steps), kind="stable").tolist():
        start, end = steps[first : first + 2].tolist()
        rows = np.arange(start + 1, end + 1)
        # Each of the two leaps holds its own jitter. If the timestamps between them stand still, as zeros do, the
        # leaps also differ by the time that passes.
        spread_s = np.ptp(lags_s[rows])
        mismatch_s = min(2 * vote.tolerance_s + spread_s, abs(rises_s[start]) / 2)
        if {start, end} <= lasting and abs(rises_s[start] + rises_s[end]) <= mismatch_s:
            lasting -= {start, end}
            course_s = np.interp(rows, [start - reach, end + 1 + reach], [before_s[first], after_s[first + 1]])
            shifted_s = lags_s[rows] - np.median(lags_s[rows] - course_s)
            lags_s[rows] = shifted_s if spread_s < 2 * vote.tolerance_s else course_s
    return lags_s, sorted(lasting)


def _with_split_leaps_joined(lags_s: Array, tolerance_s: float) -> Array:
    """Return the lags with each leap in one step.

    A wrong timestamp beside a leap splits it in two. No vote removes it, since it lies between its neighbours.
    """
    joined_s = lags_s.copy()
    steps = np.flatnonzero(np.abs(np.diff(lags_s)) > tolerance_s)
    for start, end in pairwise(steps.tolist()):
        if end - start <= FEW_ROWS // 2:
            joined_s[start + 1 : end + 1] = joined_s[start]
    return joined_s


def _false_ends(lags_s: Array, leaps: list[int], most_rows: int) -> dict[str, int]:
    """Return the leap that cuts off the "first" or the "last" rows, where their timestamps are wrong.

    At an end of the recording, an excursion has only one leap. It is known by being too short for a run, and by
    leaping back, or too far for a brief gap.
    """
    if not leaps:
        return {}
    lengths = np.diff([-1, *leaps, len(lags_s) - 1])
    ends = {"first": (leaps[0], lengths[0], lengths[1]), "last": (leaps[-1], lengths[-1], lengths[-2])}
    found = {}
    for end, (step, rows, neighbours_rows) in ends.items():
        may_be_gap = 0 < lags_s[step + 1] - lags_s[step] < _LONGEST_GAP_NEAR_END_S
        if rows <= min(most_rows, _END_SHARE * neighbours_rows) and not may_be_gap:
            found[end] = step
    return found
