"""Recordings in, a validated and calibrated model out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import msgspec

from rolandic.decoder.manifest import Validation
from rolandic.decoder.model import Model
from rolandic.models import splits, validation
from rolandic.models.calibration import calibrate, choose_command_rule
from rolandic.models.examples import gather
from rolandic.models.export import export
from rolandic.models.fitting import Fitted, fit
from rolandic.models.plan import MIN_TRIALS_PER_CLASS, Plan, make_plan
from rolandic.models.runs import training_session
from rolandic.models.settings import DEFAULT_RECIPE, Settings, settings_with_prior
from rolandic.models.tuning import tune as search
from rolandic.recordings.recording import Recording

_FEWEST_GROUPS, _MOST_GROUPS = 3, 6


@dataclass(frozen=True)
class Training:
    model: Model
    fitted: Fitted


def train(
    recordings: Sequence[Recording],
    recipe: str = DEFAULT_RECIPE,
    *,
    prior: Model | None = None,
    tune: bool = False,
    **settings: Any,
) -> Model:
    """Train a model. The other keywords are those of a settings file."""
    return run_training(recordings, settings_with_prior({"recipe": recipe, **settings}, prior), prior, tune).model


def run_training(
    recordings: Sequence[Recording], settings: Settings, prior: Model | None = None, tune: bool = False
) -> Training:
    splits.require_distinct(recordings)
    with training_session():
        plan = make_plan(recordings, settings, prior)
        tuned_score = None
        if tune:
            plan, tuned_score = _tune_with_hold_out(recordings, plan)
        trials = splits.list_trials(recordings, plan.timing.trial_end_s)
        protocol, groups = _validation_groups(trials, settings)
        scored, streams = [], []
        for fold in splits.folds_of(trials, groups):
            held_out = validation.score_streams(fit(gather(fold.train, plan, with_rest=True), plan.settings), fold)
            scored += held_out[0]
            streams += held_out[1]
        calibration = calibrate(scored, streams)
        fitted = fit(gather(recordings, plan, with_rest=True), plan.settings)
        model = export(fitted, recordings)
    manifest = msgspec.structs.replace(
        model.manifest,
        validation=tuned_score or validation.summarise(scored, protocol),
        calibration=calibration,
        commands=choose_command_rule(streams, calibration, plan),
    )
    return Training(Model(manifest, model.arrays, model.onnx, plan.settings.recipe), fitted)


def _tune_with_hold_out(recordings: Sequence[Recording], plan: Plan) -> tuple[Plan, Validation]:
    trials = splits.list_trials(recordings, plan.timing.trial_end_s)
    fold = splits.holding_out(trials, splits.hold_out_group(trials, plan.settings.seed))
    tuned = search(fold.train, plan)
    scored = validation.score_trials(fit(gather(fold.train, tuned), tuned.settings), fold)
    return tuned, validation.summarise(scored, "hold-out unseen by the search")


def _validation_groups(trials: list[splits.TrialRef], settings: Settings) -> tuple[str, list[list[int]]]:
    """The split that best mimics use: new people for a population, a new run where there are several."""
    choices = [("run", splits.run_of, _FEWEST_GROUPS)]
    if settings.recipe == "population":
        choices.insert(0, ("subject", splits.subject_of, 2))
    for name, key, fewest in choices:
        groups = splits.groups_of(trials, key, _MOST_GROUPS)
        if len(groups) >= fewest and splits.leaves_every_class(trials, groups, MIN_TRIALS_PER_CLASS):
            is_each = len(groups) == len(splits.groups_of(trials, key))
            return f"leave one {name} out" if is_each else f"{len(groups)} folds of whole {name}s", groups
    groups = splits.stratified_groups(trials, settings.seed)
    return f"stratified {len(groups)}-fold", groups
