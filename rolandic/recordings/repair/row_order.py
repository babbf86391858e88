"""Finds the rows of a recording that were repeated, swapped or lost on their way."""

import numpy as np

from rolandic.recordings.repair.sampling_rate import is_usual
from rolandic.utils.arrays import Array, Indices, Mask

_FEWEST_LIVE_COLUMNS = 3  # fewer can repeat by chance
_LEAST_ECHOED = 0.02
_LONGEST_ECHO = 8
_MOST_STAND_INS = 0.4


def sound_rows(signal: Array, stamps_s: Array, declared_hz: float | None) -> tuple[Indices | slice, Array, list[str]]:
    """The rows to keep in their true order, their stamps, and what the user should know."""
    if len(stamps_s) != len(signal) or len(signal) < 3:
        return slice(None), stamps_s, []
    rows = np.arange(len(signal))
    if (np.fmax.reduce(signal) > np.fmin.reduce(signal)).sum() >= _FEWEST_LIVE_COLUMNS:
        is_resent = _sent_twice(signal, stamps_s)
        is_echo = _echoed(signal, stamps_s, declared_hz) & ~is_resent
        rows = rows[~(is_resent | is_echo)]
        stamps_s = _evened(stamps_s[rows]) if is_echo.any() else stamps_s[rows]
    warnings = [f"{len(signal) - len(rows)} repeated row(s) are left out."] if len(rows) < len(signal) else []
    if (order := _true_order(stamps_s)) is not None:
        return rows[order], stamps_s[order], [*warnings, "Rows were out of order, and are sorted by their times."]
    return (rows if warnings else slice(None)), stamps_s, warnings


def _evened(stamps_s: Array) -> Array:
    """The times of polls would look like samples lost."""
    steps = np.diff(stamps_s)
    is_small = (steps > 0) & (steps < 3.5 * np.median(steps))
    steps[is_small] = steps[is_small].sum() / max(1, is_small.sum())
    return np.cumsum([stamps_s[0], *steps])


def _sent_twice(signal: Array, stamps_s: Array) -> Mask:
    """Rows with the stamp and the values of an earlier one."""
    is_repeat = np.zeros(len(signal), bool)
    if not (np.diff(stamps_s) > 0).all():
        digests = np.zeros(len(signal))
        for column in range(signal.shape[1]):
            digests += np.nan_to_num(signal[:, column]) * np.sqrt(column + 2.0)
        order = np.lexsort((digests, stamps_s))
        is_repeat[order[1:]] = (np.diff(stamps_s[order]) == 0) & (np.diff(digests[order]) == 0)
        is_repeat &= digests != 0  # runs may be padded alike
    return is_repeat


def _echoed(signal: Array, stamps_s: Array, declared_hz: float | None) -> Mask:
    """A program that polls faster than the device samples writes a sample again, with a new stamp."""
    is_echo: Mask = np.concatenate([[False], (signal[1:] == signal[:-1]).all(axis=1)])
    for start, end in np.flatnonzero(np.diff(is_echo, append=False)).reshape(-1, 2):
        is_echo[start + 1 : end + 1] = end - start <= _LONGEST_ECHO  # any longer is a flat stretch
    span_s = float(np.ptp(stamps_s))
    # At a usual rate, a few echoes rather stand in for lost samples.
    stands_in = span_s > 0 and is_echo.mean() < _MOST_STAND_INS and is_usual(len(signal) / span_s)
    expected = declared_hz * span_s if declared_hz else len(signal) * stands_in
    fits_better = not expected or abs(len(signal) - is_echo.sum() - expected) < abs(len(signal) - expected)
    return is_echo & bool(is_echo.mean() >= _LEAST_ECHOED and fits_better)


def _true_order(stamps_s: Array) -> Indices | None:
    """Only exact stamps can tell: sorted, they are never closer than a sample."""
    if len(stamps_s) < 3 or not (np.diff(stamps_s) < 0).any():
        return None
    order = np.argsort(stamps_s, kind="stable")
    steps = np.diff(stamps_s[order])
    typical = np.median(np.diff(stamps_s))
    return order if typical > 0 and steps.min() > 0.7 * typical else None
