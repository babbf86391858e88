"""Leave one run out on PhysioNet with MNE and scikit-learn. Usage: offline.py FOLDER SUBJECT..."""

import sys
from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np
import pipelines
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import Pipeline


def epochs_of(raw: "mne.io.BaseRaw", classes: dict[str, int], end_s: float = 3.5) -> tuple[np.ndarray, np.ndarray]:
    """8-30 Hz zero-phase, from 0.5 s after each cue."""
    raw.filter(8, 30, verbose="ERROR")
    events, _ = mne.events_from_annotations(raw, classes, verbose="ERROR")
    epochs = mne.Epochs(raw, events, tmin=0.5, tmax=end_s, baseline=None, preload=True, verbose="ERROR")
    return epochs.get_data(), epochs.events[:, 2]


def leave_one_run_out(pipeline: Pipeline, runs: list[tuple[np.ndarray, np.ndarray]]) -> float:
    windows, labels = (np.concatenate(part) for part in zip(*runs, strict=True))
    groups = np.repeat(range(len(runs)), [len(run[1]) for run in runs])
    return cross_val_score(pipeline, windows, labels, groups=groups, cv=LeaveOneGroupOut()).mean()


def physionet_runs(folder: str | Path, subject: int, numbers: Sequence[int]) -> list[tuple[np.ndarray, np.ndarray]]:
    runs = []
    for number in numbers:
        raw = mne.io.read_raw_edf(
            Path(folder) / f"S{subject:03}/S{subject:03}R{number:02}.edf", preload=True, verbose="ERROR"
        )
        mne.datasets.eegbci.standardize(raw)
        runs.append(epochs_of(raw.pick(pipelines.CHANNELS), {"T1": 1, "T2": 2}))
    return runs


if __name__ == "__main__":
    each = [
        leave_one_run_out(pipelines.csp_lda(), physionet_runs(sys.argv[1], int(s), (4, 8, 12))) for s in sys.argv[2:]
    ]
    print(np.mean(each))
