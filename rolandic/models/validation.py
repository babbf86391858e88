"""Scores held-out trials and rest."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rolandic.arrays import Array, Indices, Mask
from rolandic.decoder.manifest import Validation
from rolandic.models.chance import chance_level, chance_threshold
from rolandic.models.fitting import Fitted
from rolandic.models.plan import Plan
from rolandic.models.runs import RESPONSE_S, Example, examples, filter_recording, rest_spans_s
from rolandic.models.splits import Fold, TrialRef
from rolandic.recordings.recording import Recording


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


def _held_out(recording: Recording, refs: list[TrialRef], plan: Plan) -> list[Example]:
    cues = {ref.cue for ref in refs}
    return [each for each in examples(recording, filter_recording(recording, plan), plan) if each.cue in cues]


def score_trials(fitted: Fitted, fold: Fold) -> list[ScoredTrial]:
    plan, scored = fitted.space.plan, []
    for recording, refs in fold.test.items():
        held = _held_out(recording, refs, plan)
        hops = np.concatenate([np.empty(0, int), *(each.hops for each in held)])
        scores = fitted.score_run(filter_recording(recording, plan), hops)[0]
        pieces = np.split(scores, np.cumsum([len(each.hops) for each in held], dtype=int))
        scored += [ScoredTrial(each.target, piece) for each, piece in zip(held, pieces, strict=False)]
    return scored


def score_streams(fitted: Fitted, fold: Fold) -> tuple[list[ScoredTrial], list[ScoredStream]]:
    """Like `score_trials`, but also scores the windows between the trials."""
    plan, trials, streams = fitted.space.plan, [], []
    for recording, refs in fold.test.items():
        run = filter_recording(recording, plan)
        is_held = _within(run.ends_s, [ref.span_s for ref in refs])
        held = _held_out(recording, refs, plan)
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
