"""Searches a recipe's settings by cross-validation inside the training data."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from rolandic.decoder.manifest import Validation
from rolandic.errors import SettingsError
from rolandic.models.data.filtering import RunCache
from rolandic.models.data.plan import Plan
from rolandic.models.data.windows import gather
from rolandic.models.recipes.family import Recipe
from rolandic.models.training.fit import fit, fit_windows
from rolandic.models.training.protocols import hold_out_group, stratified_groups
from rolandic.models.training.splits import TrialRef, holding_out, list_trials
from rolandic.models.training.validation import score_trials, summarise
from rolandic.recordings.recording import Recording

TUNING_FOLDS = 4
TUNING_REPEATS = 2


def tune_with_hold_out(
    trials: list[TrialRef], recipe: Recipe, plan: Plan, cache: RunCache, on_fold: Callable[[], object]
) -> tuple[Recipe, Plan, Validation]:
    """Tune on three quarters of the trials, and return the best recipe and plan with their score on the rest.

    The search's own best score is too high, because it is the best of many.
    """
    fold = holding_out(trials, hold_out_group(trials, plan.settings.seed))
    recipe, plan = tune(fold.train, recipe, plan, cache, on_fold)
    scored = score_trials(fit(fold.train, recipe, plan, cache), fold, cache)
    return recipe, plan, summarise(scored, "hold-out unseen by the search")


def tune(
    recordings: Sequence[Recording],
    recipe: Recipe,
    plan: Plan,
    cache: RunCache,
    on_fold: Callable[[], object] = lambda: None,
) -> tuple[Recipe, Plan]:
    """Return the recipe and the plan with the settings that get most trials right in repeated stratified folds.

    The recipe's own settings win a tie. ``on_fold`` is called after each fold, to show progress.
    """
    if recipe.own_classifier is not None:
        raise SettingsError(
            "tune does not know the parameters of your own method.",
            "Leave it out. A classifier can search by itself: wrap it in GridSearchCV with cv=GroupKFold().",
        )
    candidates = _candidates(recipe)
    trials = list_trials(recordings, plan.timing.trial_end_s)
    right = np.zeros(len(candidates))
    for held in stratified_groups(trials, plan.settings.seed, TUNING_FOLDS, TUNING_REPEATS):
        fold = holding_out(trials, held)
        data = gather(fold.train, plan, recipe.family.inputs, cache)
        for index, candidate in enumerate(candidates):
            scored = score_trials(fit_windows(data, candidate), fold, cache)
            right[index] += sum(trial.is_right for trial in scored)
        on_fold()
    best = candidates[int(right.argmax())]
    return best, replace(plan, settings=best.settings)


def _candidates(recipe: Recipe) -> list[Recipe]:
    """Return a recipe for each combination in the family's search space, with the recipe's own settings first."""
    settings = recipe.settings
    choices = {}
    for name, values in recipe.family.search_space(settings).items():
        own_value = getattr(settings, name)
        choices[name] = list(dict.fromkeys([own_value, *values]))
    candidates = []
    for combination in product(*choices.values()):
        changes = dict(zip(choices, combination, strict=True))
        candidates.append(recipe.with_settings(**changes))
    return candidates
