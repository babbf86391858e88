"""Scores held-out trials and rest, and from those sets the calibration and the command threshold."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from rolandic.arrays import Array, Indices, Mask
from rolandic.decoder.commands import CommandTrigger
from rolandic.decoder.manifest import Calibration, CommandRule, Validation
from rolandic.models.chance import chance_level, chance_threshold
from rolandic.models.estimators.linear import for_each_class
from rolandic.models.fitting import Fitted
from rolandic.models.plan import Plan
from rolandic.models.runs import RESPONSE_S, Example, examples, filter_recording, rest_spans_s
from rolandic.models.splits import Fold, TrialRef
from rolandic.recordings.recording import Recording

_LOG_SCALES = (np.log(0.02), np.log(20.0))
_LEAST_REST_S = 10.0
_HOPS_FOR_THRESHOLD = 60_000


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


def calibrate(trials: Sequence[ScoredTrial], streams: Sequence[ScoredStream]) -> Calibration:
    decided = [trial for trial in trials if len(trial.scores)]
    if not decided:
        return Calibration()
    targets = np.array([trial.target for trial in decided])
    windows = np.concatenate([trial.scores for trial in decided])
    pooled = np.array([trial.scores.mean(axis=0) for trial in decided])
    window_targets = np.repeat(targets, [len(trial.scores) for trial in decided])
    return Calibration(
        _best_scale(windows, window_targets, len(decided)),
        _best_scale(pooled, targets, len(decided)),
        _rest_scale(streams, len(decided)),
    )


def _rest_scale(streams: Sequence[ScoredStream], trials: int) -> float:
    imagery = np.concatenate([stream.rest_scores[stream.is_trial] for stream in streams])
    rest = np.concatenate([stream.rest_scores[stream.is_rest & (stream.lingering < 0)] for stream in streams])
    scores = np.concatenate([imagery, rest])
    if not len(rest) or not np.isfinite(scores).all():
        return 1.0
    return _best_scale(for_each_class(scores), np.repeat([0, 1], [len(imagery), len(rest)]), trials)


def _best_scale(scores: Array, targets: Indices, trials: int) -> float:
    """Temperature scaling. Targets are softened as in Platt's method: a few right trials prove no certainty."""
    classes = scores.shape[1]
    softened = (np.eye(classes)[targets] * trials + 1) / (trials + classes)

    def loss(log_scale: float) -> float:
        return float(-(softened * special.log_softmax(np.exp(log_scale) * scores, axis=1)).sum())

    return float(np.exp(optimize.minimize_scalar(loss, bounds=_LOG_SCALES, method="bounded").x))


def choose_command_rule(streams: Sequence[ScoredStream], calibration: Calibration, plan: Plan) -> CommandRule:
    """The lowest threshold at which, and above which, held-out rest gives few enough commands."""
    smoothing_s, hop_s = plan.settings.command_smoothing_s, plan.timing.hop_s
    streams = streams[:: 1 + sum(len(stream.is_good) for stream in streams) // _HOPS_FOR_THRESHOLD]
    rest_s = sum(int(stream.is_rest.sum()) for stream in streams) * hop_s
    if rest_s < _LEAST_REST_S or not any(stream.is_trial.any() for stream in streams):
        return CommandRule(smoothing_s=smoothing_s)
    steps = [_steps(stream, calibration) for stream in streams]
    # Evidence is the class's probability times that of not resting, so the floor follows the latter.
    in_trials = np.concatenate([stream.rest_scores[stream.is_trial] for stream in streams])
    lowest = plan.settings.min_confidence * special.expit(-calibration.rest * np.median(in_trials))
    chosen = CommandRule(1.0, smoothing_s, 0.0)
    for percent in range(99, round(100 * lowest) - 1, -1):
        threshold = percent / 100
        rule = CommandRule(threshold, smoothing_s)
        rate = 60 * sum(_false_commands(each, CommandTrigger(rule, plan.classes, hop_s)) for each in steps) / rest_s
        if rate > plan.settings.false_commands_per_minute:
            break
        chosen = CommandRule(threshold, smoothing_s, rate)
    return chosen


Steps = list[tuple[bool, bool, int, list[float], float]]


def _steps(stream: ScoredStream, calibration: Calibration) -> Steps:
    probabilities = special.softmax(calibration.window * stream.scores, axis=1)
    columns = (
        stream.is_good,
        stream.is_rest,
        stream.lingering,
        probabilities,
        special.expit(-calibration.rest * stream.rest_scores),
    )
    return list(zip(*(column.tolist() for column in columns), strict=True))


def _false_commands(steps: Steps, trigger: CommandTrigger) -> int:
    count = 0
    for is_good, is_rest, lingering, probabilities, intent in steps:
        if not is_good:
            trigger.skip()
        # A late answer to the last trial is not false: raising the threshold would only make more of them.
        elif trigger.step(probabilities, intent) not in (None, lingering):
            count += is_rest
    return count
