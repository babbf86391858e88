from dataclasses import replace

import numpy as np
import pytest

from rolandic import read_recording, train
from rolandic.eeg.channels import SENSORIMOTOR
from rolandic.recordings.recording import Recording
from tests.support.decisions import trials_of, truths_of


def subject_7(data, run):
    """With only its trials as cues, named by their class."""
    whole = read_recording(data / f"physionet/S007/S007R{run:02}.edf", channels=SENSORIMOTOR)
    cues = tuple(replace(cue, marker=whole.announce(cue)) for cue in whole.trials())
    return Recording(whole.signal, whole.channels, 160.0, cues, {"left": "left", "right": "right"})


@pytest.fixture(scope="session")
def clean(data):
    return subject_7(data, 12)


@pytest.fixture(scope="session")
def decodes(data, clean):
    """Asserts that a recording has the clean run's trials, and that a model of other runs gets them right."""
    model = train([subject_7(data, run) for run in (4, 8)])

    def check(recording, most_wrong=1):
        trials = trials_of(model, recording)
        assert recording.channels == clean.channels and recording.rate_hz == 160
        assert [trial.truth for trial in trials] == truths_of(recording) == truths_of(clean)
        assert sum(trial.label != trial.truth for trial in trials) <= most_wrong

    return check


def codes_of(recording, held=1):
    """1 for left and 2 for right."""
    codes = np.zeros(len(recording.signal), int)
    for cue in recording.cues:
        codes[recording.sample_of(cue) :][:held] = 1 + (cue.marker == "right")
    return codes


def columns_of(recording, clock="time"):
    times = {clock: np.arange(len(recording.signal)) / recording.rate_hz} if clock else {}
    return times | dict(zip(recording.channels, recording.signal.T, strict=True))


def told(recording):
    return " ".join(recording.warnings)


NUMBERED = "1=left,2=right"
