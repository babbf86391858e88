"""What other people's recordings add on PhysioNet. Each subject's population model is made of the other twelve."""

import joblib
import numpy as np

from benchmarks.accuracy import OURS, Outcomes, compare_subjects, ours
from benchmarks.common import SUBJECTS
from benchmarks.imagery import KINDS, physionet
from benchmarks.priors import prior_without
from rolandic import Decoder, Model, Recording, Trial
from rolandic.utils.arrays import Array

FEW_CHANNELS = ("FC3", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4")


def uncalibrated(model: Model, recordings: list[Recording], learn: bool) -> Array:
    """Return whether each trial is right when the model decodes a new person.

    With ``learn``, the model carries what it has learned from run to run.
    """
    decisions = []
    for recording in recordings:
        decoder = Decoder(model, channels=recording.channels, learn=learn)
        for cue in recording.cues:
            decoder.cue(recording.announce(cue), cue.onset_s)
        decisions += decoder.push(recording.signal) + decoder.finish()
        model = decoder.model
    return np.array([each.label == each.truth for each in decisions if isinstance(each, Trial)], float)


def with_others(subject: int) -> list[Outcomes]:
    """Score one subject with and without a model of the other subjects."""
    population = prior_without(subject)
    return [
        {
            OURS: ours(own, prior=population),
            "--no-prior": ours(own, builtin_prior=False),
            "8 channels": ours(own, prior=population, channels=FEW_CHANNELS),
            "8 channels, --no-prior": ours(own, builtin_prior=False, channels=FEW_CHANNELS),
            "population, no calibration": uncalibrated(population, own, learn=False),
            "population with --learn": uncalibrated(population, own, learn=True),
        }
        for own in (physionet(subject, runs) for runs in KINDS.values())
    ]


def run() -> None:
    compare_subjects(joblib.Parallel(-1)(map(joblib.delayed(with_others), SUBJECTS)))
