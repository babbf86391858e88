"""Searches a recipe's settings by cross-validation."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product

import msgspec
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


def tune(
    recordings: Sequence[Recording],
    recipe: Recipe,
    plan: Plan,
    cache: RunCache,
    on_fold: Callable[[], object] = lambda: None,
) -> tuple[Recipe, Plan]:
    """The plan with the best settings, by repeated stratified folds. The recipe's own come first, and win a tie."""
    settings = plan.settings
    if recipe.own_classifier is not None:
        raise SettingsError(
            "tune does not know the parameters of your own method.",
            "Leave it out. A classifier can search by itself: wrap it in GridSearchCV with cv=GroupKFold().",
        )
    space = recipe.family.search_space(settings)
    candidates = [
        replace(recipe, settings=msgspec.structs.replace(settings, **dict(zip(space, each, strict=True))))
        for each in product(*(dict.fromkeys([getattr(settings, name), *values]) for name, values in space.items()))
    ]
    trials = list_trials(recordings, plan.timing.trial_end_s)
    right = np.zeros(len(candidates))
    for held in stratified_groups(trials, settings.seed, TUNING_FOLDS, TUNING_REPEATS):
        fold = holding_out(trials, held)
        data = gather(fold.train, plan, recipe.family.inputs, cache)
        right += [
            sum(trial.is_right for trial in score_trials(fit_windows(data, each), fold, cache)) for each in candidates
        ]
        on_fold()
    best = candidates[int(right.argmax())]
    return best, replace(plan, settings=best.settings)


def tune_with_hold_out(
    trials: list[TrialRef], recipe: Recipe, plan: Plan, cache: RunCache, on_fold: Callable[[], object]
) -> tuple[Recipe, Plan, Validation]:
    fold = holding_out(trials, hold_out_group(trials, plan.settings.seed))
    recipe, plan = tune(fold.train, recipe, plan, cache, on_fold)
    scored = score_trials(fit(fold.train, recipe, plan, cache), fold, cache)
    return recipe, plan, summarise(scored, "hold-out unseen by the search")
