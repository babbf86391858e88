"""Reads MATLAB files. There is no standard for EEG in them, so four layouts are recognised by their variables.

- A cursor-task run is a struct ``runData``: continuous signal, and each trial's start, end, target and outcome.
- A BNCI session is ``data`` with a struct for each run, and is read by `graz`.
- Trial cells are structs with ``eeg_sequences``, a cell for each trial, and ``label``.
- A trial array is ``data`` with three axes, and ``label`` or ``labels``.

The traps: the axes come in any order; indices count from 1; the last two layouts name no channels and rarely give
a rate; and the competition's label files have the same names as recordings.
"""

import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pymatreader import read_mat

from rolandic.eeg.markers import normalise_marker
from rolandic.eeg.source_options import SourceOptions
from rolandic.errors import RecordingError
from rolandic.recordings.contents import Contents, Event, join
from rolandic.recordings.formats.graz import IV2A, IV2B, NUMBERED_CLASSES, read_bnci
from rolandic.recordings.recording import OnlineScore
from rolandic.utils.arrays import Array
from rolandic.utils.text import listing

_RATE_VARIABLES = ("fs", "Fs", "srate", "sfreq")
_GRAZ_RATE_HZ = 250.0
_GRAZ_STEM = re.compile(r"[AB]\d\d(\d\d)?[TE]")
_SHORTEST_CURSOR_TRIAL_S = 1.5
# The outcomes of a cursor trial.
_HIT = 1
_MISS = -1
_ABORT = 0
# The classes of the two targets, by the axis in the file's name. That target 1 is left or up is an assumption.
_CURSOR_CLASSES = {"LR": {"1": "left", "2": "right"}, "UD": {"1": "up", "2": "down"}}


def read(path: Path, options: SourceOptions) -> Contents:
    """Read a MATLAB file in one of the known layouts."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        variables = {name: value for name, value in read_mat(path).items() if not name.startswith("__")}
    if "runData" in variables:
        return _read_cursor_run(variables["runData"], path)
    if runs := _bnci_runs(variables.get("data")):
        return read_bnci(runs, path)
    # Trial cells lie at the top level, or in structs such as a training set and a test set.
    if sets := [each for each in (variables, *variables.values()) if _has_field(each, "eeg_sequences")]:
        return _read_trial_cells(sets)
    if "data" in variables and ("label" in variables or "labels" in variables):
        return _read_trial_array(variables, path)
    if "classlabel" in variables:
        raise RecordingError(
            f"{path} holds only the competition's labels, and no signal.",
            f"Give {path.stem}.gdf instead; its labels are found beside it.",
        )
    raise RecordingError(
        f"{path} has none of the known layouts; it holds {listing(variables)}.",
        "Save trials as `data` (samples × channels × trials) and `label`.",
    )


def _has_field(struct: Any, field: str) -> bool:
    return isinstance(struct, dict) and field in struct


def _bnci_runs(data: Any) -> list[dict[str, Any]]:
    """Return a struct for each run if ``data`` has BNCI's layout, and otherwise nothing."""
    if _has_field(data, "X") and isinstance(data["X"], list):
        # pymatreader gives an array of structs as one struct with a list in each field.
        return [dict(zip(data, values, strict=True)) for values in zip(*data.values(), strict=True)]
    runs = data if isinstance(data, list) else [data]
    return runs if all(_has_field(run, "X") for run in runs) else []


def _cut_trials(trials: list[Array], labels: Any, rate_hz: float | None) -> Contents:
    """Return trials laid end to end, with unnamed channels and a cue at the start of each."""
    markers = [normalise_marker(label) for label in np.ravel(labels)]
    if len(markers) != len(trials) or not trials:
        raise ValueError(f"it has {len(trials)} usable trials and {len(markers)} labels")
    signal, starts = join(trials)
    events = [Event(start, marker, len(trial)) for start, marker, trial in zip(starts, markers, trials, strict=True)]
    return Contents(signal, [""] * signal.shape[1], rate_hz, events=events, is_cut=True)


def _stored_rate_hz(variables: dict[str, Any]) -> float | None:
    for name in _RATE_VARIABLES:
        if name in variables:
            return float(variables[name])
    return None


def _samples_by_channels(matrix: Any) -> Array:
    """Return a matrix as (samples, channels), on the assumption that it has more samples than channels."""
    array: Array = np.asarray(matrix, np.float32)
    return array.T if array.shape[0] < array.shape[1] else array


def _read_trial_array(variables: dict[str, Any], path: Path) -> Contents:
    """Read trials from an array with three axes. They lie along the last axis that is as long as the labels."""
    data = np.asarray(variables["data"])
    labels = np.ravel(variables["label" if "label" in variables else "labels"])
    fitting_axes = [axis for axis in range(data.ndim) if data.shape[axis] == np.size(labels)]
    if data.ndim != 3 or not fitting_axes:
        raise ValueError(f"`data` has the shape {data.shape}, which does not fit {np.size(labels)} labels")
    trials = [_samples_by_channels(trial) for trial in np.moveaxis(data, fitting_axes[-1], 0)]
    contents = _cut_trials(trials, labels, _stored_rate_hz(variables))
    for montage in (IV2A, IV2B):
        if len(contents.labels) == len(montage.eeg) and _GRAZ_STEM.fullmatch(path.stem):
            _assume_graz(contents, montage.eeg, "it is named like a session of BCI Competition IV")
    return contents


def _read_trial_cells(sets: list[dict[str, Any]]) -> Contents:
    """Read the trials of every set. Each set counts as a run."""
    trials: list[Array] = []
    for each in sets:
        trials += map(_samples_by_channels, each["eeg_sequences"])
    labels_by_set = [np.ravel(each["label"]) for each in sets]
    contents = _cut_trials(trials, np.concatenate(labels_by_set), _stored_rate_hz(sets[0]))
    runs = np.repeat(range(len(sets)), [len(labels) for labels in labels_by_set]).tolist()
    contents.events = [replace(event, run=run) for event, run in zip(contents.events, runs, strict=True)]
    if len(contents.labels) == len(IV2B.eeg):
        _assume_graz(contents, IV2B.eeg, "that is usual for this layout")
    return contents


def _assume_graz(contents: Contents, names: tuple[str, ...], reason: str) -> None:
    """Give the contents the competition's channel names, rate and classes, and warn of the guess."""
    contents.labels = list(names)
    contents.rate_hz = contents.rate_hz or _GRAZ_RATE_HZ
    if all(event.marker in NUMBERED_CLASSES for event in contents.events):
        contents.classes = NUMBERED_CLASSES
    contents.warnings.append(
        f"The file names no channels. It is taken as {listing(names, 4)} at {contents.rate_hz:g} Hz because "
        f"{reason}; --channel-names, --rate and --classes override."
    )


def _read_cursor_run(run: dict[str, Any], path: Path) -> Contents:
    """Cut the completed trials out of a cursor-task run, and keep the score that the person had online."""
    signal = _samples_by_channels(run["allData"])
    rate_hz = float(run["fs"])
    starts = np.ravel(run["trialStart"]).astype(int)
    ends = np.ravel(run["trialEnd"]).astype(int)
    targets = np.ravel(run["target"]).astype(int)
    outcomes = np.ravel(run["outcome"]).astype(int)
    is_long_enough = ends - starts >= _SHORTEST_CURSOR_TRIAL_S * rate_hz
    is_kept = (outcomes != _ABORT) & is_long_enough & (ends <= len(signal))
    trials = [signal[max(0, start - 1) : end] for start, end in zip(starts[is_kept], ends[is_kept], strict=True)]
    contents = _cut_trials(trials, targets[is_kept], rate_hz)

    names = [str(label).strip() for label in np.ravel(run["label"])][: signal.shape[1]]
    contents.labels = names + ["AUX"] * (signal.shape[1] - len(names))
    contents.classes = next((classes for axis, classes in _CURSOR_CLASSES.items() if axis in path.stem), {})
    contents.online_score = OnlineScore(
        hits=int(np.sum(outcomes == _HIT)),
        misses=int(np.sum(outcomes == _MISS)),
        aborts=int(np.sum(outcomes == _ABORT)),
    )
    if not is_kept.all():
        contents.warnings.append(
            f"{np.sum(~is_kept)} of {len(is_kept)} trials were aborted or shorter than "
            f"{_SHORTEST_CURSOR_TRIAL_S} s, and are left out."
        )
    return contents
