"""Places a file's rows and markers in time: it settles the rate, and inserts rows of NaN at gaps and joins.

A *gap* is where samples are missing. A *join* lies between two runs or cut trials, and is a gap too long for the
decoder to fill.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rolandic.dsp.gaps import JOIN_SAMPLES, longest_filled_gap
from rolandic.recordings.contents import Contents, Event, insert_gaps
from rolandic.recordings.repair.clock_fit import Clock, fit_clock
from rolandic.recordings.repair.sampling_rate import best_rate_hz, check_given_rate, periodic_loss_warning, settle_rate
from rolandic.recordings.repair.timestamps import LARGEST_TIMESTAMP, Timestamps
from rolandic.utils.arrays import Array, Indices, Mask

# These bound the rows of NaN that are inserted, so that false timestamps cannot exhaust the memory.
_LONGEST_GAP_S = 60.0
_HIGHEST_BUDGETED_RATE_HZ = 2048
_SHORTENED_GAP_SAMPLES = 3

# If every marker of a source is further than this from the EEG, the two were stamped by different clocks.
_OTHER_CLOCK_S = 60.0
# Markers may step back by this much without a jump, and a clock that returns this near to its start begins again.
_SAME_TIME_S = 1.0
# A cue that is off by less than this does no harm to a trial of several seconds.
_NOTABLE_DOUBT_S = 0.4


class TimedMarker(NamedTuple):
    """A marker with a timestamp, which is yet to be placed on a row."""

    time_s: float
    marker: str
    duration_s: float = 0.0


def place_in_time(
    contents: Contents,
    stamps: Timestamps | None,
    given_hz: float | None,
    markers: Mapping[str, Sequence[TimedMarker]] | None = None,
    trial_starts: Sequence[int] = (),
    counted_lost: Indices | None = None,
) -> None:
    """Settle the contents' rate, insert rows of NaN at gaps and joins, and add the markers as events.

    ``given_hz`` is ``--rate``. ``markers`` are listed by the name of their source, which is used in warnings.
    ``trial_starts`` are the rows at which cut trials start. ``counted_lost`` is how many samples a counter says are
    missing after each row but the last.
    """
    is_join = stamps.is_jump.copy() if stamps else np.zeros(max(0, len(contents.signal) - 1), bool)
    is_join[[row - 1 for row in trial_starts if row]] = True

    missing = np.zeros(len(is_join), int) if counted_lost is None else counted_lost
    clock = None
    if stamps:
        contents.warnings += stamps.warnings
        clock = fit_clock(stamps.raw_s + stamps.shifts_s, is_join, missing, given_hz or contents.rate_hz)
        _settle_rate(contents, clock, is_join, given_hz, has_counter=counted_lost is not None)
        # Exact timestamps show every loss themselves, and are trusted over a counter.
        by_counter = 0 if clock.is_exact else missing
        missing = by_counter + _missing_samples(clock, contents.rate_hz or 0.0)
    missing = np.where(is_join, JOIN_SAMPLES, missing)
    new_rows = insert_gaps(contents, _within_memory(missing, contents.rate_hz or 0.0))

    if stamps and clock and markers:
        for source, timed in markers.items():
            contents.events += _as_events(timed, source, stamps, clock, new_rows, contents)
    if is_join.any() and not trial_starts:
        _number_runs(contents, new_rows[1:][is_join].tolist())


def _settle_rate(contents: Contents, clock: Clock, is_join: Mask, given_hz: float | None, has_counter: bool) -> None:
    """Set the contents' rate to the one that the file itself tells, and warn if the rate to be used is in doubt."""
    if not clock.rate_hz:
        return
    is_declared = bool(contents.rate_hz)
    best_hz = None if has_counter or clock.is_exact else best_rate_hz(clock.stamps_s)
    contents.rate_hz, warning = settle_rate(contents.rate_hz, clock.rate_hz, best_hz)
    if given_hz:
        warning = check_given_rate(given_hz, clock.rate_hz)
    elif clock.is_exact and not is_declared:
        warning = warning or periodic_loss_warning(clock.rate_hz, clock.gaps_s[~is_join])
    if warning:
        contents.warnings.append(warning)


def _missing_samples(clock: Clock, rate_hz: float) -> Indices:
    """Return how many samples the clock's gaps lack, for each step from one row to the next."""
    # The second bound keeps an absurd rate from overflowing the integers.
    samples = np.minimum(np.minimum(clock.gaps_s, _LONGEST_GAP_S) * rate_hz, 2**31)
    return np.where(clock.gaps_s > 0, np.maximum(1, samples.round().astype(int) - 1), 0)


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


def _as_events(
    markers: Sequence[TimedMarker], source: str, stamps: Timestamps, clock: Clock, new_rows: Indices, contents: Contents
) -> list[Event]:
    """Return one source's markers as events on their nearest rows, and warn of those that cannot be placed.

    ``new_rows`` is the row of each timestamp, once the gaps are inserted.
    """
    markers = [each for each in markers if abs(each.time_s) < LARGEST_TIMESTAMP]
    if not markers:
        return []
    times_s = np.array([each.time_s for each in markers])
    first_s = clock.stamps_s[0]
    last_s = clock.stamps_s[-1]
    apart_s = np.abs(times_s - np.clip(times_s, stamps.raw_s.min(), last_s)).min()
    if apart_s > _OTHER_CLOCK_S:
        contents.warnings.append(
            f"The clocks of the EEG and of the markers in {source} differ, by about {apart_s:,.0f} s, so those "
            f"{len(markers)} cannot be placed. Record again with both stamped by LSL's local_clock()."
        )
        return []
    if clock.doubt_s > _NOTABLE_DOUBT_S:
        contents.warnings.append(
            f"The EEG was stamped in long bursts, so the markers in {source} may be off by {clock.doubt_s:.1f} s."
        )
    if stamps.is_jump.any():
        times_s = _on_steady_clock(times_s, source, stamps, contents.warnings)
    rate_hz = contents.rate_hz or 0.0
    # A marker before or after the signal must stay outside it, and `interp` alone would move it to the edge.
    outside_s = times_s - np.clip(times_s, first_s, last_s)
    samples = np.interp(times_s, clock.stamps_s, new_rows) + outside_s * rate_hz
    return [
        Event(round(sample), each.marker, each.duration_s * rate_hz)
        for sample, each in zip(samples.tolist(), markers, strict=True)
        if np.isfinite(sample)
    ]


def _on_steady_clock(times_s: Array, source: str, stamps: Timestamps, warnings: list[str]) -> Array:
    """Return the markers' times on the steady clock of EEG that jumps back, or NaN where they are ambiguous."""
    # The jumps divide the EEG into parts, and the markers' own jumps divide the markers.
    first_rows = [0, *stamps.restarts.tolist()]
    marker_parts = np.concatenate([[0], np.cumsum(np.diff(times_s) < -_SAME_TIME_S)])
    marker_jumps = marker_parts[-1]
    if marker_jumps == len(stamps.restarts):
        # The markers jump as often as the EEG, so each is shifted like the part of the EEG that it belongs to.
        shifted_s: Array = times_s + stamps.shifts_s[first_rows][marker_parts]
        return shifted_s

    eeg_begins_again = (stamps.raw_s[stamps.restarts] < stamps.raw_s[0] + _SAME_TIME_S).any()
    if not marker_jumps and not eeg_begins_again:
        warnings.append(f"The markers in {source} do not jump back with the EEG, which is taken to have run on.")
        return times_s

    first_part_end_s = stamps.raw_s[stamps.restarts[0] - 1]
    is_placed = (marker_parts == 0) & (times_s <= first_part_end_s)
    if not is_placed.all():
        warnings.append(f"{(~is_placed).sum()} marker(s) in {source} come after time jumps back, and cannot be placed.")
    return np.where(is_placed, times_s, np.nan)
