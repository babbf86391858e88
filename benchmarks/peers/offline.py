"""Leave one run out on PhysioNet's imagined runs with MNE and pyRiemann. Usage: offline.py BANDS FOLDER SUBJECT...

BANDS is as in 8-30 or 8-14,14-22,22-30.
"""

import sys
from pathlib import Path

import mne
import numpy as np
import pipelines
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score


def epochs_of(path: Path, bands_hz: list[list[float]]) -> tuple[np.ndarray, np.ndarray]:
    """(trials, bands, channels, samples), zero-phase, from 0.5 s after each cue to the trial's end."""
    raw = mne.io.read_raw_edf(path, preload=True)
    mne.datasets.eegbci.standardize(raw)
    raw.pick(pipelines.CHANNELS)
    events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})
    bands = [mne.Epochs(raw.copy().filter(*band), events, None, 0.5, 4.0, None, preload=True) for band in bands_hz]
    return np.stack([each.get_data() for each in bands], axis=1), bands[0].events[:, 2]


def accuracy(folder: Path, subject: int, bands_hz: list[list[float]]) -> float:
    runs = [epochs_of(folder / f"S{subject:03}/S{subject:03}R{run:02}.edf", bands_hz) for run in (4, 8, 12)]
    windows, labels = (np.concatenate(part) for part in zip(*runs, strict=True))
    groups = np.repeat(range(len(runs)), [len(run[1]) for run in runs])
    pipeline = pipelines.in_each_band(pipelines.tangent_space(), len(bands_hz))
    return cross_val_score(pipeline, windows, labels, groups=groups, cv=LeaveOneGroupOut()).mean()


mne.set_log_level("ERROR")
bands = [[float(edge) for edge in band.split("-")] for band in sys.argv[1].split(",")]
print(np.mean([accuracy(Path(sys.argv[2]), int(subject), bands) for subject in sys.argv[3:]]))
