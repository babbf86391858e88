"""Uses a file's time stamps to find its rate, its gaps and joins, and the place of its markers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rolandic.dsp.gaps import JOIN_SAMPLES, longest_filled_gap
from rolandic.recordings.contents import Contents, Event, spread
from rolandic.recordings.repair.sampling_rate import best_rate_hz, settle_rate
from rolandic.utils.arrays import Array, Indices, Mask

_GAP_S = 1.0  # wireless headsets pause for up to half of this without losing anything
_EXACT_GAP_SAMPLES = 1.5
_EVEN_GAP_SAMPLES = 3.5
_SHORTEST_BLANK = 3
_LONGEST_BLANK_S = _OTHER_CLOCK_S = 60.0


class TimedMarker(NamedTuple):
    time_s: float
    marker: str
    duration_s: float = 0.0


class Stamps:
    """One for each row. ``steady_s`` runs on where they jump back, and never falls."""

    def __init__(self, stamps_s: Array) -> None:
        self.raw_s = _without_outliers(stamps_s)
        steps = np.diff(self.raw_s)
        self.gap_s = _gap_threshold_s(steps)
        self.is_jump: Mask = steps < -self.gap_s
        self.shifts_s = np.concatenate([[0], np.cumsum(np.where(self.is_jump, np.median(steps) - steps, 0))])
        # A sample cannot have been taken after a later one was stamped.
        self.steady_s = np.minimum.accumulate((self.raw_s + self.shifts_s)[::-1])[::-1]

    @classmethod
    def of(cls, stamps_s: Array) -> "Stamps | None":
        """None where they tell nothing."""
        known = np.flatnonzero(np.abs(stamps_s) < 1e19)
        if len(known) < 2 or not np.ptp(stamps_s[known]):
            return None
        return cls(np.interp(np.arange(len(stamps_s)), known, stamps_s[known]))

    @property
    def restarts(self) -> Indices:
        """The rows before which time jumps back."""
        return np.flatnonzero(self.is_jump) + 1


def place_in_time(
    contents: Contents,
    stamps: Stamps | None,
    markers: Mapping[str, Sequence[TimedMarker]] | None = None,
    cuts: Sequence[int] = (),
    counted_lost: Indices | None = None,
) -> None:
    """Settle the rate, make room for gaps and joins, and add each source's ``markers``.

    ``cuts`` are the rows at which cut trials start. ``counted_lost`` is what a counter says is missing after each row.
    """
    is_join = stamps.is_jump.copy() if stamps else np.zeros(max(0, len(contents.signal) - 1), bool)
    is_join[[row - 1 for row in cuts if row]] = True
    # Even stamps show every loss themselves.
    is_counted = counted_lost is not None and not (stamps and stamps.gap_s < _GAP_S)
    missing = counted_lost if counted_lost is not None and is_counted else np.zeros(len(is_join), int)
    if stamps:
        missing = _missing_by_stamps(contents, stamps, is_join, missing, is_counted)
    missing = np.where(is_join, JOIN_SAMPLES, missing)
    places = spread(contents, _within_memory(missing, contents.rate_hz or 0.0))
    for source, timed in (markers or {}).items() if stamps else ():
        assert stamps
        contents.events += _placed(timed, source, stamps, places, contents)
    if is_join.any() and not cuts:
        contents.run_starts = starts = places[1:][is_join].tolist()
        contents.events = [replace(e, run=int(np.searchsorted(starts, e.sample, "right"))) for e in contents.events]
        contents.warnings.append(f"Time jumps back {len(starts)} time(s). The parts are runs; no window spans a join.")


def _within_memory(missing: Indices, rate_hz: float) -> Indices:
    """Shorten the gaps of a file that would be mostly gaps, at first only so far that none can be filled."""
    most_missing = len(missing) + _LONGEST_BLANK_S * min(rate_hz, 2048)
    for longest in (max(_SHORTEST_BLANK, longest_filled_gap(rate_hz) + 1), _SHORTEST_BLANK):
        if missing.sum() > most_missing:
            missing = np.minimum(missing, longest)
    return missing


def _missing_by_stamps(
    contents: Contents, stamps: Stamps, is_join: Mask, counted: Indices, is_counted: bool
) -> Indices:
    steps = np.diff(stamps.steady_s)
    is_gap = (steps > stamps.gap_s) & ~is_join
    unbroken = ~is_gap & ~is_join
    if steps[unbroken].sum() <= 0:
        return counted
    best_hz = None if is_counted or stamps.gap_s < _GAP_S else best_rate_hz(stamps.steady_s)
    measured_hz = float((1 + counted[unbroken]).sum() / steps[unbroken].sum())
    contents.rate_hz, warning = settle_rate(contents.rate_hz, measured_hz, best_hz)
    contents.warnings += [warning] if warning else []
    lengths = np.minimum(np.minimum(steps, _LONGEST_BLANK_S) * contents.rate_hz, 2**31).round().astype(int) - 1
    return np.where(is_gap, np.maximum(1, lengths), counted)


def _without_outliers(stamps_s: Array) -> Array:
    """A stamp or two that are far from their neighbours are wrong by themselves."""
    if len(stamps_s) < 5 or not (np.diff(stamps_s) < -_GAP_S).any():
        return stamps_s
    medians = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(stamps_s, 2, "reflect"), 5), axis=1)
    sound = np.flatnonzero(np.abs(stamps_s - medians) < _GAP_S)
    return np.interp(np.arange(len(stamps_s)), sound, stamps_s[sound]) if len(sound) else stamps_s


def _gap_threshold_s(steps: Array) -> float:
    """Exact stamps step by whole samples, and never make up for a late one."""
    low, typical, high = np.percentile(steps, [1, 50, 99])
    if not 0 < typical < _GAP_S / _EVEN_GAP_SAMPLES:
        return _GAP_S
    samples = steps[np.abs(steps) < _GAP_S] / typical
    is_whole = (np.abs(samples - samples.round()) < 0.3).mean() > 0.99
    if is_whole and (samples < 0.5).sum() <= 0.2 * (samples > _EXACT_GAP_SAMPLES).sum():
        return float(_EXACT_GAP_SAMPLES * typical)
    return float(_EVEN_GAP_SAMPLES * typical) if high - low < 0.5 * typical else _GAP_S


def _placed(
    markers: Sequence[TimedMarker], source: str, stamps: Stamps, places: Indices, contents: Contents
) -> list[Event]:
    markers = [each for each in markers if abs(each.time_s) < 1e19]
    times_s = np.array([each.time_s for each in markers])
    first_s, last_s = stamps.steady_s[[0, -1]]
    if not markers:
        return []
    if (apart_s := np.abs(times_s - np.clip(times_s, stamps.raw_s.min(), last_s)).min()) > _OTHER_CLOCK_S:
        contents.warnings.append(
            f"The clocks of the EEG and of the markers in {source} differ, by about {apart_s:,.0f} s, so those "
            f"{len(markers)} cannot be placed. Record again with both stamped by LSL's local_clock()."
        )
        return []
    if stamps.is_jump.any():
        times_s = _across_jumps(times_s, source, stamps, contents.warnings)
    rate_hz = contents.rate_hz or 0.0
    samples = np.interp(times_s, stamps.steady_s, places) + (times_s - np.clip(times_s, first_s, last_s)) * rate_hz
    return [
        Event(round(sample), each.marker, each.duration_s * rate_hz)
        for sample, each in zip(samples.tolist(), markers, strict=True)
        if np.isfinite(sample)
    ]


def _across_jumps(times_s: Array, source: str, stamps: Stamps, warnings: list[str]) -> Array:
    """The markers' times on the steady clock, or NaN where nothing tells them."""
    starts = [0, *stamps.restarts.tolist()]
    ends_s = stamps.raw_s[[*(stamps.restarts - 1).tolist(), -1]]
    parts = np.concatenate([[0], np.cumsum(np.diff(times_s) < -_GAP_S)])
    if parts[-1] == len(starts) - 1:  # they jump with the EEG
        shifted: Array = times_s + stamps.shifts_s[starts][parts]
        return shifted
    began_again = np.flatnonzero(stamps.raw_s[starts[1:]] < stamps.raw_s[0] + _GAP_S)
    if not parts.any() and not len(began_again):
        warnings.append(f"The markers in {source} do not jump back with the EEG, which is taken to have run on.")
        return times_s
    is_placed = (parts == 0) & (times_s <= ends_s[0])
    if not is_placed.all():
        warnings.append(f"{(~is_placed).sum()} marker(s) in {source} come after time jumps back, and cannot be placed.")
    return np.where(is_placed, times_s, np.nan)
