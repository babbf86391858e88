"""The real imagery recordings that the accuracy benchmarks use."""

from collections.abc import Sequence
from typing import Any

from benchmarks.common import physionet_folder
from rolandic import Recording, read_recording
from rolandic.eeg.channels import SENSORIMOTOR

MOVED = (3, 7, 11)
IMAGINED = (4, 8, 12)
KINDS = {"imagined": IMAGINED, "moved": MOVED}

_XDF = {"classes": "1=rest,2=left,3=right", "channel_names": "C3,C4,Cz,FC1,FC2,FC5,FC6,CP1,CP2,CP5,CP6"}
_DAYS = {"classes": "1=right,2=left,3=rest"}
_CUT = {"classes": "1=left,2=right", "channel_names": "C3,Cz,C4", "rate_hz": 250}
#: Each is one person: the files under imagery/, how to read them, and what is held out.
PEOPLE: dict[str, tuple[str, dict[str, Any], str]] = {
    "xdf": ("xdf/run00[3-8].xdf", _XDF, "run"),
    "lab p1": ("lab/p1/*-run?.edf", {}, "run"),
    "lab p2": ("lab/p2/*-run?.edf", {}, "run"),
    "daisy": ("daisy/*.fif", {"classes": "1=right,2=left"}, "run"),
    "days d1": ("days/d1/*.fif", _DAYS, "run"),
    "days d2": ("days/d2/*.fif", _DAYS, "run"),
    "days d3": ("days/d3/*.fif", _DAYS, "run"),
    "graz": ("gdf/graz.gdf", {}, "kfold"),
    "B04": ("epochs_mat/B04*.mat", _CUT, "session"),
    "B06": ("epochs_mat/B06*.mat", _CUT, "session"),
}


def imagery(pattern: str, **options: Any) -> list[Recording]:
    """Read the files under imagery/ that match a pattern."""
    return [read_recording(path, **options) for path in sorted((physionet_folder().parent / "imagery").glob(pattern))]


def person(name: str) -> list[Recording]:
    """Read all recordings of one of `PEOPLE`."""
    return imagery(PEOPLE[name][0], **PEOPLE[name][1])


def first_and_later(name: str) -> tuple[list[Recording], list[Recording]]:
    """Return the recordings of a person's first session, and those of their later ones."""
    runs = person(name)
    first = [run for run in runs if run.name.startswith(("calibration", "day1"))]
    return first, [run for run in runs if run not in first]


def physionet(subject: int, runs: Sequence[int]) -> list[Recording]:
    """Read a PhysioNet subject's runs, with the sensorimotor channels only."""
    paths = [physionet_folder() / f"S{subject:03}/S{subject:03}R{run:02}.edf" for run in runs]
    return [read_recording(path, channels=SENSORIMOTOR) for path in paths]
