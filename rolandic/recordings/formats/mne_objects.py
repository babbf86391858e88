"""From MNE's Raw and Epochs, and back."""

from typing import Any

import mne
import numpy as np

from rolandic.eeg.column_kinds import Kind, kind_of
from rolandic.eeg.markers import GAP_MARKERS, USUAL_TRIAL_S, normalise_marker
from rolandic.eeg.packet_loss import lost_rows
from rolandic.eeg.source_options import SourceOptions
from rolandic.eeg.units import MICROVOLTS_PER
from rolandic.errors import RecordingError
from rolandic.recordings.contents import Contents, Event, join
from rolandic.recordings.recording import Cue, Recording
from rolandic.utils.arrays import Array, true_runs
from rolandic.utils.limits import check_source

CUT_SHORT = "The file is cut short or was not closed; what it holds is used."

_SIMULATED = "Simulated EEG"
_PIECE_VALUES = 2**20
_SMALLEST_CODE = 0.2


def contents_of(given: Any, name: str, options: SourceOptions, unit: str = "V") -> Contents:
    """``unit`` is that of the numbers in the file. MNE converts from it, and --unit must be able to replace it."""
    if not isinstance(given, mne.io.BaseRaw | mne.BaseEpochs):
        raise RecordingError(f"A {type(given).__name__} is no recording.", "Give a path, or MNE's Raw or Epochs.")
    is_cut = isinstance(given, mne.BaseEpochs)
    labels = _labels(given)
    types = given.get_channel_types()
    check_source(
        name, len(labels), given.info["sfreq"], len(given.times) * len(given.events) if is_cut else given.n_times
    )
    is_coded = np.array(
        [
            options.is_marker_column(each[0]) or kind_of(*each) is Kind.TRIGGER
            for each in zip(labels, types, strict=True)
        ]
    )
    scales = np.where(is_coded, 1.0, 1e6 / MICROVOLTS_PER[unit])
    with mne.use_log_level("ERROR"), np.errstate(over="ignore"):
        signal, events = _trials(given, name, scales) if is_cut else (_load(given, scales), _annotated(given))
    for column in np.flatnonzero(is_coded):
        if not (np.abs(signal[:, column]) >= _SMALLEST_CODE).any():  # codes that were declared as microvolts
            signal[:, column] *= 1e6
    return Contents(
        signal,
        labels,
        float(given.info["sfreq"]),
        unit,
        types,
        events,
        warnings=[CUT_SHORT] if not is_cut and len(signal) < given.n_times else [],
        is_cut=is_cut,
        simulated=given.info["description"] == _SIMULATED,
        bad_columns={given.ch_names.index(label) for label in given.info["bads"]},
    )


def _load(raw: Any, scales: Array) -> Array:
    """Read in pieces: MNE's doubles would triple the memory, and a damaged end would lose everything."""
    signal = np.empty((raw.n_times, len(raw.ch_names)), np.float32)
    start = 0
    step = _PIECE_VALUES // len(raw.ch_names)
    while start < len(signal):
        try:
            piece = raw.get_data(start=start, stop=min(start + step, len(signal)))
            np.multiply(piece.T, scales, out=signal[start : start + step], casting="same_kind")
            start += step
        except Exception:
            if step > raw.info["sfreq"]:
                step //= 2
            elif start:
                return signal[:start]
            else:
                raise
    return signal


def _labels(given: Any) -> list[str]:
    """MNE numbers repeated labels (C3-0, C3-1); give the first its name back."""
    names: list[str] = given.ch_names
    return [name[:-2] if name.endswith("-0") and f"{name[:-2]}-1" in names else name for name in names]


def _annotated(raw: Any) -> list[Event]:
    rate_hz = raw.info["sfreq"]
    notes = raw.annotations
    return [
        Event((onset - raw.first_time) * rate_hz, normalise_marker(text), duration * rate_hz)
        for onset, duration, text in zip(notes.onset, notes.duration, notes.description, strict=True)
    ]


def _trials(epochs: Any, name: str, scales: Array) -> tuple[Array, list[Event]]:
    """The cue is at time 0, or at the start of an epoch that begins later."""
    epochs = epochs if epochs.preload else epochs.copy().load_data()
    if not len(epochs) or epochs.tmax <= 0:
        raise RecordingError(f"{name} has no epochs that go on after their cue.", "Cut them from 0 to 4 s or so.")
    signal, starts = join([(each.T * scales).astype(np.float32) for each in epochs.get_data(copy=False)])
    before = int(np.searchsorted(epochs.times, -0.5 / epochs.info["sfreq"]))
    names = {code: normalise_marker(text) for text, code in epochs.event_id.items()}
    return signal, [
        Event(start + before, names[code], len(epochs.times) - before)
        for start, code in zip(starts, epochs.events[:, 2], strict=True)
    ]


def as_mne(recording: Recording) -> Any:
    kinds = ["eeg"] * len(recording.channels) + ["eog"] * len(recording.eog_channels)
    info = mne.create_info(list(recording.columns), recording.rate_hz, kinds)
    info["bads"] = [name for name in recording.channels if name in recording.unusable_channels]
    info["description"] = _SIMULATED if recording.simulated else None
    is_gap = lost_rows(recording.signal[:, ~np.isnan(recording.signal).all(axis=0)])
    volts = np.nan_to_num(recording.signal.T.astype(float), copy=False) * 1e-6
    with mne.use_log_level("ERROR"):
        epochs = _as_epochs(recording, volts, info, true_runs(~is_gap)) if recording.is_cut else None
        made = mne.io.RawArray(volts, info) if epochs is None else epochs
        if epochs is None:
            made.set_annotations(_annotations(recording, true_runs(is_gap) / recording.rate_hz))
        return made.set_montage("standard_1005", on_missing="ignore")


def _as_epochs(recording: Recording, volts: Array, info: Any, trials: Any) -> Any:
    cues = np.array([recording.sample_of(cue) for cue in recording.cues])
    if len(cues) != len(trials) or len({*np.diff(trials).ravel()}) != 1 or len({*(cues - trials[:, 0])}) != 1:
        return None
    names, codes = np.unique([recording.announce(cue) for cue in recording.cues], return_inverse=True)
    return mne.EpochsArray(
        np.stack([volts[:, start:end] for start, end in trials]),
        info,
        np.column_stack([cues, 0 * cues, codes + 1]),
        (trials[0, 0] - cues[0]) / recording.rate_hz,
        {name: code for code, name in enumerate(names.tolist(), 1)},
    )


def _annotations(recording: Recording, gaps_s: Array) -> Any:
    cues = [*recording.cues, *(Cue(start_s, GAP_MARKERS[0], end_s - start_s) for start_s, end_s in gaps_s)]
    for cue in recording.cues:
        length_s = cue.duration_s or USUAL_TRIAL_S
        if cue.rejected and not recording.is_marked_bad(cue.onset_s, cue.onset_s + length_s):
            cues.append(Cue(cue.onset_s, "BAD_trial", length_s))
    texts = [recording.announce(cue) for cue in cues]
    return mne.Annotations([cue.onset_s for cue in cues], [cue.duration_s for cue in cues], texts)
