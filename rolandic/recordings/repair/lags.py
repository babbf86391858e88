"""Tells wrong timestamps from sound ones, by a vote among their neighbours.

A sample's *lag* is its timestamp less the time at which a steady clock would have taken it. The running median of the
lags keeps a lasting step where it is, and drops any excursion that fills under half of its window.

Windows are measured in *strides*, because the rate is not known yet. A stride is the smallest power of two of rows
that usually takes half a second or more. Where samples come in bursts, it spans at least half a burst.
"""

from typing import NamedTuple

import numpy as np

from rolandic.utils.arrays import Array, Indices, Mask, true_runs

#: A vote among this many rows overrules one or two.
FEW_ROWS = 5
#: A step may be a gap if it lasts this many times the longest step that is usual.
SUSPECT_STEPS = 1.5

_STRIDE_S = 0.5
# A timestamp strays if it lies this many of the usual longest steps from that vote.
_STRAY_STEPS = 0.5
# A lag is wrong if it lies this many times further from the median than three quarters of the lags do.
_WRONG_SPREADS = 4
_SLOPE_PAIRS = 20_000


class Vote(NamedTuple):
    """The lags with the wrong ones replaced, their running median, and how far from it a sound lag may lie."""

    lags_s: Array
    medians_s: Array
    tolerance_s: float


def rough_pace(stamps_s: Array) -> tuple[int, float]:
    """Return the rows in a stride, and the time from one row to the next, which in bursts may be off by half."""
    stride = 1
    while True:
        spans_s = stamps_s[stride:] - stamps_s[:-stride]
        forward_s = spans_s[spans_s >= 0]
        span_s = float(np.median(forward_s)) if len(forward_s) else 0.0
        if span_s >= _STRIDE_S or 4 * stride > len(stamps_s):
            return stride, span_s / stride
        stride *= 2


def usual_longest_step_s(steps_s: Array, stride: int) -> float:
    """Return the longest step that most stretches of two strides have. In bursts, it is the time between them."""
    longest_s = np.maximum.reduceat(steps_s, np.arange(0, len(steps_s), 2 * stride))
    # This is a little below the median, so that pauses in half of the stretches do not count as usual.
    return max(0.0, float(np.percentile(longest_s, 40, method="lower")))


def median_period_s(stamps_s: Array, numbers: Indices, is_break: Mask) -> float:
    """Return the median slope between pairs of rows with no break between them (Theil-Sen), or 0 if there is none.

    ``numbers`` count the samples. A pair weighs as much as it is long, since jitter matters less over a long one.
    """
    stretch_of_row = np.concatenate([[0], np.cumsum(is_break)])
    bounds = np.flatnonzero(np.concatenate([[True], is_break, [True]]))
    # The pairs are random because evenly spaced ones could keep step with the bursts.
    random = np.random.default_rng(0)
    first = random.integers(len(stamps_s), size=_SLOPE_PAIRS)
    second = random.integers(bounds[stretch_of_row[first]], bounds[stretch_of_row[first] + 1])
    is_pair = first != second
    if not is_pair.any():
        return 0.0
    samples = (numbers[second] - numbers[first])[is_pair]
    slopes_s = (stamps_s[second] - stamps_s[first])[is_pair] / samples
    return max(0.0, float(np.quantile(slopes_s, 0.5, weights=np.abs(samples), method="inverted_cdf")))


def without_strays(stamps_s: Array) -> Array:
    """Return the timestamps with each replaced that, alone or with one other, lies far from its next neighbours."""
    stride, period_s = rough_pace(stamps_s)
    on_time_s = np.arange(len(stamps_s)) * period_s
    voted_s = on_time_s + running_median(stamps_s - on_time_s, FEW_ROWS, FEW_ROWS)
    tolerance_s = _STRAY_STEPS * usual_longest_step_s(np.diff(voted_s), stride)
    return np.where(np.abs(stamps_s - voted_s) > tolerance_s, voted_s, stamps_s)


def running_median(values: Array, window_rows: int, edge_rows: int) -> Array:
    """Return the median around each value. Beyond each end stands the median of the ``edge_rows`` nearest to it."""
    # SciPy is slow to load, and most files have no timestamps.
    from scipy.ndimage import median_filter

    reach = min(window_rows // 2, len(values))
    ends = np.median(values[:edge_rows]), np.median(values[-edge_rows:])
    padded = np.pad(values, reach, constant_values=ends)
    medians: Array = median_filter(padded, 2 * reach + 1)[reach:-reach]
    return medians


def outvote(lags_s: Array, window_rows: int, edge_rows: int, least_error_s: float, with_stalls: bool) -> Vote:
    """Replace each lag that is further from the running median than ``least_error_s``, and than jitter explains.

    In a *stall*, samples are held up and then come all at once. Stalls are replaced only ``with_stalls``.
    """
    if np.ptp(lags_s) <= least_error_s:
        return Vote(lags_s, lags_s, least_error_s)
    medians_s = running_median(lags_s, window_rows, edge_rows)
    errors_s = np.abs(lags_s - medians_s)
    tolerance_s = max(least_error_s, _WRONG_SPREADS * float(np.percentile(errors_s, 75)))
    is_wrong = errors_s > tolerance_s
    is_leap = np.abs(np.diff(lags_s, prepend=np.inf, append=np.inf)) > tolerance_s / 2
    # An error begins with a leap, and it ends with another or fades, as a stall does. Otherwise it is the median that
    # strays: it cuts the corners of an uneven pace, and errors near a lasting step make it step early or late.
    for start, end in true_runs(is_wrong).tolist():
        has_faded = with_stalls and errors_s[end - 1] < 2 * tolerance_s
        if not is_leap[start] or not (is_leap[end] or has_faded):
            is_wrong[start:end] = False
    return Vote(np.where(is_wrong, medians_s, lags_s), medians_s, tolerance_s)
