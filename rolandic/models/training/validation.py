"""Scores held-out trials and rest, and compares the accuracy with chance."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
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

#: The targets, in a `ScoredStream`, of a window of rest and of one that lies in neither a trial nor a rest.
RESTING = -1
UNKNOWN = -2

_SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class ScoredTrial:
    """A held-out trial: the index of its true class, and the scores of its windows."""

    target: int
    #: Shaped (windows, classes), and empty if the trial had no good window.
    scores: Array

    @property
    def is_right(self) -> bool:
        """Whether the true class has the highest mean score. A trial without a good window counts as wrong."""
        if not len(self.scores):
            return False
        return int(self.scores.mean(axis=0).argmax()) == self.target


@dataclass(frozen=True, eq=False)
class ScoredStream:
    """The held-out scores of a whole recording, hop by hop. Each fold fills in the part that it held out."""

    ends_s: Array
    #: Whether the hop's window is good and has been scored.
    is_good: Mask
    #: Shaped (hops, classes + 1). The last column is the rest detector's score.
    scores: Array
    #: The index of the class for a window in a trial of imagery, and otherwise `RESTING` or `UNKNOWN`.
    targets: Indices
    #: The hops of the good windows of each trial of imagery.
    trial_hops: list[Indices] = field(default_factory=list)

    @classmethod
    def empty(cls, run: Run) -> Self:
        """Return a stream as long as the run, in which nothing is scored yet."""
        hops = len(run.ends_s)
        columns = len(run.plan.classes) + 1
        return cls(run.ends_s, np.zeros(hops, bool), np.zeros((hops, columns)), np.full(hops, UNKNOWN))

    def fill(self, fitted: Fitted, run: Run, is_held: Mask) -> None:
        """Score the good windows among those that ``is_held`` marks."""
        hops = np.flatnonzero(is_held & run.is_good)
        self.is_good[hops] = True
        self.scores[hops] = np.column_stack(fitted.score_run(run, hops))


def score_trials(fitted: Fitted, fold: Fold, cache: RunCache) -> list[ScoredTrial]:
    """Return the scores of the trials that the fold holds out."""
    plan = fitted.plan
    scored = []
    for recording, refs in fold.test.items():
        run = cache.run(recording, plan, fitted.data.usual)
        held = _held_out_epochs(recording, refs, run, plan)
        hops = np.unique(np.concatenate([np.empty(0, int), *(epoch.hops for epoch in held)]))
        scores, _ = fitted.score_run(run, hops)
        for epoch in held:
            scored.append(ScoredTrial(epoch.target, scores[np.searchsorted(hops, epoch.hops)]))
    return scored


def score_streams(
    fitted: Fitted, fold: Fold, cache: RunCache, streams: dict[Recording, ScoredStream]
) -> list[ScoredTrial]:
    """Return what `score_trials` does, and write the scores of those trials and the pauses after them to ``streams``.

    The command rule is set from those streams, since a false command can come at any time.
    """
    plan = fitted.plan
    scored = []
    for recording, refs in fold.test.items():
        run = cache.run(recording, plan, fitted.data.usual)
        stream = streams.setdefault(recording, ScoredStream.empty(run))
        is_held = within(run.ends_s, [ref.span_s for ref in refs])
        for hops in rest_hops(recording, run, plan):
            stream.targets[hops[is_held[hops]]] = RESTING
        held = _held_out_epochs(recording, refs, run, plan)
        for epoch in held:
            is_held[epoch.hops] = True
            is_rest = plan.classes[epoch.target] == REST
            stream.targets[epoch.hops] = RESTING if is_rest else epoch.target
            if len(epoch.hops) and not is_rest:
                stream.trial_hops.append(epoch.hops)
        stream.fill(fitted, run, is_held)
        scored += [ScoredTrial(epoch.target, stream.scores[epoch.hops, :-1]) for epoch in held]
    return scored


def score_idle(fitted: Fitted, recording: Recording, cache: RunCache) -> ScoredStream:
    """Return the scores of every good window of an idle recording."""
    run = cache.run(recording, fitted.plan, fitted.data.usual)
    stream = ScoredStream.empty(run)
    stream.fill(fitted, run, run.is_good)
    return stream


def _held_out_epochs(recording: Recording, refs: list[TrialRef], run: Run, plan: Plan) -> list[Epoch]:
    cues = {ref.cue for ref in refs}
    return [epoch for epoch in epochs(recording, run, plan) if epoch.cue in cues]


def summarise(trials: Sequence[ScoredTrial], protocol: str) -> Validation:
    """Return the accuracy of these trials beside that of guessing, as the model's manifest records it."""
    chance = chance_level([trial.target for trial in trials])
    accuracy = float(np.mean([trial.is_right for trial in trials]))
    return Validation(accuracy, chance, chance_threshold(len(trials), chance), len(trials), protocol)


def chance_level(truths: Sequence[Hashable]) -> float:
    """Return the accuracy of always naming the commonest class."""
    return max(Counter(truths).values()) / len(truths)


def chance_threshold(trials: int, chance: float) -> float:
    """Return the accuracy that guessing exceeds less than 1 time in 20 (Müller-Putz et al. 2008).

    That is ``k / trials`` for the smallest ``k`` with ``P(X > k) < 0.05``, where ``X`` is Binomial(trials, chance).
    """
    probability_of_more = stats.binom.sf(np.arange(trials + 1), trials, chance)
    return float(np.argmax(probability_of_more < _SIGNIFICANCE) / trials)
