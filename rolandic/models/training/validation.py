"""Scores held-out trials and rest, and searches a recipe's settings by those scores."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import msgspec
import numpy as np
from scipy import stats

from rolandic.decoder.manifest import Validation
from rolandic.eeg.markers import REST
from rolandic.errors import SettingsError
from rolandic.models.data.filtering import Run, RunCache
from rolandic.models.data.plan import Plan
from rolandic.models.data.spans import within
from rolandic.models.data.windows import Epoch, epochs, gather, rest_hops
from rolandic.models.training.fit import Fitted, fit
from rolandic.models.training.protocols import stratified_groups
from rolandic.models.training.splits import Fold, TrialRef, holding_out, list_trials
from rolandic.recordings.recording import Recording
from rolandic.utils.arrays import Array, Indices, Mask

TUNING_FOLDS = 4
TUNING_REPEATS = 2
RESTING = -1
UNKNOWN = -2

_SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class ScoredTrial:
    """``scores`` is (windows, classes), and empty where the trial had no good window."""

    target: int
    scores: Array

    @property
    def is_right(self) -> bool:
        return bool(len(self.scores)) and int(self.scores.mean(axis=0).argmax()) == self.target


@dataclass(frozen=True, eq=False)
class ScoredStream:
    """A recording, hop by hop. ``scores`` has a column for each class and a last one for rest, and ``targets``
    the class of each window in a trial, `RESTING`, or `UNKNOWN`. Each fold fills in its own held-out part."""

    ends_s: Array
    is_good: Mask
    scores: Array
    targets: Indices

    @classmethod
    def empty(cls, run: Run) -> Self:
        hops = len(run.ends_s)
        columns = len(run.plan.classes) + 1
        return cls(run.ends_s, np.zeros(hops, bool), np.zeros((hops, columns)), np.full(hops, UNKNOWN))

    def fill(self, fitted: Fitted, run: Run, is_held: Mask) -> None:
        hops = np.flatnonzero(is_held & run.is_good)
        self.is_good[hops] = True
        self.scores[hops] = np.column_stack(fitted.score_run(run, hops))


def _held_out(recording: Recording, refs: list[TrialRef], run: Run, plan: Plan) -> list[Epoch]:
    cues = {ref.cue for ref in refs}
    return [each for each in epochs(recording, run, plan) if each.cue in cues]


def score_trials(fitted: Fitted, fold: Fold, cache: RunCache) -> list[ScoredTrial]:
    plan = fitted.data.space.plan
    scored = []
    for recording, refs in fold.test.items():
        run = cache.run(recording, plan, fitted.data.usual)
        held = _held_out(recording, refs, run, plan)
        hops = np.unique(np.concatenate([np.empty(0, int), *(each.hops for each in held)]))
        scores = fitted.score_run(run, hops)[0]
        scored += [ScoredTrial(each.target, scores[np.searchsorted(hops, each.hops)]) for each in held]
    return scored


def score_streams(
    fitted: Fitted, fold: Fold, cache: RunCache, streams: dict[Recording, ScoredStream]
) -> list[ScoredTrial]:
    """Like `score_trials`, but also scores the windows between the trials, into ``streams``."""
    plan = fitted.data.space.plan
    trials = []
    for recording, refs in fold.test.items():
        run = cache.run(recording, plan, fitted.data.usual)
        stream = streams.setdefault(recording, ScoredStream.empty(run))
        is_held = within(run.ends_s, [ref.span_s for ref in refs])
        for hops in rest_hops(recording, run, plan):
            stream.targets[hops[is_held[hops]]] = RESTING
        held = _held_out(recording, refs, run, plan)
        for each in held:
            is_held[each.hops] = True
            stream.targets[each.hops] = RESTING if plan.classes[each.target] == REST else each.target
        stream.fill(fitted, run, is_held)
        trials += [ScoredTrial(each.target, stream.scores[each.hops, :-1]) for each in held]
    return trials


def score_idle(fitted: Fitted, recording: Recording, cache: RunCache) -> ScoredStream:
    run = cache.run(recording, fitted.data.space.plan, fitted.data.usual)
    stream = ScoredStream.empty(run)
    stream.fill(fitted, run, run.is_good)
    return stream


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
    recipe = plan.recipe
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
        data = gather(fold.train, plan, cache)
        right += [sum(trial.is_right for trial in score_trials(fit(data, each), fold, cache)) for each in candidates]
        on_fold()
    return replace(plan, recipe=candidates[int(right.argmax())])
