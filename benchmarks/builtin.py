"""The built-in model with no calibration. Each PhysioNet subject gets one built without them."""

from dataclasses import replace

import joblib
import numpy as np

from benchmarks.common import SUBJECTS, mean_and_interval, report
from benchmarks.imagery import IMAGINED, MOVED, PEOPLE, person, physionet
from benchmarks.priors import prior_without
from benchmarks.transfer import FEW_CHANNELS
from rolandic import Model, Recording, Trial, load_model
from rolandic.eeg.channels import SENSORIMOTOR
from rolandic.models.evaluation.online import OnlineTally
from rolandic.models.training.splits import list_trials, was_trained_on

MONTAGES = (SENSORIMOTOR, FEW_CHANNELS, ("C3", "Cz", "C4"))


def played(model: Model, recordings: list[Recording]) -> tuple[list[bool], OnlineTally]:
    """Play recordings that the model has not seen. Return whether each trial was right, and the commands' tally."""
    assert not any(was_trained_on(model, each) for each in recordings)
    tally = OnlineTally()
    trials = list[tuple[str, Trial]]()
    for each in recordings:
        trials += tally.play(model, each, list_trials([each], model.manifest.timing.trial_end_s))
    return [trial.label == truth for truth, trial in trials], tally


def left_out(subject: int) -> list[list[float]]:
    """Return a new subject's accuracy on each montage, for the real and for the imagined movements."""
    model = prior_without(subject)
    return [
        [
            float(np.mean(played(model, [each.keeping(names) for each in physionet(subject, runs)])[0]))
            for names in MONTAGES
        ]
        for runs in (MOVED, IMAGINED)
    ]


def run() -> None:
    for name in [name for name in PEOPLE if name != "graz"]:  # its channels have no names
        recordings = [replace(each, asked_classes=()) for each in person(name)]  # rest is not scored
        right, tally = played(load_model("builtin"), recordings)
        count = tally.cued
        commands = f"{count.hits} hits, {count.wrong} wrong, {count.false_per_minute or 0:.1f} false a minute"
        report(name, f"{mean_and_interval(np.array(right, float), '.2f')} of {len(right)} trials; {commands}")
    scores = np.array(joblib.Parallel(-1)(map(joblib.delayed(left_out), SUBJECTS)))
    for names, (moved, imagined) in zip(MONTAGES, scores.transpose(2, 1, 0), strict=True):
        report(f"PhysioNet, {len(names)} channels, imagined", mean_and_interval(imagined, ".3f"))
        report(f"PhysioNet, {len(names)} channels, moved", mean_and_interval(moved, ".3f"))
