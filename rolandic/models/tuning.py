"""Searches a recipe's settings by repeated stratified folds inside the training data."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import msgspec
import numpy as np

from rolandic.models.examples import gather
from rolandic.models.fitting import fit
from rolandic.models.plan import Plan
from rolandic.models.settings import Settings
from rolandic.models.splits import folds_of, list_trials, stratified_groups
from rolandic.models.validation import score_trials
from rolandic.recordings.recording import Recording

_FOLDS, _REPEATS = 4, 2


def search_space(settings: Settings) -> dict[str, Sequence[Any]]:
    """Only settings that leave the training windows as they are, so that candidates can share them."""
    share_and_classifier: dict[str, Sequence[Any]] = {"feature_share": (1.0, 0.5), "classifier": ("lda", "logreg")}
    if settings.family == "tangent":
        return {"logreg_c": (settings.logreg_c / 5, settings.logreg_c * 5), "smoothing_cm": (0.0, 2.0, 4.5)}
    if settings.features == "samples":
        return {"dropout": (0.25, 0.5)}
    if settings.family == "csp":
        return {"components": (2, 4, 6), "shrinkage": (0.005, 0.05, 0.3), **share_and_classifier}
    return share_and_classifier


def tune(recordings: Sequence[Recording], plan: Plan) -> Plan:
    """The plan with the best settings. The recipe's own come first, and win a tie."""
    settings = plan.settings
    space = {name: dict.fromkeys([getattr(settings, name), *values]) for name, values in search_space(settings).items()}
    candidates = [
        msgspec.structs.replace(settings, **dict(zip(space, each, strict=True))) for each in product(*space.values())
    ]
    trials = list_trials(recordings, plan.timing.trial_end_s)
    right = np.zeros(len(candidates))
    for fold in folds_of(trials, stratified_groups(trials, settings.seed, _FOLDS, _REPEATS)):
        data = gather(fold.train, plan)
        right += [sum(trial.is_right for trial in score_trials(fit(data, each), fold)) for each in candidates]
    return replace(plan, settings=candidates[int(right.argmax())])
