"""MATLAB files: BNCI sessions, cut trials and cursor-task runs."""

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

_GRAZ_RATE_HZ = 250.0
_SHORTEST_CURSOR_TRIAL_S = 1.5
_HIT = 1
_MISS = -1
_ABORT = 0
_CURSOR_CLASSES = {"LR": {"1": "left", "2": "right"}, "UD": {"1": "up", "2": "down"}}


def read(path: Path, options: SourceOptions) -> Contents:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        variables = {name: value for name, value in read_mat(path).items() if not name.startswith("__")}
    if "runData" in variables:
        return _read_cursor_run(variables["runData"], path)
    if runs := _bnci_runs(variables.get("data")):
        return read_bnci(runs, path)
    if sets := [each for each in (variables, *variables.values()) if _has(each, "eeg_sequences")]:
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


def _has(struct: Any, field: str) -> bool:
    return isinstance(struct, dict) and field in struct


def _bnci_runs(data: Any) -> list[dict[str, Any]]:
    if _has(data, "X") and isinstance(data["X"], list):  # a struct array arrives as a struct of lists
        return [dict(zip(data, run, strict=True)) for run in zip(*data.values(), strict=True)]
    runs = data if isinstance(data, list) else [data]
    return runs if all(_has(run, "X") for run in runs) else []


def _cut_trials(trials: list[Array], labels: Any, rate_hz: float | None) -> Contents:
    markers = [normalise_marker(label) for label in np.ravel(labels)]
    if len(markers) != len(trials) or not trials:
        raise ValueError(f"it has {len(trials)} usable trials and {len(markers)} labels")
    signal, starts = join(trials)
    events = [Event(*each) for each in zip(starts, markers, map(len, trials), strict=True)]
    return Contents(signal, [""] * signal.shape[1], rate_hz, events=events, is_cut=True)


def _stored_rate(variables: dict[str, Any]) -> float | None:
    return next((float(variables[key]) for key in ("fs", "Fs", "srate", "sfreq") if key in variables), None)


def _upright(trial: Any) -> Array:
    """A trial as (samples, channels): it is longer than it is wide."""
    array: Array = np.asarray(trial, np.float32)
    return array.T if array.shape[0] < array.shape[1] else array


def _read_trial_array(variables: dict[str, Any], path: Path) -> Contents:
    data = np.asarray(variables["data"])
    labels = np.ravel(variables["label" if "label" in variables else "labels"])
    axes = [axis for axis in range(data.ndim) if data.shape[axis] == np.size(labels)]
    if data.ndim != 3 or not axes:
        raise ValueError(f"`data` has the shape {data.shape}, which does not fit {np.size(labels)} labels")
    trials = [_upright(trial) for trial in np.moveaxis(data, axes[-1], 0)]
    contents = _cut_trials(trials, labels, _stored_rate(variables))
    montage = {len(each.eeg): each for each in (IV2A, IV2B)}.get(len(contents.labels))
    if montage and re.fullmatch(r"[AB]\d\d(\d\d)?[TE]", path.stem):
        _assume_graz(contents, montage.eeg, "it is named like a session of BCI Competition IV")
    return contents


def _read_trial_cells(sets: list[dict[str, Any]]) -> Contents:
    trials = [_upright(trial) for each in sets for trial in each["eeg_sequences"]]
    labels = [np.ravel(each["label"]) for each in sets]
    contents = _cut_trials(trials, np.concatenate(labels), _stored_rate(sets[0]))
    runs = np.repeat(range(len(sets)), [len(each) for each in labels]).tolist()
    contents.events = [replace(event, run=run) for event, run in zip(contents.events, runs, strict=True)]
    if len(contents.labels) == len(IV2B.eeg):
        _assume_graz(contents, IV2B.eeg, "that is usual for this layout")
    return contents


def _assume_graz(contents: Contents, names: tuple[str, ...], reason: str) -> None:
    contents.labels, contents.rate_hz = list(names), contents.rate_hz or _GRAZ_RATE_HZ
    if {event.marker for event in contents.events} <= set(NUMBERED_CLASSES):
        contents.classes = NUMBERED_CLASSES
    contents.warnings.append(
        f"The file names no channels. It is taken as {listing(names, 4)} at {contents.rate_hz:g} Hz because "
        f"{reason}; --channel-names, --rate and --classes override."
    )


def _read_cursor_run(run: dict[str, Any], path: Path) -> Contents:
    signal = _upright(run["allData"])
    rate_hz = float(run["fs"])
    starts, ends, targets, outcomes = (
        np.ravel(run[field]).astype(int) for field in ("trialStart", "trialEnd", "target", "outcome")
    )
    kept = (outcomes != _ABORT) & (ends - starts >= _SHORTEST_CURSOR_TRIAL_S * rate_hz) & (ends <= len(signal))
    trials = [signal[max(0, start - 1) : end] for start, end in zip(starts[kept], ends[kept], strict=True)]
    contents = _cut_trials(trials, targets[kept], rate_hz)
    names = [str(label).strip() for label in np.ravel(run["label"])][: signal.shape[1]]
    contents.labels = names + ["AUX"] * (signal.shape[1] - len(names))
    contents.classes = next((classes for axis, classes in _CURSOR_CLASSES.items() if axis in path.stem), {})
    contents.online_score = OnlineScore(*(int(np.sum(outcomes == end)) for end in (_HIT, _MISS, _ABORT)))
    if not kept.all():
        contents.warnings.append(
            f"{np.sum(~kept)} of {len(kept)} trials were aborted or shorter than "
            f"{_SHORTEST_CURSOR_TRIAL_S} s, and are left out."
        )
    return contents
