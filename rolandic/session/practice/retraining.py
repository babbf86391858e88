"""Retrains a model on all of a person's sessions, if that gives better commands on trials that are new to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rolandic.decoder.model import Model
from rolandic.eeg.channels import locate_channels
from rolandic.errors import ModelError, RecordingError
from rolandic.models.evaluation.online import OnlineTally
from rolandic.models.recipes.family import Recipe
from rolandic.models.recipes.table import choose_recipe
from rolandic.models.training import splits
from rolandic.models.training.commands.counting import CommandCount
from rolandic.recordings.recording import Recording
from rolandic.session.personal_model import fit_person, read_own

_FOLDS = 3
_FEWEST_TRIALS_PER_FOLD = 2


@dataclass(frozen=True)
class Comparison:
    """The commands that the old model and a retrained one gave on the same held-out trials."""

    old: CommandCount
    new: CommandCount
    #: The retrained model, or None if retraining did no better.
    model: Model | None


def retrain(model: Model, sessions: Sequence[Path], beside: Path) -> Comparison:
    """Compare the model with one that is also trained on these sessions, and train that one if it is better.

    The trials that the old model was not trained on are split into contiguous folds. For each fold, a candidate is
    trained on everything else, and both models decode the fold as they would live. If the candidates' net share of
    hits is higher, a final model is trained on all the trials.

    The model's own calibration and idling are trained on too, if their files lie in the folder ``beside``.
    """
    recipe = _recipe_of(model)
    cued, idle = _read_training_data(model, sessions, beside)
    cued = [each for each in cued if None not in locate_channels(recipe.settings.channels, each.channels)]

    trials = splits.list_trials(cued, model.manifest.timing.trial_end_s)
    unseen = {each for each in cued if not splits.was_trained_on(model, each)}
    new_indices = [index for index, trial in enumerate(trials) if trial.recording in unseen]
    if len(new_indices) < _FEWEST_TRIALS_PER_FOLD * _FOLDS:
        raise RecordingError("There are too few new trials to compare two models on.", "Play another session.")

    old_tally = OnlineTally()
    new_tally = OnlineTally()
    for held_out in np.array_split(new_indices, _FOLDS):
        fold = splits.holding_out(trials, held_out.tolist())
        candidate = fit_person(fold.train, idle, recipe).model
        for recording, test_trials in fold.test.items():
            old_tally.play(model, recording, test_trials)
            new_tally.play(candidate, recording, test_trials)
    is_better = new_tally.cued.net_share > old_tally.cued.net_share
    better = fit_person(cued, idle, recipe).model if is_better else None
    return Comparison(old_tally.cued, new_tally.cued, better)


def _read_training_data(
    model: Model, sessions: Sequence[Path], beside: Path
) -> tuple[list[Recording], list[Recording]]:
    """Return the cued and the idle recordings, from the sessions and the model's own training files in ``beside``."""
    actions = model.manifest.actions
    named = [beside / file.name for file in model.manifest.training_data if file.name.endswith(".vhdr")]
    # The names come from the model file, so one that leads out of the folder is ignored.
    paths = [path for path in named if path.parent == beside and path not in sessions]
    # A file may have the right name and yet be another recording.
    earlier = [each for each in read_own(paths) if splits.was_trained_on(model, each)]
    idle = [each for each in earlier if not each.trials() and set(actions).isdisjoint(each.marker_counts())]
    calibrations = [each.path for each in earlier if each.path and each not in idle]
    return read_own([*calibrations, *sessions], actions), idle


def _recipe_of(model: Model) -> Recipe:
    """Return the recipe that trains a successor to this model, on the same channels and with the same trial length."""
    manifest = model.manifest
    if manifest.recipe == "population":
        # A model of other people, such as the built-in one, becomes the prior of the person's own.
        recipe = choose_recipe({"switch": manifest.commands.switch}, model)
    elif manifest.settings.get("recipe") == manifest.recipe:
        recipe = choose_recipe(manifest.settings)
    else:
        raise ModelError(
            f"{model.name} was made with a method of your own.", "Train on the sessions' recordings from Python."
        )
    return recipe.with_settings(channels=manifest.channels, trial_end_s=manifest.timing.trial_end_s)
