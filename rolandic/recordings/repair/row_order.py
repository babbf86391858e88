"""Drops the rows of a recording that were written twice, and sorts those that arrived out of order.

A row is repeated in one of two ways. A *resent* row has the timestamp and the values of an earlier one, as when
a block is transmitted again. An *echo* has the values of the row before it but a new timestamp, as when a program
polls faster than the device samples.
"""

import numpy as np

from rolandic.recordings.repair.sampling_rate import is_usual
from rolandic.utils.arrays import Array, Indices, Mask, true_runs

# With fewer columns that vary, two rows can be equal by chance.
_FEWEST_VARYING_COLUMNS = 3
# Echoes are dropped only if they make up at least this share of the rows.
_LEAST_ECHO_SHARE = 0.02
# More equal rows than this in a row are a flat stretch of signal, and not echoes.
_LONGEST_ECHO = 8
# Up to this share of the rows may be echoes that a device sent in place of lost samples.
_MOST_STAND_IN_SHARE = 0.4
# A step between timestamps of up to this many median steps is jitter from polling, and not a gap.
_LONGEST_JITTER_STEPS = 3.5
# Sorted timestamps are exact if no two are closer than this share of the median step.
_SMALLEST_EXACT_STEP = 0.7
# A step of more than this many median steps leaves a hole.
_LARGEST_EXACT_STEP = 1.5


def sound_rows(signal: Array, stamps_s: Array, declared_hz: float | None) -> tuple[Indices | slice, Array, list[str]]:
    """Return the rows to keep in their true order, their timestamps, and a warning for each repair.

    If nothing needs repair, the rows are ``slice(None)``, so that indexing with them copies nothing.
    """
    if len(stamps_s) != len(signal) or len(signal) < 3:
        return slice(None), stamps_s, []
    rows = np.arange(len(signal))
    warnings = []
    is_varying = np.fmax.reduce(signal) > np.fmin.reduce(signal)
    if is_varying.sum() >= _FEWEST_VARYING_COLUMNS:
        is_resent = _resent_rows(signal, stamps_s)
        is_echo = _echoed_rows(signal, stamps_s, declared_hz) & ~is_resent
        rows = rows[~(is_resent | is_echo)]
        stamps_s = stamps_s[rows]
        if is_echo.any():
            stamps_s = _evenly_spaced(stamps_s)
    if len(rows) < len(signal):
        warnings.append(f"{len(signal) - len(rows)} repeated row(s) are left out.")
    order = _true_order(stamps_s)
    if order is not None:
        rows = rows[order]
        stamps_s = stamps_s[order]
        warnings.append("Rows were out of order, and are sorted by their times.")
    if not warnings:
        return slice(None), stamps_s, []
    return rows, stamps_s, warnings


def _evenly_spaced(stamps_s: Array) -> Array:
    """Return the timestamps with their small steps made equal, and their gaps and jumps kept.

    Without its echoes a polled signal steps by one poll or by several, and the longer steps would look like loss.
    """
    steps = np.diff(stamps_s)
    is_small = (steps > 0) & (steps < _LONGEST_JITTER_STEPS * np.median(steps))
    steps[is_small] = steps[is_small].sum() / max(1, is_small.sum())
    return np.cumsum([stamps_s[0], *steps])


def _resent_rows(signal: Array, stamps_s: Array) -> Mask:
    """Return which rows have the timestamp and the values of an earlier row."""
    is_resent = np.zeros(len(signal), bool)
    if (np.diff(stamps_s) > 0).all():
        return is_resent
    # A weighted sum serves as a hash of each row. With square roots as weights, different rows rarely collide.
    hashes = np.zeros(len(signal))
    for column in range(signal.shape[1]):
        hashes += np.nan_to_num(signal[:, column]) * np.sqrt(column + 2.0)
    order = np.lexsort((hashes, stamps_s))
    is_resent[order[1:]] = (np.diff(stamps_s[order]) == 0) & (np.diff(hashes[order]) == 0)
    # Flat stretches are kept. Their rows are equal anyway, and they share timestamps in a burst or in two padded runs.
    is_resent &= ~_flat_rows(np.diff(hashes) == 0) & (hashes != 0)
    return is_resent


def _flat_rows(equals_previous: Mask) -> Mask:
    """Return which rows lie in a stretch of equal ones that is too long for echoes. The argument lacks row 0."""
    is_flat = np.zeros(len(equals_previous) + 1, bool)
    for first, last in true_runs(equals_previous).tolist():
        if last - first > _LONGEST_ECHO:
            is_flat[first : last + 1] = True
    return is_flat


def _echoed_rows(signal: Array, stamps_s: Array, declared_hz: float | None) -> Mask:
    """Return which rows are echoes to drop. None are if they are rare, or if the rate fits better with them."""
    equals_previous = (signal[1:] == signal[:-1]).all(axis=1)
    is_echo: Mask = np.concatenate([[False], equals_previous]) & ~_flat_rows(equals_previous)

    span_s = float(np.ptp(stamps_s))
    # If the rows come at a usual rate as they are, the echoes probably stand in for lost samples.
    are_stand_ins = span_s > 0 and is_echo.mean() < _MOST_STAND_IN_SHARE and is_usual(len(signal) / span_s)
    if declared_hz:
        expected_rows = declared_hz * span_s
    elif are_stand_ins:
        expected_rows = len(signal)
    else:
        expected_rows = 0  # Nothing tells how many rows there should be.
    error_with_echoes = abs(len(signal) - expected_rows)
    error_without_echoes = abs(len(signal) - is_echo.sum() - expected_rows)
    is_better_without = not expected_rows or error_without_echoes < error_with_echoes
    if is_echo.mean() >= _LEAST_ECHO_SHARE and is_better_without:
        return is_echo
    return np.zeros(len(signal), bool)


def _true_order(stamps_s: Array) -> Indices | None:
    """Return the order that sorts the rows by time, or None if they are to stay as they are.

    Only exact timestamps can show that rows were swapped. Those that jitter also step back, but when they are
    sorted, some lie much closer together than one sample. Rows with wild timestamps fit nowhere else, and sorting
    would only leave a hole where they were.
    """
    if len(stamps_s) < 3 or not (np.diff(stamps_s) < 0).any():
        return None
    order = np.argsort(stamps_s, kind="stable")
    sorted_steps_s = np.diff(stamps_s[order])
    median_step_s = np.median(np.diff(stamps_s))
    if not (median_step_s > 0 and sorted_steps_s.min() > _SMALLEST_EXACT_STEP * median_step_s):
        return None
    new_steps_s = sorted_steps_s[np.diff(order) != 1]
    closes_holes = np.median(new_steps_s) < _LARGEST_EXACT_STEP * median_step_s
    return order if closes_holes else None
