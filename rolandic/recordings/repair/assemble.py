"""Assembles a `Recording` from a file's `Contents`: its channels, unit and cues, and warnings of damage."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rolandic.dsp.gaps import LONGEST_FILLED_S, longest_filled_gap
from rolandic.eeg.channels import electrode, locate_channels
from rolandic.eeg.column_kinds import counting_columns
from rolandic.eeg.column_layout import Layout
from rolandic.eeg.markers import GAP_MARKERS, JOIN_MARKERS
from rolandic.eeg.source_options import Clues, Declared, SourceOptions
from rolandic.eeg.units import microvolt_scale
from rolandic.errors import RecordingError
from rolandic.recordings.contents import Contents
from rolandic.recordings.recording import Cue, Recording
from rolandic.recordings.repair.cue_classes import with_classes
from rolandic.recordings.repair.cue_columns import merge_events, trigger_events
from rolandic.recordings.repair.missed_cues import as_cue_column, unused_columns_warnings
from rolandic.recordings.repair.trial_order import with_trials_mixed
from rolandic.utils.arrays import Array, Mask, true_runs
from rolandic.utils.limits import check_source
from rolandic.utils.text import listing

# A column is judged by this many steps from one row to the next, spread over the recording.
_PROBED_STEPS = 1000
# A column is flat or railed if it does not change in this share of those steps.
_STUCK_SHARE = 0.9
# A gap this close to the start of a run is the join between two runs, and not damage.
_JOIN_REACH_S = 0.5
# The signal is searched for gaps in pieces of this many rows, to save memory.
_PIECE_ROWS = 65536


def assemble_recording(contents: Contents, name: str, options: SourceOptions, path: Path | None = None) -> Recording:
    """Return the `Recording` of these contents, which are changed in the process.

    It holds the EEG and EOG columns in µV, and the cues with their classes. ``path`` is the file, if there is one.
    """
    if len(contents.signal) < 2:
        raise RecordingError(f"{name} holds no signal.", "Check that the file was copied whole.")
    _blank_marked_gaps(contents, options.rate_hz or contents.rate_hz or 0.0)

    # Settle the rate, and what each column is.
    is_stuck, is_counter = _stuck_and_counting_columns(contents.signal)
    counters = np.flatnonzero(is_counter).tolist()
    declared = Declared(tuple(contents.labels), contents.rate_hz, contents.unit)
    clues = Clues(contents.types, contents.stream_type, contents.source_id, counters, contents.units)
    corrections, layout = options.settle(declared, clues)
    rate_hz = corrections.rate_hz or contents.rate_hz
    if not rate_hz:
        raise RecordingError(f"{name} does not say at what rate it was sampled.", "Give it with --rate.")
    check_source(name, len(contents.labels), rate_hz, len(contents.signal))
    _read_triggers(contents, layout, name, options)
    warnings = [*contents.warnings, *layout.warnings]

    # Find the EEG channels, and those among them that cannot be trained on.
    eeg = {label: column for label, column in layout.eeg.items() if not is_counter[column]}
    flat = tuple(label for label, column in eeg.items() if is_stuck[column])
    bad = tuple(label for label, column in eeg.items() if column in contents.bad_columns and label not in flat)
    if not eeg:
        warnings.append(f"No EEG channel among {listing(contents.labels)}; --channel-names names them.")
    if flat:
        warnings.append(f"Flat or railed, so not used for training: {listing(flat)}.")
    if bad:
        warnings.append(f"Marked as bad, so not used for training: {listing(bad)}.")

    # Convert the EEG and EOG to microvolts.
    signal = _select_columns(contents.signal, [*eeg.values(), *layout.eog.values()])
    judged = _electrodes_to_judge_unit_by(list(eeg), flat + bad, options)
    scale, unit_warning = microvolt_scale(signal, rate_hz, contents.unit, corrections.unit, judged)
    with np.errstate(over="ignore", invalid="ignore"):
        signal *= scale
    if unit_warning:
        warnings.append(unit_warning)

    if not contents.is_cut:
        is_live = [label not in flat + bad for label in eeg]
        warnings += _gap_warnings(signal, is_live, rate_hz, contents.run_starts)
    cues = _cues_within_signal(contents, rate_hz)
    if outside := len(contents.events) - len(cues):
        warnings.append(f"{outside} marker(s) lie outside the signal and are left out.")

    recording = Recording(
        signal,
        tuple(eeg),
        float(rate_hz),
        cues,
        name=name,
        eog_channels=tuple(layout.eog),
        flat_channels=flat,
        bad_channels=bad,
        warnings=tuple(warnings),
        simulated=contents.simulated,
        is_cut=contents.is_cut,
        online_score=contents.online_score,
        corrections=corrections,
        path=path,
        read_with=options.as_keywords(),
    )
    recording = with_trials_mixed(with_classes(recording, contents.classes, options))
    return recording.keeping(options.channels) if options.channels else recording


def _electrodes_to_judge_unit_by(names: list[str], unusable: Sequence[str], options: SourceOptions) -> list[int]:
    """Return the positions of the usable EEG channels. Those that are asked for, or named like electrodes, go first.

    An input that nothing is wired to, or a column that only seems to be EEG, may have any amplitude.
    """
    usable = [position for position, name in enumerate(names) if name not in unusable]
    asked = locate_channels(options.channels or options.model_channels, names)
    used = [position for position in usable if position in asked] or usable
    return [position for position in used if electrode(names[position])] or used


def _blank_marked_gaps(contents: Contents, rate_hz: float) -> None:
    """Replace the markers of gaps and joins by rows of NaN in the signal."""
    for event in contents.events:
        first = max(0, round(event.sample))
        if event.marker in GAP_MARKERS:
            end = max(first + 1, round(event.sample + event.samples))
            contents.signal[first:end] = np.nan
        elif event.marker in JOIN_MARKERS and event.sample >= 1:
            # The two sides of a join do not belong together, so its gap must be too long to be filled.
            start = max(0, first - longest_filled_gap(rate_hz))
            contents.signal[start : first + 1] = np.nan
    contents.events = [event for event in contents.events if event.marker not in (*GAP_MARKERS, *JOIN_MARKERS)]


def _read_triggers(contents: Contents, layout: Layout, name: str, options: SourceOptions) -> None:
    """Add the cues of the trigger channels to the events.

    If ``--marker-column`` names a channel, its cues replace all other events except the bad spans.
    """
    if not options.marker_column:
        triggered = trigger_events(contents, layout.triggers, options.names)
        contents.events = merge_events(contents.events, triggered, options.names)
        if not contents.has_chosen_cues:
            others = {
                label: as_cue_column(label, contents.signal[:, column])
                for column, label in enumerate(contents.labels)
                if label and column not in layout.triggers.values()
            }
            contents.warnings += unused_columns_warnings(others)
        return
    if contents.has_chosen_cues:
        return
    chosen = {label: column for column, label in enumerate(contents.labels) if options.is_marker_column(label)}
    if not chosen:
        raise RecordingError(
            f"{name} has no column {options.marker_column}. It has {listing(filter(None, contents.labels), 80)}.",
            "Correct --marker-column.",
        )
    # Only the marker decides what is a bad span, so any rate will do.
    bad_spans = [event for event in contents.events if event.as_cue(rate_hz=1).is_bad_span]
    contents.events = bad_spans + trigger_events(contents, chosen, options.names)


def _select_columns(signal: Array, columns: list[int]) -> Array:
    """Return these columns as a contiguous, writable array of float32, without a copy where that is possible."""
    if columns != list(range(signal.shape[1])):
        signal = signal[:, columns]
    with np.errstate(over="ignore"):
        return np.require(signal, np.float32, ["C", "W"])


def _stuck_and_counting_columns(signal: Array) -> tuple[Mask, Mask]:
    """Return which columns hardly ever change, and which only count up."""
    probes = min(len(signal) - 1, _PROBED_STEPS)
    rows = np.linspace(0, len(signal) - 2, probes).round().astype(int)
    with np.errstate(invalid="ignore", over="ignore"):
        steps = signal[rows + 1] - signal[rows]
    # A step within a gap says nothing about any column.
    steps = steps[np.isfinite(steps).any(axis=1)]
    is_unchanged = (steps == 0) | ~np.isfinite(steps)
    is_stuck = is_unchanged.sum(axis=0) >= _STUCK_SHARE * len(steps)
    return is_stuck, counting_columns(steps)


def _gap_warnings(signal: Array, is_live: list[bool], rate_hz: float, run_starts: Sequence[float]) -> list[str]:
    """Return a warning of the gaps that the decoder will fill, and one of those that are too long for that."""
    reach = _JOIN_REACH_S * rate_hz
    short = []
    long = []
    for start, end in true_runs(_missing_rows(signal, is_live)).tolist():
        if any(start - reach <= run_start <= end + reach for run_start in run_starts):
            continue
        if end - start <= longest_filled_gap(rate_hz):
            short.append(end - start)
        else:
            long.append(end - start)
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


def _missing_rows(signal: Array, is_live: list[bool]) -> Mask:
    """Return the rows in which a usable EEG channel has no finite value. ``is_live`` covers the first columns."""
    is_missing = np.zeros(len(signal), bool)
    for start in range(0, len(signal), _PIECE_ROWS):
        piece = slice(start, start + _PIECE_ROWS)
        is_finite = np.isfinite(signal[piece, : len(is_live)])
        if not is_finite.all():
            is_missing[piece] = ~is_finite[:, is_live].all(axis=1)
    return is_missing


def _cues_within_signal(contents: Contents, rate_hz: float) -> tuple[Cue, ...]:
    """Return the events whose nearest row lies within the signal, as cues in the order of time."""
    inside = [event for event in contents.events if -0.5 <= event.sample < len(contents.signal) - 0.5]
    inside.sort(key=lambda event: event.sample)
    return tuple(event.as_cue(rate_hz) for event in inside)
