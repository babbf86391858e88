"""Knows the layouts of BCI Competition IV-2a and IV-2b (Tangermann et al. 2012; Leeb et al. 2007).

A session is one file of several runs, with three EOG channels after the EEG. It is published in two forms.

BNCI Horizon's MATLAB files have a struct for each run. They name no channels, and give the start of each trial,
which comes a fixed time before its cue.

The competition's GDF files mark everything by event codes. They leave most of IV-2a's channels unnamed, and separate
runs by missing samples. The cues of an evaluation session have no class; those are in a separate label file.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from rolandic.eeg.markers import GRAZ_CLASSES, normalise_marker
from rolandic.errors import RecordingError
from rolandic.recordings.contents import Contents, Event, join
from rolandic.utils.placeholders import require_content

NUMBERED_CLASSES = {"1": "left", "2": "right", "3": "feet", "4": "tongue"}

_EOG = ("EOG1", "EOG2", "EOG3")
_IMAGERY_S = 4.0
# Event codes in GDF.
_REJECTED = "1023"
_NEW_RUN = "32766"
_UNKNOWN_CUE = "783"
_FIRST_CLASS_CODE = 769
# A rejection is marked at the start of its trial, which is less than this before the cue.
_REJECTION_REACH_S = 4.0
# Where a label file is looked for, from the folder of its session.
_LABEL_FOLDERS = (".", "true_labels", "labels", "../true_labels")


@dataclass(frozen=True)
class Montage:
    """A dataset's EEG channels, and the time from the start of a trial to its cue."""

    eeg: tuple[str, ...]
    cue_after_s: float


IV2A = Montage(
    tuple("Fz FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2 POz".split()),  # noqa: SIM905
    2.0,
)
IV2B = Montage(("C3", "Cz", "C4"), 3.0)
_MONTAGE_BY_WIDTH = {len(montage.eeg) + len(_EOG): montage for montage in (IV2A, IV2B)}


def read_bnci(runs: list[dict[str, Any]], path: Path) -> Contents:
    """Return a session from BNCI's structs.

    Each has the signal ``X`` and its rate ``fs``. For each trial it has the first sample, counted from 1, in
    ``trial``, the class in ``y``, and whether it is rejected in ``artifacts``. A run may have no trials.
    """
    signal, starts = join([np.asarray(run["X"]) for run in runs])
    montage = _MONTAGE_BY_WIDTH.get(signal.shape[1])
    rate_hz = float(runs[0]["fs"])
    if montage is None:
        raise RecordingError(
            f"{path} has BNCI's layout, but {signal.shape[1]} channels: it is neither IV-2a nor IV-2b.",
            "Other BNCI sets time their cues differently; convert it to FIF or EDF.",
        )
    events = []
    for number, (run_start, run) in enumerate(zip(starts, runs, strict=True)):
        trial_starts = _values(run.get("trial"))
        labels = _values(run.get("y"))
        artifacts = _values(run.get("artifacts"))
        for index, (trial_start, label) in enumerate(zip(trial_starts, labels, strict=True)):
            cue_sample = run_start + int(trial_start) - 1 + montage.cue_after_s * rate_hz
            rejected = index < len(artifacts) and bool(artifacts[index])
            events.append(Event(cue_sample, normalise_marker(label), _IMAGERY_S * rate_hz, rejected, number))
    return Contents(
        signal, [*montage.eeg, *_EOG], rate_hz, "uV", events=events, classes=NUMBERED_CLASSES, run_starts=starts[1:]
    )


def _values(field: Any) -> list[float]:
    """Return a MATLAB field as a flat list, whether it is absent, a scalar or a matrix."""
    return [] if field is None else np.ravel(field).tolist()


def interpret_gdf(contents: Contents, path: Path) -> None:
    """Apply the Graz conventions to a GDF file: names, gaps between runs, rejected trials and withheld labels."""
    montage = _MONTAGE_BY_WIDTH.get(len(contents.labels))
    prefixes = [label[:3].upper() for label in contents.labels]
    if montage and prefixes == ["EEG"] * len(montage.eeg) + ["EOG"] * len(_EOG):
        contents.labels = [*montage.eeg, *_EOG]
    # GDF writes a missing sample as the lowest possible value, and MNE returns that as signal. It is recognised by
    # every channel being at its minimum at once, which could happen by chance with one or two channels.
    if contents.signal.shape[1] > 2:
        lowest = np.fmin.reduce(contents.signal, axis=0)
        contents.signal[(contents.signal == lowest).all(axis=1)] = np.nan
    _mark_runs_and_rejections(contents)
    if any(event.marker == _UNKNOWN_CUE for event in contents.events):
        _apply_label_file(contents, path)


def _mark_runs_and_rejections(contents: Contents) -> None:
    """Give each event the number of its run, and mark each cue that closely follows a rejection."""
    run_starts = sorted(event.sample for event in contents.events if event.marker == _NEW_RUN)
    rejections = np.array([event.sample for event in contents.events if event.marker == _REJECTED])
    reach = _REJECTION_REACH_S * (contents.rate_hz or 0)
    marked = []
    for event in contents.events:
        run = int(np.searchsorted(run_starts, event.sample, "right"))
        rejected = False
        if event.marker in GRAZ_CLASSES:
            is_shortly_before = (rejections <= event.sample) & (rejections > event.sample - reach)
            rejected = bool(is_shortly_before.any())
        marked.append(replace(event, run=run, rejected=rejected))
    contents.run_starts = run_starts
    contents.events = marked


def _apply_label_file(contents: Contents, path: Path) -> None:
    """Give the cues their classes from the session's label file, or warn that it is missing."""
    cue_indices = [index for index, event in enumerate(contents.events) if event.marker in GRAZ_CLASSES]
    labels = _find_labels(path)
    if labels is None:
        contents.warnings.append(
            f"The cues' classes are in the competition's label file {path.stem}.mat; "
            "put it beside this file or in true_labels/. Until then the trials have no truth."
        )
        return
    if len(labels) != len(cue_indices) or not set(labels) <= {1, 2, 3, 4}:
        raise RecordingError(
            f"{path} has {len(cue_indices)} cues, but its label file has {len(labels)} labels, or ones outside 1 to 4.",
            "Use the label file of this session.",
        )
    for index, label in zip(cue_indices, labels, strict=True):
        code = _FIRST_CLASS_CODE + int(label) - 1
        contents.events[index] = replace(contents.events[index], marker=str(code))


def _find_labels(path: Path) -> list[float] | None:
    """Return the classes in a session's label file, or None if there is no such file."""
    from pymatreader import read_mat

    for folder in _LABEL_FOLDERS:
        candidate = path.parent / folder / f"{path.stem}.mat"
        require_content(candidate, RecordingError)
        if candidate.is_file():
            # BNCI's signal files have the same names, so only the variable tells a label file.
            variables = read_mat(candidate, ["classlabel"])
            if "classlabel" in variables:
                return _values(variables["classlabel"])
    return None
