"""Turns what a file holds into a `Recording`: names, units, markers and damage."""

from collections.abc import Sequence

import numpy as np

from rolandic.arrays import Array, Mask
from rolandic.columns import counting_columns
from rolandic.errors import RecordingError
from rolandic.limits import check_source
from rolandic.markers import CLASS_NAMES, GRAZ_CLASSES, REST, SAME_CUE_S, UNLABELLED_CUE
from rolandic.recordings.contents import Contents, Event, events_in_column
from rolandic.recordings.recording import Cue, Recording
from rolandic.source import Clues, Declared, SourceOptions
from rolandic.text import listing
from rolandic.triggers import trigger_codes
from rolandic.units import microvolt_scale

_PROBE_SAMPLES = 1000
_STUCK_SHARE = 0.9
_SHORTEST_TRIAL_S = 3.0
_JOIN_REACH_S = 0.5


def mend(contents: Contents, name: str, options: SourceOptions) -> Recording:
    if len(contents.signal) < 2:
        raise RecordingError(f"{name} holds no signal.", "Check that the file was copied whole.")
    is_stuck, is_counter = _survey(contents.signal)
    clues = Clues(contents.types, contents.stream_type, contents.source_id, np.flatnonzero(is_counter).tolist())
    fixes, layout = options.settle(Declared(tuple(contents.labels), contents.rate_hz, contents.unit), clues)
    rate_hz = fixes.rate_hz or contents.rate_hz
    if not rate_hz:
        raise RecordingError(f"{name} does not say at what rate it was sampled.", "Give it with --rate.")
    check_source(name, len(contents.labels), rate_hz, len(contents.signal))
    warnings = [*contents.warnings, *layout.warnings]

    eeg = {label: column for label, column in layout.eeg.items() if not is_counter[column]}
    if contents.reads_triggers:
        contents.events += _trigger_events(contents.signal, layout.triggers)
    if not eeg:
        warnings.append(f"No EEG channel among {listing(contents.labels)}; --channel-names names them.")
    flat = tuple(label for label, column in eeg.items() if is_stuck[column])
    if flat:
        warnings.append(f"Flat or railed, so not used for training: {listing(flat)}.")

    signal = _select(contents.signal, [*eeg.values(), *layout.eog.values()])
    scale, unit_warning = microvolt_scale(signal[:, : len(eeg)], rate_hz, contents.unit, fixes.unit)
    with np.errstate(over="ignore"):
        signal *= scale
    warnings += [unit_warning] if unit_warning else []
    if not contents.is_cut:
        warnings += _gap_warnings(signal, [label not in flat for label in eeg], rate_hz, contents.run_starts)

    cues = _cues_within(contents, rate_hz, warnings)
    known = _known_classes(contents, cues)
    classes = _choose_classes(known, options.classes)
    cues = _without_echoes(cues, known | classes)
    if any(cue.marker in classes and _overruns(cue, contents, rate_hz) for cue in cues[-3:]):
        warnings.append("The last cue runs past the end of the recording; what there is of it is used.")
    recording = Recording(
        signal,
        tuple(eeg),
        float(rate_hz),
        cues,
        classes,
        name,
        tuple(layout.eog),
        flat,
        tuple(warnings),
        simulated=contents.simulated,
        asked_classes=tuple(dict.fromkeys(options.classes.values())),
        is_cut=contents.is_cut,
        online_score=contents.online_score,
        corrections=fixes,
        file_classes=known,
    )
    return recording.keeping(options.channels) if options.channels else recording


def _trigger_events(signal: Array, triggers: dict[str, int]) -> list[Event]:
    channels = (trigger_codes(label, signal[:, column]) for label, column in triggers.items())
    return [event for codes in channels if codes is not None for event in events_in_column(codes.tolist())]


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
        for start, end in np.flatnonzero(np.diff(is_missing, prepend=False, append=False)).reshape(-1, 2).tolist()
        if not any(start - reach <= run_start <= end + reach for run_start in run_starts)
    ]
    message = f"{sum(lengths) / rate_hz:.2f} s are missing or NaN, in {len(lengths)} gap(s); no window spans a gap."
    return [message] if lengths else []


def _cues_within(contents: Contents, rate_hz: float, warnings: list[str]) -> tuple[Cue, ...]:
    inside = [event for event in contents.events if -0.5 <= event.sample < len(contents.signal) - 0.5]
    if outside := len(contents.events) - len(inside):
        warnings.append(f"{outside} marker(s) lie outside the signal and are left out.")
    return tuple(event.as_cue(rate_hz) for event in sorted(inside, key=lambda event: event.sample))


def _without_echoes(cues: tuple[Cue, ...], classes: dict[str, str]) -> tuple[Cue, ...]:
    """A cue that came both as a marker and in a trigger channel is one trial."""
    last_s: dict[str, float] = {}
    kept = []
    for cue in cues:
        if name := classes.get(cue.marker):
            if cue.onset_s - last_s.get(name, -np.inf) < SAME_CUE_S:
                continue
            last_s[name] = cue.onset_s
        kept.append(cue)
    return tuple(kept)


def _overruns(cue: Cue, contents: Contents, rate_hz: float) -> bool:
    needed_s = cue.duration_s if contents.is_cut else max(cue.duration_s, _SHORTEST_TRIAL_S)
    return cue.onset_s + needed_s > len(contents.signal) / rate_hz + 0.1


def _known_classes(contents: Contents, cues: tuple[Cue, ...]) -> dict[str, str]:
    conventions = GRAZ_CLASSES | {name: name for name in (*CLASS_NAMES, UNLABELLED_CUE)} | contents.classes
    return {cue.marker: conventions[cue.marker] for cue in cues if cue.marker in conventions}


def _choose_classes(known: dict[str, str], asked: dict[str, str]) -> dict[str, str]:
    """``--classes`` picks and renames, by marker or by known class. Known rest cues stay rest."""
    if not asked:
        return known
    by_class = {marker: asked.get(name, name) for marker, name in known.items() if name in (*asked, REST)}
    return by_class | asked
