"""Helpers that the tests of reading share: a real run to write into files, and its parts as columns."""

from dataclasses import replace

import numpy as np

from rolandic import read_recording
from rolandic.eeg.channels import SENSORIMOTOR
from rolandic.recordings.recording import Recording

#: The ``--classes`` for the codes that `codes_of` gives.
NUMBERED = "1=left,2=right"


def subject_7(data, run):
    """Return a run of PhysioNet's subject 7, with 21 channels and only its trials as cues, named by their class."""
    whole = read_recording(data / f"physionet/S007/S007R{run:02}.edf", channels=SENSORIMOTOR)
    cues = tuple(replace(cue, marker=whole.announce(cue)) for cue in whole.trials())
    return Recording(whole.signal, whole.channels, 160.0, cues, {"left": "left", "right": "right"})


def codes_of(recording, held=1):
    """Return a trigger channel: 1 for left or 2 for right in the first ``held`` samples of each cue, and else 0."""
    codes = np.zeros(len(recording.signal), int)
    for cue in recording.cues:
        start = recording.sample_of(cue)
        codes[start : start + held] = 2 if cue.marker == "right" else 1
    return codes


def columns_of(recording, clock="time"):
    """Return a table's columns by name: the time in seconds under ``clock``, unless that is None, and each channel."""
    columns = {}
    if clock:
        columns[clock] = np.arange(len(recording.signal)) / recording.rate_hz
    return columns | dict(zip(recording.channels, recording.signal.T, strict=True))


def warnings_of(recording):
    """Return a recording's warnings as one text."""
    return " ".join(recording.warnings)
