"""Uses a file's timestamps to find its sampling rate, its gaps and joins, and the rows of its markers.

How much timestamps can tell depends on how they were made:

- *Exact* ones come from the device's clock and step by whole samples, so they show every lost sample.
- *Even* ones jitter a little, and show the loss of a few samples in a row.
- *Irregular* ones are times of arrival, often in bursts, and show only a pause of over a second. Shorter losses
  are found by a sample counter if there is one, and otherwise only lower the measured rate.

A step forward that is longer than these allow is a *gap*. A step back of that size is a *jump*: the clock was reset,
or two runs were pasted together. A jump becomes a join, which is a gap too long for the decoder to fill.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rolandic.dsp.gaps import JOIN_SAMPLES, longest_filled_gap
from rolandic.recordings.contents import Contents, Event, insert_gaps
from rolandic.recordings.repair.sampling_rate import best_rate_hz, settle_rate
from rolandic.utils.arrays import Array, Indices, Mask

# A longer step than these is a gap, for each of the three kinds of timestamps.
_EXACT_GAP_SAMPLES = 1.5
_EVEN_GAP_SAMPLES = 3.5
_IRREGULAR_GAP_S = 1.0  # Wireless headsets pause for up to half of this without losing anything.

# These bound the rows of NaN that are inserted, so that false timestamps cannot exhaust the memory.
_LONGEST_GAP_S = 60.0
_HIGHEST_BUDGETED_RATE_HZ = 2048
_SHORTENED_GAP_SAMPLES = 3

# If every marker of a source is further than this from the EEG, the two were stamped by different clocks.
_OTHER_CLOCK_S = 60.0
# A larger value is damage. Even Unix time in nanoseconds stays below it.
_LARGEST_TIMESTAMP = 1e19


class TimedMarker(NamedTuple):
    """A marker with a timestamp, which is yet to be placed on a row."""

    time_s: float
    marker: str
    duration_s: float = 0.0


class Timestamps:
    """The timestamp of each row, and what follows from them. Get one from `Timestamps.of`."""

    def __init__(self, stamps_s: Array) -> None:
        #: The timestamps as the file has them, apart from single outliers.
        self.raw_s = _without_outliers(stamps_s)
        steps_s = np.diff(self.raw_s)
        #: A longer step is a gap, or a jump if it goes back.
        self.gap_s = _gap_threshold_s(steps_s)
        #: For each step, whether it jumps back.
        self.is_jump: Mask = steps_s < -self.gap_s
        jump_sizes_s = np.where(self.is_jump, np.median(steps_s) - steps_s, 0)
        #: What must be added to each timestamp to undo the jumps before it.
        self.shifts_s = np.concatenate([[0], np.cumsum(jump_sizes_s)])
        #: The timestamps on a clock that runs on at each jump and never falls. Each is lowered to the earliest
        #: that follows it, because a sample cannot have been taken after a later one was stamped.
        self.steady_s = np.minimum.accumulate((self.raw_s + self.shifts_s)[::-1])[::-1]

    @classmethod
    def of(cls, stamps_s: Array) -> "Timestamps | None":
        """Return the timestamps with the missing ones interpolated, or None if they are absent or all equal."""
        known = np.flatnonzero(np.abs(stamps_s) < _LARGEST_TIMESTAMP)
        if len(known) < 2 or not np.ptp(stamps_s[known]):
            return None
        return cls(np.interp(np.arange(len(stamps_s)), known, stamps_s[known]))

    @property
    def restarts(self) -> Indices:
        """The first row after each jump."""
        return np.flatnonzero(self.is_jump) + 1

    @property
    def show_losses(self) -> bool:
        """Whether they are exact or even, so that lost samples leave a gap in them."""
        return self.gap_s < _IRREGULAR_GAP_S


def place_in_time(
    contents: Contents,
    stamps: Timestamps | None,
    markers: Mapping[str, Sequence[TimedMarker]] | None = None,
    trial_starts: Sequence[int] = (),
    counted_lost: Indices | None = None,
) -> None:
    """Settle the contents' rate, insert rows of NaN at gaps and joins, and add the markers as events.

    ``markers`` are listed by the name of their source, which is used in warnings. ``trial_starts`` are the rows at
    which cut trials start. ``counted_lost`` is how many samples a counter says are missing after each row but the last.
    """
    is_join = stamps.is_jump.copy() if stamps else np.zeros(max(0, len(contents.signal) - 1), bool)
    is_join[[row - 1 for row in trial_starts if row]] = True

    if stamps and stamps.show_losses:
        counted_lost = None  # These timestamps show the losses themselves.
    missing = np.zeros(len(is_join), int) if counted_lost is None else counted_lost
    if stamps:
        missing = _settle_rate_and_gaps(contents, stamps, is_join, missing, has_counter=counted_lost is not None)
    missing = np.where(is_join, JOIN_SAMPLES, missing)
    new_rows = insert_gaps(contents, _within_memory(missing, contents.rate_hz or 0.0))

    if stamps and markers:
        for source, timed in markers.items():
            contents.events += _as_events(timed, source, stamps, new_rows, contents)
    if is_join.any() and not trial_starts:
        _number_runs(contents, new_rows[1:][is_join].tolist())


def _number_runs(contents: Contents, starts: list[int]) -> None:
    """Treat the parts between jumps as runs. ``starts`` are the first rows of all but the first."""
    contents.run_starts = starts
    contents.events = [
        replace(event, run=int(np.searchsorted(starts, event.sample, "right"))) for event in contents.events
    ]
    contents.warnings.append(f"Time jumps back {len(starts)} time(s). The parts are runs; no window spans a join.")


def _within_memory(missing: Indices, rate_hz: float) -> Indices:
    """Return the gaps' lengths, shortened if the recording would be mostly gaps.

    At first they stay too long for the decoder to fill. Only if that is not enough are they cut to a few samples.
    """
    most_missing = len(missing) + _LONGEST_GAP_S * min(rate_hz, _HIGHEST_BUDGETED_RATE_HZ)
    shortest_unfilled = max(_SHORTENED_GAP_SAMPLES, longest_filled_gap(rate_hz) + 1)
    for longest in (shortest_unfilled, _SHORTENED_GAP_SAMPLES):
        if missing.sum() > most_missing:
            missing = np.minimum(missing, longest)
    return missing


def _settle_rate_and_gaps(
    contents: Contents, stamps: Timestamps, is_join: Mask, counted_lost: Indices, has_counter: bool
) -> Indices:
    """Set the contents' rate from the steps without a gap, and return how many samples are missing in each step."""
    steps_s = np.diff(stamps.steady_s)
    is_gap = (steps_s > stamps.gap_s) & ~is_join
    is_unbroken = ~is_gap & ~is_join
    unbroken_s = steps_s[is_unbroken].sum()
    if unbroken_s <= 0:
        return counted_lost
    are_losses_known = has_counter or stamps.show_losses
    best_hz = None if are_losses_known else best_rate_hz(stamps.steady_s)
    measured_hz = float((1 + counted_lost[is_unbroken]).sum() / unbroken_s)
    rate_hz, warning = settle_rate(contents.rate_hz, measured_hz, best_hz)
    contents.rate_hz = rate_hz
    if warning:
        contents.warnings.append(warning)
    # The second bound keeps an absurd rate from overflowing the integers.
    steps_in_samples = np.minimum(np.minimum(steps_s, _LONGEST_GAP_S) * rate_hz, 2**31)
    gap_lengths = steps_in_samples.round().astype(int) - 1
    return np.where(is_gap, np.maximum(1, gap_lengths), counted_lost)


def _without_outliers(stamps_s: Array) -> Array:
    """Return the timestamps with those interpolated that are far from the median of the five around them.

    One or two such timestamps in a row are wrong by themselves, and no sign of a gap or a jump.
    """
    if len(stamps_s) < 5 or not (np.diff(stamps_s) < -_IRREGULAR_GAP_S).any():
        return stamps_s
    neighbourhoods = np.lib.stride_tricks.sliding_window_view(np.pad(stamps_s, 2, "reflect"), 5)
    medians_s = np.median(neighbourhoods, axis=1)
    sound = np.flatnonzero(np.abs(stamps_s - medians_s) < _IRREGULAR_GAP_S)
    if not len(sound):
        return stamps_s
    return np.interp(np.arange(len(stamps_s)), sound, stamps_s[sound])


def _gap_threshold_s(steps_s: Array) -> float:
    """Return the longest step that is not a gap, by whether the timestamps are exact, even or irregular."""
    low_s, median_s, high_s = np.percentile(steps_s, [1, 50, 99])
    if not 0 < median_s < _IRREGULAR_GAP_S / _EVEN_GAP_SAMPLES:
        return _IRREGULAR_GAP_S
    samples = steps_s[np.abs(steps_s) < _IRREGULAR_GAP_S] / median_s
    # Exact timestamps nearly always step by about a whole number of samples.
    are_whole = (np.abs(samples - samples.round()) < 0.3).mean() > 0.99
    # They also do not catch up. If short steps make up for the long ones, samples were late and not lost.
    short_steps = (samples < 0.5).sum()
    long_steps = (samples > _EXACT_GAP_SAMPLES).sum()
    if are_whole and short_steps <= 0.2 * long_steps:
        return float(_EXACT_GAP_SAMPLES * median_s)
    # Even timestamps have nearly all their steps within a range of half a sample.
    if high_s - low_s < 0.5 * median_s:
        return float(_EVEN_GAP_SAMPLES * median_s)
    return _IRREGULAR_GAP_S


def _as_events(
    markers: Sequence[TimedMarker], source: str, stamps: Timestamps, new_rows: Indices, contents: Contents
) -> list[Event]:
    """Return one source's markers as events on their nearest rows, and warn of those that cannot be placed.

    ``new_rows`` is the row of each timestamp, once the gaps are inserted.
    """
    markers = [each for each in markers if abs(each.time_s) < _LARGEST_TIMESTAMP]
    if not markers:
        return []
    times_s = np.array([each.time_s for each in markers])
    first_s = stamps.steady_s[0]
    last_s = stamps.steady_s[-1]
    apart_s = np.abs(times_s - np.clip(times_s, stamps.raw_s.min(), last_s)).min()
    if apart_s > _OTHER_CLOCK_S:
        contents.warnings.append(
            f"The clocks of the EEG and of the markers in {source} differ, by about {apart_s:,.0f} s, so those "
            f"{len(markers)} cannot be placed. Record again with both stamped by LSL's local_clock()."
        )
        return []
    if stamps.is_jump.any():
        times_s = _on_steady_clock(times_s, source, stamps, contents.warnings)
    rate_hz = contents.rate_hz or 0.0
    # A marker before or after the signal must stay outside it, and `interp` alone would move it to the edge.
    outside_s = times_s - np.clip(times_s, first_s, last_s)
    samples = np.interp(times_s, stamps.steady_s, new_rows) + outside_s * rate_hz
    return [
        Event(round(sample), each.marker, each.duration_s * rate_hz)
        for sample, each in zip(samples.tolist(), markers, strict=True)
        if np.isfinite(sample)
    ]


def _on_steady_clock(times_s: Array, source: str, stamps: Timestamps, warnings: list[str]) -> Array:
    """Return the markers' times on the steady clock of EEG that jumps back, or NaN where they are ambiguous."""
    # The jumps divide the EEG into parts, and the markers' own jumps divide the markers.
    first_rows = [0, *stamps.restarts.tolist()]
    marker_parts = np.concatenate([[0], np.cumsum(np.diff(times_s) < -_IRREGULAR_GAP_S)])
    marker_jumps = marker_parts[-1]
    if marker_jumps == len(stamps.restarts):
        # The markers jump as often as the EEG, so each is shifted like the part of the EEG that it belongs to.
        shifted_s: Array = times_s + stamps.shifts_s[first_rows][marker_parts]
        return shifted_s

    eeg_begins_again = (stamps.raw_s[stamps.restarts] < stamps.raw_s[0] + _IRREGULAR_GAP_S).any()
    if not marker_jumps and not eeg_begins_again:
        warnings.append(f"The markers in {source} do not jump back with the EEG, which is taken to have run on.")
        return times_s

    first_part_end_s = stamps.raw_s[stamps.restarts[0] - 1]
    is_placed = (marker_parts == 0) & (times_s <= first_part_end_s)
    if not is_placed.all():
        warnings.append(f"{(~is_placed).sum()} marker(s) in {source} come after time jumps back, and cannot be placed.")
    return np.where(is_placed, times_s, np.nan)
