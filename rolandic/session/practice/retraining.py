"""Trains on all of a person's sessions, if that gives better commands on trials that neither model has seen."""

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
from rolandic.session.personal_model import fit_person, read_own, with_settings

_FOLDS = 3


@dataclass(frozen=True)
class Comparison:
    old: CommandCount
    new: CommandCount
    recordings: int
    #: None unless it did better.
    model: Model | None


def retrain(model: Model, sessions: Sequence[Path], beside: Path) -> Comparison:
    """The calibration and its idling count too, where they lie in the folder ``beside``."""
    recipe = _recipe_of(model)
    actions = model.manifest.actions
    named = [beside / file.name for file in model.manifest.training_data if file.name.endswith(".vhdr")]
    paths = [path for path in named if path.parent == beside and path not in sessions]
    earlier = [each for each in read_own(paths) if splits.was_trained_on(model, each)]
    idle = [each for each in earlier if not each.trials() and not set(actions) & set(each.marker_counts())]
    cued = read_own([*(each.path for each in earlier if each.path and each not in idle), *sessions], actions)
    cued = [each for each in cued if None not in locate_channels(recipe.settings.channels, each.channels)]

    trials = splits.list_trials(cued, model.manifest.timing.trial_end_s)
    unseen = {each for each in cued if not splits.was_trained_on(model, each)}
    new = [index for index, trial in enumerate(trials) if trial.recording in unseen]
    if len(new) < 2 * _FOLDS:
        raise RecordingError("There are too few new trials to compare two models on.", "Play another session.")
    old_tally = OnlineTally()
    new_tally = OnlineTally()
    for held in np.array_split(new, _FOLDS):
        fold = splits.holding_out(trials, held.tolist())
        candidate = fit_person(fold.train, idle, recipe).model
        for recording, refs in fold.test.items():
            old_tally.play(model, recording, refs)
            new_tally.play(candidate, recording, refs)
    is_better = new_tally.cued.net_share > old_tally.cued.net_share
    better = fit_person(cued, idle, recipe).model if is_better else None
    return Comparison(old_tally.cued, new_tally.cued, len(cued), better)


def _recipe_of(model: Model) -> Recipe:
    manifest = model.manifest
    if manifest.recipe == "population":
        recipe = choose_recipe({"switch": manifest.commands.switch}, model)
    elif manifest.settings.get("recipe") == manifest.recipe:
        recipe = choose_recipe(manifest.settings)
    else:
        raise ModelError(
            f"{model.name} was made with a method of your own.", "Train on the sessions' recordings from Python."
        )
    return with_settings(recipe, channels=manifest.channels, trial_end_s=manifest.timing.trial_end_s)
