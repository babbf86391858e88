"""Turns what a file holds into a `Recording`: names, units, markers and damage."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rolandic.dsp.gaps import LONGEST_FILLED_S, longest_filled_gap
from rolandic.eeg.column_kinds import counting_columns
from rolandic.eeg.column_layout import Layout
from rolandic.eeg.markers import GAP_MARKERS, JOIN_MARKERS
from rolandic.eeg.source_options import Clues, Declared, SourceOptions
from rolandic.eeg.units import microvolt_scale
from rolandic.errors import RecordingError
from rolandic.recordings.contents import Contents
from rolandic.recordings.recording import Cue, Recording
from rolandic.recordings.repair.cue_classes import with_classes
from rolandic.recordings.repair.cue_columns import trigger_events, with_lesser
from rolandic.utils.arrays import Array, Mask, true_runs
from rolandic.utils.limits import check_source
from rolandic.utils.text import listing

_PROBE_SAMPLES = 1000
_STUCK_SHARE = 0.9
_JOIN_REACH_S = 0.5


def mend(contents: Contents, name: str, options: SourceOptions, path: Path | None = None) -> Recording:
    if len(contents.signal) < 2:
        raise RecordingError(f"{name} holds no signal.", "Check that the file was copied whole.")
    _blank_marked_gaps(contents, options.rate_hz or contents.rate_hz or 0.0)
    is_stuck, is_counter = _survey(contents.signal)
    counters = np.flatnonzero(is_counter).tolist()
    clues = Clues(contents.types, contents.stream_type, contents.source_id, counters, contents.units)
    fixes, layout = options.settle(Declared(tuple(contents.labels), contents.rate_hz, contents.unit), clues)
    rate_hz = fixes.rate_hz or contents.rate_hz
    if not rate_hz:
        raise RecordingError(f"{name} does not say at what rate it was sampled.", "Give it with --rate.")
    check_source(name, len(contents.labels), rate_hz, len(contents.signal))
    warnings = [*contents.warnings, *layout.warnings]
    _read_triggers(contents, layout, name, options)

    eeg = {label: column for label, column in layout.eeg.items() if not is_counter[column]}
    if not eeg:
        warnings.append(f"No EEG channel among {listing(contents.labels)}; --channel-names names them.")
    flat = tuple(label for label, column in eeg.items() if is_stuck[column])
    bad = tuple(label for label, column in eeg.items() if column in contents.bad_columns and label not in flat)
    for why, labels in (("Flat or railed", flat), ("Marked as bad", bad)):
        warnings += [f"{why}, so not used for training: {listing(labels)}."] if labels else []

    signal = _select(contents.signal, [*eeg.values(), *layout.eog.values()])
    scale, unit_warning = microvolt_scale(signal[:, : len(eeg)], rate_hz, contents.unit, fixes.unit)
    with np.errstate(over="ignore", invalid="ignore"):
        signal *= scale
    warnings += [unit_warning] if unit_warning else []
    if not contents.is_cut:
        warnings += _gap_warnings(signal, [label not in flat + bad for label in eeg], rate_hz, contents.run_starts)

    recording = Recording(
        signal,
        tuple(eeg),
        float(rate_hz),
        _cues_within(contents, rate_hz, warnings),
        name=name,
        eog_channels=tuple(layout.eog),
        flat_channels=flat,
        bad_channels=bad,
        warnings=tuple(warnings),
        simulated=contents.simulated,
        is_cut=contents.is_cut,
        online_score=contents.online_score,
        corrections=fixes,
        path=path,
    )
    recording = with_classes(recording, contents.classes, options)
    return recording.keeping(options.channels) if options.channels else recording


def _blank_marked_gaps(contents: Contents, rate_hz: float) -> None:
    for event in contents.events:
        first = max(0, round(event.sample))
        if event.marker in GAP_MARKERS:
            contents.signal[first : max(first + 1, round(event.sample + event.samples))] = np.nan
        elif event.marker in JOIN_MARKERS and event.sample >= 1:
            # The two sides of a join do not belong together, so its gap must be too long to be filled.
            contents.signal[max(0, first - longest_filled_gap(rate_hz)) : first + 1] = np.nan
    contents.events = [event for event in contents.events if event.marker not in (*GAP_MARKERS, *JOIN_MARKERS)]


def _read_triggers(contents: Contents, layout: Layout, name: str, options: SourceOptions) -> None:
    if not options.marker_column:
        coded = trigger_events(contents.signal, layout.triggers, options.names)
        contents.events = with_lesser(contents.events, coded, options.names)
    elif not contents.has_chosen_cues:
        chosen = {label: at for at, label in enumerate(contents.labels) if options.is_marker_column(label)}
        if not chosen:
            raise RecordingError(
                f"{name} has no column {options.marker_column}. It has {listing(filter(None, contents.labels), 80)}.",
                "Correct --marker-column.",
            )
        bad_spans = [event for event in contents.events if event.as_cue(1).is_bad_span]
        contents.events = bad_spans + trigger_events(contents.signal, chosen, options.names)


def _select(signal: Array, columns: list[int]) -> Array:
    chosen = signal if columns == list(range(signal.shape[1])) else signal[:, columns]
    with np.errstate(over="ignore"):
        return np.require(chosen, np.float32, ["C", "W"])


def _survey(signal: Array) -> tuple[Mask, Mask]:
    """Which columns hardly ever change, and which only count up."""
    rows = np.linspace(0, len(signal) - 2, min(len(signal) - 1, _PROBE_SAMPLES)).round().astype(int)
    with np.errstate(invalid="ignore", over="ignore"):
        steps = signal[rows + 1] - signal[rows]
    steps = steps[np.isfinite(steps).any(axis=1)]
    is_stuck = ((steps == 0) | ~np.isfinite(steps)).sum(axis=0) >= _STUCK_SHARE * len(steps)
    return is_stuck, counting_columns(steps)


def _gap_warnings(signal: Array, is_live: list[bool], rate_hz: float, run_starts: Sequence[float]) -> list[str]:
    is_missing = np.zeros(len(signal), bool)
    for start in range(0, len(signal), 65536):
        piece = np.isfinite(signal[start : start + 65536, : len(is_live)])
        is_missing[start : start + 65536] = False if piece.all() else ~piece[:, is_live].all(axis=1)
    reach = _JOIN_REACH_S * rate_hz
    lengths = [
        end - start
        for start, end in true_runs(is_missing).tolist()
        if not any(start - reach <= run_start <= end + reach for run_start in run_starts)
    ]
    short = [length for length in lengths if length <= longest_filled_gap(rate_hz)]
    long = [length for length in lengths if length > longest_filled_gap(rate_hz)]
    warnings = []
    if short:
        warnings.append(
            f"{sum(short)} sample(s), {sum(short) / len(signal):.1%} of all, are lost in {len(short)} short gap(s). "
            f"The decoder fills gaps of up to {1000 * LONGEST_FILLED_S:g} ms."
        )
    if long:
        warnings.append(
            f"{sum(long) / rate_hz:.2f} s are missing or NaN, in {len(long)} gap(s); no window spans a gap."
        )
    return warnings


def _cues_within(contents: Contents, rate_hz: float, warnings: list[str]) -> tuple[Cue, ...]:
    inside = [event for event in contents.events if -0.5 <= event.sample < len(contents.signal) - 0.5]
    if outside := len(contents.events) - len(inside):
        warnings.append(f"{outside} marker(s) lie outside the signal and are left out.")
    return tuple(event.as_cue(rate_hz) for event in sorted(inside, key=lambda event: event.sample))
