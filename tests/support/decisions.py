"""Short ways to decode a recording, and to pick from the result."""

from dataclasses import replace

import numpy as np

from rolandic import Trial
from rolandic.recordings.playback import play


def only(kind, decisions):
    return [each for each in decisions if isinstance(each, kind)]


def trials_of(model, recording, signal=None):
    return only(Trial, play(model, recording if signal is None else replace(recording, signal=signal)))


def labels_of(model, recording, signal=None):
    return [trial.label for trial in trials_of(model, recording, signal)]


def truths_of(recording):
    return [recording.classes[cue.marker] for cue in recording.trials()]


def odds(decisions):
    """Of decisions, or of their messages."""
    named = [each["probabilities"] if isinstance(each, dict) else each.probabilities for each in decisions]
    return np.array([list(each.values()) for each in named])
