"""Retrains a model on all of a person's sessions, if that gives better commands on trials that are new to it."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import stats

from rolandic.decoder.manifest import TrainingFile
from rolandic.decoder.model import Model
from rolandic.decoder.model_file import BUILTIN, load_model
from rolandic.eeg.channels import locate_channels
from rolandic.eeg.source_options import SourceOptions
from rolandic.errors import ModelError, RecordingError, RolandicError
from rolandic.models.data.spans import intentions
from rolandic.models.evaluation.online import OnlineTally
from rolandic.models.recipes.family import Recipe
from rolandic.models.recipes.table import choose_recipe
from rolandic.models.training import splits
from rolandic.models.training.commands.counting import CommandCount
from rolandic.recordings.reading import read_file
from rolandic.recordings.recording import Recording
from rolandic.session.personal_model import fit_person, read_own

_SIGNIFICANCE = 0.05
_FOLDS = 3
_FEWEST_TRIALS_PER_FOLD = 2

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Comparison:
    """The commands that the old model and a retrained one gave on the same held-out trials."""

    old: CommandCount
    new: CommandCount
    #: The retrained model, or None if its lead was no more than noise.
    model: Model | None
    #: The names of the recordings that retraining had, and the number of trials in them.
    trained_on: list[str]
    trials: int
    #: The names of the old model's training files that retraining did not have.
    missing: list[str]


def retrain(model: Model, sessions: Sequence[Path], beside: Path) -> Comparison:
    """Compare the model with one that is also trained on these sessions, and train that one if it is better.

    The trials that the old model was not trained on are split into contiguous folds. For each fold, a candidate is
    trained on everything else, and both models decode the fold as they would live. If the candidates are clearly
    better, by `is_clear_lead`, a final model is trained on all the trials.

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
    is_better = is_clear_lead(new_tally.net_by_trial, old_tally.net_by_trial)
    better = fit_person(cued, idle, recipe).model if is_better else None
    used = [*cued, *idle]
    missing = [file.name for file in _own_files(model) if not any(splits.is_among([file], each) for each in used)]
    return Comparison(old_tally.cued, new_tally.cued, better, [each.name for each in used], len(trials), missing)


def is_clear_lead(new: Sequence[int], old: Sequence[int]) -> bool:
    """Tell whether the new net scores of some trials are higher in all, and higher in significantly more of them.

    That is a one-sided sign test at 5 %, so it takes at least five trials that the new model wins.
    """
    differences = np.subtract(new, old)
    wins = int(np.sum(differences > 0))
    losses = int(np.sum(differences < 0))
    return bool(differences.sum() > 0 and stats.binom.sf(wins - 1, wins + losses, 0.5) < _SIGNIFICANCE)


def _own_files(model: Model) -> list[TrainingFile]:
    """Return the person's own training files. Before format 3, a model lists the built-in model's among them."""
    if model.manifest.recipe == "population":
        return []
    others = load_model(BUILTIN).manifest.training_data if model.manifest.format_version < 3 else ()
    hashes_of_others = {file.sha256 for file in others}
    return [file for file in model.manifest.training_data if file.sha256 not in hashes_of_others]


def _read_training_data(
    model: Model, sessions: Sequence[Path], beside: Path
) -> tuple[list[Recording], list[Recording]]:
    """Return the cued and the idle recordings, from the sessions and the model's own training files in ``beside``."""
    actions = model.manifest.actions
    named = dict.fromkeys(beside / file.name for file in _own_files(model))
    # The names come from the model file, so one that leads out of the folder is ignored.
    paths = [path for path in named if path.parent == beside and path not in sessions and path.is_file()]
    cued = []
    idle = []
    for path in paths:
        recording = _read_as_trained(model, path)
        # A file may have the right name and yet be another recording.
        if recording is None or not splits.was_trained_on(model, recording):
            continue
        if recording.trials():
            cued.append(recording)
        elif not intentions(recording, model.manifest.timing.trial_end_s):
            idle.append(recording)
    return [*cued, *read_own(sessions, actions)], idle


def _read_as_trained(model: Model, path: Path) -> Recording | None:
    """Read a training file with the model's names for its channels and its markers, or return None if that fails."""
    manifest = model.manifest
    classes = {name: name for name in manifest.actions}
    classes |= {marker: name for marker, name in manifest.markers.items() if name in manifest.actions}
    options = SourceOptions(classes=classes).remembering(manifest.corrections, manifest.channels)
    try:
        return read_file(path, options)
    except RolandicError as error:
        logger.warning("Retraining leaves out %s. %s", path, error.cause)
        return None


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
