"""Scores held-out trials and rest, and searches a recipe's settings by those scores."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import msgspec
import numpy as np
from scipy import stats

from rolandic.arrays import Array, Indices, Mask
from rolandic.decoder.manifest import Validation
from rolandic.errors import SettingsError
from rolandic.models.training.fit import Fitted, fit
from rolandic.models.training.plan import Plan
from rolandic.models.training.protocols import stratified_groups
from rolandic.models.training.runs import Run, RunCache
from rolandic.models.training.splits import Fold, TrialRef, holding_out, list_trials
from rolandic.models.training.windows import RESPONSE_S, Epoch, epochs, gather, rest_spans_s
from rolandic.recordings.recording import Recording

TUNING_FOLDS, TUNING_REPEATS = 4, 2

_SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class ScoredTrial:
    """``scores`` is (windows, classes), and empty where the trial had no good window."""

    target: int
    scores: Array

    @property
    def is_right(self) -> bool:
        return bool(len(self.scores)) and int(self.scores.mean(axis=0).argmax()) == self.target


@dataclass(frozen=True)
class ScoredStream:
    """Every hop of a recording's held-out part, in order. ``lingering`` is the class of the
    trial that may still cause a command, or -1."""

    is_good: Mask
    is_trial: Mask
    is_rest: Mask
    lingering: Indices
    scores: Array
    rest_scores: Array


def _held_out(recording: Recording, refs: list[TrialRef], run: Run, plan: Plan) -> list[Epoch]:
    cues = {ref.cue for ref in refs}
    return [each for each in epochs(recording, run, plan) if each.cue in cues]


def score_trials(fitted: Fitted, fold: Fold, cache: RunCache) -> list[ScoredTrial]:
    plan, scored = fitted.data.space.plan, []
    for recording, refs in fold.test.items():
        run = cache.run(recording, plan, fitted.data.amplitude_uv)
        held = _held_out(recording, refs, run, plan)
        hops = np.unique(np.concatenate([np.empty(0, int), *(each.hops for each in held)]))
        scores = fitted.score_run(run, hops)[0]
        scored += [ScoredTrial(each.target, scores[np.searchsorted(hops, each.hops)]) for each in held]
    return scored


def score_streams(fitted: Fitted, fold: Fold, cache: RunCache) -> tuple[list[ScoredTrial], list[ScoredStream]]:
    """Like `score_trials`, but also scores the windows between the trials."""
    plan, trials, streams = fitted.data.space.plan, [], []
    for recording, refs in fold.test.items():
        run = cache.run(recording, plan, fitted.data.amplitude_uv)
        is_held = _within(run.ends_s, [ref.span_s for ref in refs])
        held = _held_out(recording, refs, run, plan)
        is_trial, lingering = np.zeros(len(is_held), bool), np.full(len(is_held), -1)
        for each in held:
            is_held[each.hops] = is_trial[each.hops] = True
            last_s = each.cue.onset_s + plan.timing.trial_end_s + RESPONSE_S
            lingering[_within(run.ends_s, [(each.cue.onset_s, last_s)])] = each.target
        is_good = is_held & run.is_good
        scores, rest_scores = np.zeros((len(is_good), len(plan.classes))), np.zeros(len(is_good))
        scores[is_good], rest_scores[is_good] = fitted.score_run(run, np.flatnonzero(is_good))
        is_rest = is_good & _within(run.ends_s, rest_spans_s(recording, plan.timing.trial_end_s))
        trials += [ScoredTrial(each.target, scores[each.hops]) for each in held]
        columns: tuple[Any, ...] = (is_good, is_trial, is_rest, lingering, scores, rest_scores)
        streams.append(ScoredStream(*(column[is_held] for column in columns)))
    return trials, streams


def _within(times_s: Array, spans_s: Sequence[tuple[float, float]]) -> Mask:
    inside = np.zeros(len(times_s), bool)
    for span_s in spans_s:
        inside[slice(*np.searchsorted(times_s, span_s, "right"))] = True
    return inside


def summarise(trials: Sequence[ScoredTrial], protocol: str) -> Validation:
    chance = chance_level([trial.target for trial in trials])
    accuracy = float(np.mean([trial.is_right for trial in trials]))
    return Validation(accuracy, chance, chance_threshold(len(trials), chance), len(trials), protocol)


def chance_level(truths: Sequence[Hashable]) -> float:
    """The accuracy of always naming the commonest class."""
    return max(Counter(truths).values()) / len(truths)


def chance_threshold(trials: int, chance: float) -> float:
    """The accuracy that guessing exceeds less than 1 time in 20 (Müller-Putz et al. 2008)."""
    return float(np.argmax(stats.binom.sf(np.arange(trials + 1), trials, chance) < _SIGNIFICANCE) / trials)


def tune(
    recordings: Sequence[Recording], plan: Plan, cache: RunCache, on_fold: Callable[[], object] = lambda: None
) -> Plan:
    """The plan with the best settings, by repeated stratified folds. The recipe's own come first, and win a tie."""
    recipe, settings = plan.recipe, plan.settings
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
        data = gather(fold.train, plan, cache)
        right += [sum(trial.is_right for trial in score_trials(fit(data, each), fold, cache)) for each in candidates]
        on_fold()
    return replace(plan, recipe=candidates[int(right.argmax())])
