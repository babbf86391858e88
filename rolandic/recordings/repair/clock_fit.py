"""Fits a steady clock to the timestamps of a whole recording, and finds where samples are missing for good.

Jitter, bursts, stalls and wild timestamps all move a sample's lag behind that clock, but the lag comes back. Only lost
samples raise it for good. So a long step between two timestamps is a gap only if the lag after it stays above the lag
before it. The module `lags` explains lags and strides.
"""

from dataclasses import dataclass

import numpy as np

from rolandic.recordings.repair.lags import (
    FEW_ROWS,
    SUSPECT_STEPS,
    median_period_s,
    outvote,
    rough_pace,
    running_median,
    usual_longest_step_s,
)
from rolandic.recordings.repair.sampling_rate import CRYSTAL_ERROR, NOTABLE_ERROR, is_usual
from rolandic.utils.arrays import Array, Indices, Mask

# Timestamps are compared with the median lag over this many strides, which outvotes errors of 15 s or more.
_VOTING_STRIDES = 60
# The lag before and after a long step is its median over this many strides.
_LEVEL_STRIDES = 8
# A gap must raise the lag by this many times the most that it wanders elsewhere, or else by this time.
_GAP_WANDERS = 3
_SUREST_GAP_S = 1.0
# Exact timestamps step by whole samples, within this share of a sample. This share of their odd steps must do so.
_WHOLE_TOLERANCE = 0.3
_WHOLE_SHARE = 0.8
# No more loss than this is read into exact timestamps, unless their pace is the declared rate.
_MOST_BELIEVED_LOSS = 0.4
# In bursts of this length or more, a timestamp says too little of its own row to place a marker by it.
_LONG_BURST_S = 0.25


@dataclass(frozen=True)
class Clock:
    """What the timestamps tell, once the wrong ones are outvoted."""

    #: A time for each row, which never falls.
    stamps_s: Array
    #: For each step from one row to the next: how long it lasts if samples are missing in it, and otherwise 0.
    gaps_s: Array
    #: The rate at which samples came outside the gaps, or None if no time passes there.
    rate_hz: float | None
    #: Whether the timestamps step by whole samples, so that every lost sample shows as a gap.
    is_exact: bool
    #: How far its times may be from the true ones, where that is known to be much.
    doubt_s: float = 0.0


def fit_clock(stamps_s: Array, is_join: Mask, counted_lost: Indices, declared_hz: float | None) -> Clock:
    """Return the clock of timestamps that do not jump back.

    ``is_join`` marks the steps between runs or cut trials, which tell nothing. ``counted_lost`` is how many samples
    a counter says are missing in each step. It is not used if the timestamps are exact.
    """
    stride, _ = rough_pace(stamps_s)
    numbers = np.concatenate([[0], np.cumsum(1 + counted_lost)])
    steps_s = np.diff(stamps_s)
    usual_longest_s = usual_longest_step_s(steps_s, stride)
    is_break = is_join | (steps_s > SUSPECT_STEPS * usual_longest_s)
    mean_step_s = median_period_s(stamps_s, np.arange(len(stamps_s)), is_break)
    if exact_period_s := _exact_period_s(steps_s[~is_join], mean_step_s, declared_hz):
        return _exact_clock(stamps_s, is_join, exact_period_s, stride)

    # The period shows the gaps, and knowing the gaps gives a better period.
    period_s = median_period_s(stamps_s, numbers, is_break)
    for _ in range(2):
        lags_s = _without_wrong_lags(stamps_s - numbers * period_s, period_s, stride)
        corrected_s = lags_s + numbers * period_s
        gaps_s = _lasting_gaps_s(lags_s, is_join, period_s, stride)
        is_break = is_join | (gaps_s > 0)
        period_s = median_period_s(corrected_s, numbers, is_break)
    steady_s = _never_falling(corrected_s)
    samples = np.diff(numbers)[~is_break].sum()
    elapsed_s = np.diff(steady_s)[~is_break].sum()
    # The rows are checked against the fit. A shortfall that the bursts at the ends cannot explain is loss at places
    # that the timestamps do not show, and it lowers the rate.
    slack_s = usual_longest_s * (2 + is_break.sum())
    if period_s > 0 and elapsed_s < samples * period_s + slack_s:
        elapsed_s = samples * period_s
    rate_hz = float(samples / elapsed_s) if elapsed_s > 0 else None
    if usual_longest_s < _LONG_BURST_S:
        return Clock(steady_s, gaps_s, rate_hz, is_exact=False)
    # A burst may be stamped at its start or at its end, so the line through the middle of the bursts errs least.
    fitted_s = numbers * period_s + np.concatenate([[0], np.cumsum(np.maximum(0, gaps_s - period_s))])
    fitted_s += running_median(corrected_s - fitted_s, _LEVEL_STRIDES * stride, _LEVEL_STRIDES * stride)
    return Clock(_never_falling(fitted_s), gaps_s, rate_hz, is_exact=False, doubt_s=usual_longest_s / 2)


def _without_wrong_lags(lags_s: Array, period_s: float, stride: int) -> Array:
    return outvote(lags_s, _VOTING_STRIDES * stride, FEW_ROWS, period_s / 2, with_stalls=True).lags_s


def _never_falling(stamps_s: Array) -> Array:
    """Lower each timestamp to the earliest that follows it, since no sample is taken after a later one is stamped."""
    return np.minimum.accumulate(stamps_s[::-1])[::-1]


def _exact_period_s(steps_s: Array, mean_step_s: float, declared_hz: float | None) -> float | None:
    """Return the sampling period if the timestamps step by whole samples, and otherwise None.

    Bursts that are stamped evenly look like a fast device that loses most of its samples. So the pace of the usual
    step is believed only where it fits the declared rate, or else where the count of rows gives no likelier rate.
    """
    if not mean_step_s or not np.median(steps_s) > 0:
        return None
    multiples = steps_s / np.median(steps_s)
    is_single = np.abs(multiples - 1) < 0.5
    odd = multiples[~is_single & (steps_s < _SUREST_GAP_S)]
    is_whole = (odd > 1) & (np.abs(odd - odd.round()) < _WHOLE_TOLERANCE)
    if not is_single.any() or is_whole.sum() < _WHOLE_SHARE * len(odd):
        return None
    period_s = float(steps_s[is_single].mean())
    if declared_hz and abs(declared_hz * period_s - 1) < NOTABLE_ERROR:
        return period_s
    if declared_hz and abs(declared_hz * mean_step_s - 1) < CRYSTAL_ERROR:
        return None
    if period_s < (1 - _MOST_BELIEVED_LOSS) * mean_step_s:
        return None
    return period_s if is_usual(1 / period_s) or not is_usual(1 / mean_step_s) else None


def _exact_clock(stamps_s: Array, is_join: Mask, period_s: float, stride: int) -> Clock:
    """Return the clock of exact timestamps, in which every step of more than one sample is a gap."""
    on_time_s = np.arange(len(stamps_s)) * period_s
    steady_s = _never_falling(on_time_s + _without_wrong_lags(stamps_s - on_time_s, period_s, stride))
    steps_s = np.diff(steady_s)
    is_gap = (steps_s > SUSPECT_STEPS * period_s) & ~is_join
    return Clock(steady_s, np.where(is_gap, steps_s, 0.0), 1 / period_s, is_exact=True)


def _lasting_gaps_s(lags_s: Array, is_join: Mask, period_s: float, stride: int) -> Array:
    """Return the length of each step after which the lag stays higher, and 0 for every other step."""
    lags_s = lags_s.copy()
    rises_s = np.diff(lags_s)
    jitter_s = usual_longest_step_s(rises_s, stride)
    is_suspect = (rises_s + period_s > SUSPECT_STEPS * (jitter_s + period_s)) & ~is_join
    rows = _LEVEL_STRIDES * stride
    doubt_s = _GAP_WANDERS * _wander_s(lags_s, is_suspect | is_join, rows)
    least_gap_s = max(period_s / 2, jitter_s / 2, min(doubt_s, _SUREST_GAP_S))
    gaps_s = np.zeros(len(rises_s))
    # The longest steps come first, and each gap is taken out of the lags, so that it cannot count for its neighbours.
    for step in sorted(np.flatnonzero(is_suspect).tolist(), key=lambda step: -rises_s[step]):
        before = slice(max(0, step + 1 - rows), step + 1)
        after = slice(step + 1, step + 1 + rows)
        lasting_s = np.median(lags_s[after]) - np.median(lags_s[before])
        if min(lasting_s, rises_s[step]) < least_gap_s or lasting_s < (rises_s[step] - jitter_s) / 2:
            continue
        # The step also holds its own jitter, so the lasting rise is the better measure, unless other loss blurs it.
        is_blurred = lasting_s > rises_s[step] + 2 * (jitter_s + period_s) or abs(lasting_s - rises_s[step]) < doubt_s
        missing_s = rises_s[step] if is_blurred else lasting_s
        gaps_s[step] = missing_s + period_s
        lags_s[step + 1 :] -= missing_s
    return gaps_s


def _wander_s(lags_s: Array, is_left_out: Mask, rows: int) -> float:
    """Return the most that the median lag moves from one block of rows to the next, away from the marked steps."""
    blocks = (len(lags_s) - 1) // rows
    medians_s = np.median(lags_s[: blocks * rows].reshape(blocks, rows), axis=1)
    is_plain = ~np.any(is_left_out[: blocks * rows].reshape(blocks, rows), axis=1)
    moves_s = np.abs(np.diff(medians_s))[is_plain[1:] & is_plain[:-1]]
    return float(moves_s.max(initial=0.0))
