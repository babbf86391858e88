"""Reads a device's sample counter, in a file or a stream, to find and mark the samples that were lost."""

import re

import numpy as np

from rolandic.utils.arrays import Array, Indices

_COUNTER_LABEL = re.compile(
    r"(eeg\.)?((sample|packet|package)[\s_]*)?(index|counter|count|cnt|num(ber)?)", re.IGNORECASE
)
# Of a counter's steps, this share must be the usual one, and this share must go forward by whole steps.
_USUAL_SHARE = 0.5
_FORWARD_SHARE = 0.8
_MOST_ROWS_A_PACKET = 12
_COUNTS_KEPT = 1024  # This holds several cycles of a one-byte counter.


def is_counter_label(label: str) -> bool:
    """Return whether a column of this name may count the device's samples."""
    return bool(_COUNTER_LABEL.fullmatch(label))


def lost_by_counter(counter: Array) -> Indices | None:
    """Return how many rows are missing after each row but the last, or None if these values are not a counter.

    The counter may wrap around. The rows of one packet may share a count, as a Ganglion's and a Muse's do. A count that
    lasts for more rows than usual stands in for the next, as a Daisy's does when half of a sample is lost.
    """
    if len(counter) < 4 or not np.isfinite(counter).all():
        return None
    # These are the last rows of each count, after which the counter steps.
    last_rows = np.flatnonzero(np.diff(counter))
    if len(last_rows) < 3:
        return None
    steps = counter[last_rows + 1].astype(float) - counter[last_rows]
    rows = np.diff(last_rows, prepend=-1)
    step = np.median(steps)
    rows_a_packet = int(np.median(rows))
    if step not in (1, 2) or rows_a_packet > _MOST_ROWS_A_PACKET:
        return None
    is_usual = steps == step
    is_forward = (steps > 0) & (steps % step == 0)
    if is_usual.mean() < _USUAL_SHARE or is_forward.mean() < _FORWARD_SHARE:
        return None
    cycle = float(np.ptp(counter)) + step
    ahead = np.where(steps < 0, steps + cycle, steps)
    # A jump of half a cycle or more is more likely a step back, or a counter that began again, than a loss.
    packets = np.where(ahead < cycle / 2, ahead // step, 0)
    lost: Indices = np.zeros(len(counter) - 1, int)
    missing_rows = packets * rows_a_packet - np.maximum(rows, rows_a_packet)
    lost[last_rows] = np.clip(missing_rows, 0, len(counter))
    return lost if lost.sum() < len(counter) else None


class RunningCounter:
    """Follows a counter from chunk to chunk. Its step and range are worked out from the recent counts."""

    def __init__(self) -> None:
        self._recent: Array = np.empty(0)

    def lost_before_each(self, counts: Array) -> Indices:
        """Return how many samples were lost before each of these rows, as far as the counter tells."""
        known = np.concatenate([self._recent, counts])
        self._recent = known[-_COUNTS_KEPT:]
        with np.errstate(invalid="ignore", over="ignore"):
            is_unbroken = (np.diff(known[-len(counts) - 1 :]) == 1).all()
            lost_after = None if is_unbroken else lost_by_counter(known)
        if lost_after is None:
            return np.zeros(len(counts), int)
        return np.append(0, lost_after)[-len(counts) :]


def with_lost_rows(
    samples: Array, stamps_s: Array, lost_before: Indices, stamp_before_s: float, period_s: float
) -> tuple[Array, Array]:
    """Return a chunk and its stamps, with a row of NaN in the place of each lost sample.

    Lost samples are dated back from the row after them, and not spread over the pause. If a counter has missed
    whole cycles, the rest of the pause is then one step in the stamps, which readers take for a gap.
    """
    if not lost_before.any():
        return samples, stamps_s
    steps = lost_before + 1
    places = np.cumsum(steps) - 1
    completed = np.full((steps.sum(), samples.shape[1]), np.nan, np.result_type(samples, np.float32))
    completed[places] = samples
    # No lost sample is dated before the row that precedes its gap.
    previous_stamps_s = np.append(stamp_before_s, stamps_s)[:-1]
    earlier_s = np.minimum(stamps_s, previous_stamps_s)
    rows_before_next = np.repeat(places, steps) - np.arange(len(completed))
    dated_back_s = np.repeat(stamps_s, steps) - rows_before_next * period_s
    return completed, np.maximum(dated_back_s, np.repeat(earlier_s, steps))
