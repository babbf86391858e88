"""The layouts of BCI Competition IV-2a and IV-2b (Tangermann et al. 2012; Leeb et al. 2007)."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from rolandic.eeg.markers import GRAZ_CLASSES, normalise_marker
from rolandic.errors import RecordingError
from rolandic.recordings.contents import Contents, Event, join

NUMBERED_CLASSES = {"1": "left", "2": "right", "3": "feet", "4": "tongue"}

_EOG = ("EOG1", "EOG2", "EOG3")
_IMAGERY_S = 4.0
_REJECTED = "1023"
_NEW_RUN = "32766"
_UNKNOWN_CUE = "783"
_FIRST_CUE = 769
_REJECTION_REACH_S = 4.0
_LABEL_FOLDERS = (".", "true_labels", "labels", "../true_labels")


@dataclass(frozen=True)
class Montage:
    eeg: tuple[str, ...]
    cue_after_s: float


IV2A = Montage(
    tuple("Fz FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2 POz".split()),  # noqa: SIM905
    2.0,
)
IV2B = Montage(("C3", "Cz", "C4"), 3.0)
_BY_COLUMNS = {len(montage.eeg) + len(_EOG): montage for montage in (IV2A, IV2B)}


def read_bnci(runs: list[dict[str, Any]], path: Path) -> Contents:
    """A session as BNCI Horizon publishes it: runs with ``X``, ``fs``, ``trial`` and ``y``."""
    signal, starts = join([np.asarray(run["X"]) for run in runs])
    montage = _BY_COLUMNS.get(signal.shape[1])
    rate_hz = float(runs[0]["fs"])
    if montage is None:
        raise RecordingError(
            f"{path} has BNCI's layout, but {signal.shape[1]} channels: it is neither IV-2a nor IV-2b.",
            "Other BNCI sets time their cues differently; convert it to FIF or EDF.",
        )
    events = []
    for number, (start, run) in enumerate(zip(starts, runs, strict=True)):
        trials, labels, artifacts = (_values(run.get(key)) for key in ("trial", "y", "artifacts"))
        for index, (trial, label) in enumerate(zip(trials, labels, strict=True)):
            cue = start + int(trial) - 1 + montage.cue_after_s * rate_hz
            rejected = index < len(artifacts) and bool(artifacts[index])
            events.append(Event(cue, normalise_marker(label), _IMAGERY_S * rate_hz, rejected, number))
    return Contents(
        signal, [*montage.eeg, *_EOG], rate_hz, "uV", events=events, classes=NUMBERED_CLASSES, run_starts=starts[1:]
    )


def _values(field: Any) -> list[float]:
    return [] if field is None else np.ravel(field).tolist()


def interpret_gdf(contents: Contents, path: Path) -> None:
    """Apply the Graz conventions: names, gaps between runs, rejected trials and withheld labels."""
    montage = _BY_COLUMNS.get(len(contents.labels))
    prefixes = [label[:3].upper() for label in contents.labels]
    if montage and prefixes == ["EEG"] * len(montage.eeg) + ["EOG"] * len(_EOG):
        contents.labels = [*montage.eeg, *_EOG]
    # GDF writes a missing sample as the lowest value there is, and MNE returns it as signal.
    if contents.signal.shape[1] > 2:
        lowest = np.fmin.reduce(contents.signal, axis=0)
        contents.signal[(contents.signal == lowest).all(axis=1)] = np.nan
    _mark_runs_and_rejections(contents)
    if any(event.marker == _UNKNOWN_CUE for event in contents.events):
        _reveal_labels(contents, path)


def _mark_runs_and_rejections(contents: Contents) -> None:
    runs = sorted(event.sample for event in contents.events if event.marker == _NEW_RUN)
    rejections = np.array([event.sample for event in contents.events if event.marker == _REJECTED])
    contents.run_starts = runs
    reach = _REJECTION_REACH_S * (contents.rate_hz or 0)
    contents.events = [
        replace(
            event,
            run=int(np.searchsorted(runs, event.sample, "right")),
            rejected=event.marker in GRAZ_CLASSES
            and bool(((rejections <= event.sample) & (rejections > event.sample - reach)).any()),
        )
        for event in contents.events
    ]


def _reveal_labels(contents: Contents, path: Path) -> None:
    cues = [index for index, event in enumerate(contents.events) if event.marker in GRAZ_CLASSES]
    labels = _find_labels(path)
    if labels is None:
        contents.warnings.append(
            f"The cues' classes are in the competition's label file {path.stem}.mat; "
            "put it beside this file or in true_labels/. Until then the trials have no truth."
        )
        return
    if len(labels) != len(cues) or not set(labels) <= {1, 2, 3, 4}:
        raise RecordingError(
            f"{path} has {len(cues)} cues, but its label file has {len(labels)} labels, or ones outside 1 to 4.",
            "Use the label file of this session.",
        )
    for index, label in zip(cues, labels, strict=True):
        contents.events[index] = replace(contents.events[index], marker=str(_FIRST_CUE + int(label) - 1))


def _find_labels(path: Path) -> list[float] | None:
    from pymatreader import read_mat

    for folder in _LABEL_FOLDERS:
        # BNCI's signal files have the same names, so look inside.
        candidate = path.parent / folder / f"{path.stem}.mat"
        if candidate.is_file() and "classlabel" in (found := read_mat(candidate, ["classlabel"])):
            return _values(found["classlabel"])
    return None
