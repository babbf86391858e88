"""Sets the scale of the probabilities and the command threshold from held-out scores."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize, special

from rolandic.arrays import Array, Indices
from rolandic.decoder.commands import CommandTrigger
from rolandic.decoder.manifest import Calibration, CommandRule
from rolandic.models.estimators.base import for_each_class
from rolandic.models.training.plan import Plan
from rolandic.models.training.validation import ScoredStream, ScoredTrial

_LOG_SCALES = (np.log(0.02), np.log(20.0))
_LEAST_REST_S = 10.0
_HOPS_FOR_THRESHOLD = 60_000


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


def _rest_scores_in_trials(streams: Sequence[ScoredStream]) -> Array:
    return np.concatenate([stream.rest_scores[stream.is_trial] for stream in streams])


def _rest_scale(streams: Sequence[ScoredStream], trials: int) -> float:
    imagery = _rest_scores_in_trials(streams)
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
    lowest = plan.settings.min_confidence * special.expit(
        -calibration.rest * np.median(_rest_scores_in_trials(streams))
    )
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
