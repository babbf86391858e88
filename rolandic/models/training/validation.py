"""Scores held-out trials and rest, and searches a recipe's settings by those scores."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import stats

from rolandic.decoder.manifest import Validation
from rolandic.eeg.markers import REST
from rolandic.models.data.filtering import Run, RunCache
from rolandic.models.data.plan import Plan
from rolandic.models.data.spans import within
from rolandic.models.data.windows import Epoch, epochs, rest_hops
from rolandic.models.training.fit import Fitted
from rolandic.models.training.splits import Fold, TrialRef
from rolandic.recordings.recording import Recording
from rolandic.utils.arrays import Array, Indices, Mask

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
