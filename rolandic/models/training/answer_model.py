"""Fits the model by which the decoder judges the prompts of a question, to held-out scores.

Each held-out trial and each rest stands for one prompt, and is reduced to the mean scores of its windows. Those means
are projected on one axis that tells imagery from rest, and on a second that tells two actions apart, if there are two.
The axes are whitened by the covariance within a state, so that `Posterior` can treat them as independent.

What remains to be stored is how far each action shifts a prompt from rest. Both actions share their shift on the first
axis, because a few dozen trials cannot tell which is the stronger. The shifts on the second axis are shrunk by the
James-Stein factor, as in `state_model`, so that a difference that luck could explain counts for nothing.

Of three or more actions, questions use the two that differ most from rest. That is also less for a person to remember.
"""

from collections.abc import Mapping

import numpy as np

from rolandic.decoder.manifest import AnswerModel, Timing
from rolandic.decoder.model import Model
from rolandic.decoder.questions.question import mean_of_prompt, windows_in_prompt
from rolandic.eeg.markers import REST
from rolandic.models.data.spans import rest_spans_s, within
from rolandic.models.training.validation import RESTING, ScoredStream
from rolandic.recordings.recording import Recording
from rolandic.utils.arrays import Array, Indices

#: For each action and for rest, the mean scores of each held-out trial or rest, shaped (prompts, classes + 1).
HeldPrompts = dict[str, Array]

# Longer prompts add little evidence each, and fewer of them fit into a question.
_USUAL_PROMPT_S = 4.0
# A prompt goes on for at least this long after its first window has ended, if the model's trials do.
_LEAST_JUDGED_S = 1.0
# Each action, and rest, needs this many held-out prompts.
_FEWEST_PROMPTS = 3
# No two states are taken to lie more standard deviations apart than this. Some classifiers give the same score
# throughout a class, and no person is that consistent for long.
_LARGEST_SEPARATION = 6.0
_SMALLEST_VARIANCE = 1e-18


def prompt_length_s(timing: Timing) -> float:
    """Return how long a prompt lasts. It is never longer than the model's trials."""
    shortest_s = timing.trial_start_s + timing.window_s + _LEAST_JUDGED_S
    return min(timing.trial_end_s, max(_USUAL_PROMPT_S, shortest_s))


def held_out_prompts(model: Model, streams: Mapping[Recording, ScoredStream]) -> HeldPrompts:
    """Return the mean scores of the held-out trials and rests, each as the decoder would judge a prompt."""
    timing = model.manifest.timing
    prompt_s = prompt_length_s(timing)
    windows = windows_in_prompt(timing, prompt_s)
    means: dict[str, list[Array]] = {name: [] for name in (*model.manifest.actions, REST)}

    def add(name: str, stream: ScoredStream, hops: Indices) -> None:
        in_prompt = hops[hops <= hops[0] + windows] if len(hops) else hops
        mean = mean_of_prompt(stream.scores[in_prompt], timing, prompt_s)
        if mean is not None:
            means[name].append(mean)

    for recording, stream in streams.items():
        for hops in stream.trial_hops:
            add(model.classes[stream.targets[hops[0]]], stream, hops)
        is_rest = stream.is_good & (stream.targets == RESTING)
        for span_s in rest_spans_s(recording, timing.trial_end_s):
            add(REST, stream, np.flatnonzero(is_rest & within(stream.ends_s, [span_s])))
    return {name: np.array(own) for name, own in means.items() if len(own) >= _FEWEST_PROMPTS}


def fit_answers(model: Model, streams: Mapping[Recording, ScoredStream], held: HeldPrompts) -> AnswerModel | None:
    """Return the answer model for these held-out prompts, or None if the model cannot tell rest from any action."""
    imagery_axis = _imagery_axis(model)
    if imagery_axis is None or REST not in held or len(held) < 2:
        return None
    usable = [name for name in held if name != REST]
    strongest = sorted(usable, key=lambda name: -float(held[name].mean(axis=0) @ imagery_axis))[:2]
    actions = [name for name in usable if name in strongest]

    axes = [imagery_axis]
    if len(actions) == 2:
        first, second = np.eye(len(imagery_axis))[[model.classes.index(name) for name in actions]]
        axes.append(second - first)
    weights = _whitened(np.array(axes), [held[name] for name in (*actions, REST)])
    at_rest = weights @ held[REST].mean(axis=0)
    measured = np.array([weights @ held[name].mean(axis=0) - at_rest for name in actions])
    counts = [len(held[name]) for name in actions]
    error = float(np.sqrt(1 / sum(counts) + 1 / len(held[REST])))

    shifts = np.tile(measured.mean(axis=0), (len(actions), 1))
    if len(actions) == 2:
        difference = max(0.0, measured[1, 1] - measured[0, 1])
        half_difference = _shrunk(difference, float(np.sqrt(1 / counts[0] + 1 / counts[1]))) / 2
        shifts[:, 1] = _shrunk(shifts[0, 1], error) + np.array([-half_difference, half_difference])

    # A running mean that has met only rest makes rest look like the average of the training runs.
    idle_drift = 0.0
    if "reference" in model.arrays:
        all_scores = np.concatenate([each.scores[each.is_good] for each in streams.values()])
        idle_drift = float(np.clip(weights[0] @ all_scores.mean(axis=0) - at_rest[0], 0, _LARGEST_SEPARATION))
    return AnswerModel(
        prompt_s=prompt_length_s(model.manifest.timing),
        weights=tuple(map(tuple, weights.tolist())),
        offsets=tuple((-at_rest).tolist()),
        shifts=dict(zip(actions, map(tuple, shifts.tolist()), strict=True)),
        shift_error=error,
        idle_drift=idle_drift,
    )


def _imagery_axis(model: Model) -> Array | None:
    """Return the weights on a window's scores that rise with any imagery, or None if the model knows no rest."""
    classes = model.classes
    if "rest_weights" in model.arrays:
        return np.append(np.zeros(len(classes)), -1.0)
    if REST not in classes:
        return None
    columns = np.eye(len(classes) + 1)
    of_actions = columns[[classes.index(name) for name in model.manifest.actions]]
    axis: Array = of_actions.mean(axis=0) - columns[classes.index(REST)]
    return axis


def _whitened(axes: Array, states: list[Array]) -> Array:
    """Return the axes scaled and decorrelated, so that a state's prompts vary by 1. The first keeps its direction."""
    projected = [each @ axes.T for each in states]
    means = np.array([each.mean(axis=0) for each in projected])
    residuals = np.concatenate([each - mean for each, mean in zip(projected, means, strict=True)])
    covariance = residuals.T @ residuals / (len(residuals) - len(states))
    least_variances = (np.ptp(means, axis=0) / _LARGEST_SEPARATION) ** 2
    # A small share of each variance is always added, which keeps two axes that move together apart.
    added = np.maximum(least_variances - np.diag(covariance), 0.05 * np.diag(covariance) + _SMALLEST_VARIANCE)
    whitened: Array = np.linalg.solve(np.linalg.cholesky(covariance + np.diag(added)), axes)
    return whitened


def _shrunk(measured: float, error: float) -> float:
    """Return an estimate multiplied by the positive-part James-Stein factor for its standard error."""
    return measured * (1 - (error / measured) ** 2) if abs(measured) > error else 0.0
