"""Short ways to decode a recording, and to pick from the result."""

from dataclasses import replace

import numpy as np

from rolandic import Trial
from rolandic.recordings.playback import play


def only(kind, decisions):
    """Return the decisions of one kind, such as `Command`."""
    return [each for each in decisions if isinstance(each, kind)]


def trials_of(model, recording, signal=None):
    """Decode a recording, with ``signal`` in place of its own if that is given, and return its trials."""
    if signal is not None:
        recording = replace(recording, signal=signal)
    return only(Trial, play(model, recording))


def labels_of(model, recording, signal=None):
    """Return the label that the model gives each trial; see `trials_of`."""
    return [trial.label for trial in trials_of(model, recording, signal)]


def truths_of(recording):
    """Return the cued class of each trial."""
    return [recording.classes[cue.marker] for cue in recording.trials()]


def odds(decisions):
    """Return the probabilities of decisions, or of their MQTT messages, as an array shaped (decisions, classes)."""
    named = [each["probabilities"] if isinstance(each, dict) else each.probabilities for each in decisions]
    return np.array([list(each.values()) for each in named])
