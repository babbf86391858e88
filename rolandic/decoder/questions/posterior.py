"""Keeps the probability of each option of a question, and of nobody answering."""

from collections.abc import Sequence

import msgspec
import numpy as np

from rolandic.decoder.manifest import AnswerModel
from rolandic.utils.arrays import Array, Mask

# These are the prior probabilities that nobody answers, and that the person acts on every prompt.
# With even odds, Ville's inequality lets a resting person answer at most error / (1 - error) of the questions,
# however many prompts there are, as long as the model is right.
_NOBODY_PRIOR = 0.5
_FOLLOWER_PRIOR = 0.01

# All distances below are in standard deviations of a prompt's position in training.
_NOISE_DEGREES_OF_FREEDOM = 12
# The noise is mostly as in training, and now and then much larger throughout a question.
_NOISE_SCALES = np.array([1.0, 1.5])
_NOISE_SCALE_PRIORS = np.array([0.85, 0.15])

# An offset is usually small, but its prior has very heavy tails: closed eyes can move rest a long way.
_OFFSETS = np.linspace(-14, 14, 71)
_OFFSET_DEGREES_OF_FREEDOM = 2
_OFFSET_SPREAD = 0.35

# The shifts that are considered lie this many of their standard deviations from the one measured in training.
_SHIFT_STEPS = np.linspace(-2, 2, 7)
# From training to use, a shift changes by about this share of its size.
_SHIFT_CHANGE = 0.25
# These are the prior probabilities that the difference between the actions has vanished, and that it has reversed.
_DIFFERENCE_LOST = 0.1
_DIFFERENCE_REVERSED = 0.01


class Posterior:
    """The probability of each hypothesis about the user, given the prompts so far.

    There is one hypothesis for each option: the user does that option's action when a prompt asks for it, and rests
    otherwise. Under the next, nobody answers, so the user rests throughout. Under the last, the user acts on every
    prompt, whichever option it is for, as someone might who has misunderstood. A single option lacks that last one.

    A prompt's mean scores give a position on one or two axes; see `AnswerModel`. On each axis it is modelled as

        position = offset + shift + scale × noise      if the user acts, and without the shift if they rest.

    The noise is Student's t, whose heavy tails keep one odd prompt from deciding a question. The offset, the shift and
    the scale are unknown, and stay the same throughout a question. That is how errors are correlated from prompt to
    prompt. A user who is drowsy, tense or on a shifted cap has an offset, which repeating a prompt cannot average
    away. So the evidence comes mostly from how the prompts for an option differ from the others. The three unknowns
    are summed out over a grid, for each hypothesis and axis.
    """

    def __init__(self, model: AnswerModel, actions: Sequence[str]) -> None:
        self._model = model
        self._options = len(actions)
        has_follower = self._options > 1
        others = [_NOBODY_PRIOR, _FOLLOWER_PRIOR] if has_follower else [_NOBODY_PRIOR]
        self._log_priors = np.log([(1 - sum(others)) / self._options] * self._options + others)
        self._axes = [_Axis(model, number, actions, len(self._log_priors)) for number in range(len(model.offsets))]
        #: The probability of each option, then of nobody answering, and then of a user who follows every prompt.
        self.probabilities: Array = np.exp(self._log_priors)

    def update(self, is_asked: Mask, mean_scores: Array) -> None:
        """Take a prompt's mean scores. ``is_asked`` marks the options to which that prompt gave an action."""
        position = _position(self._model, mean_scores)
        enacted = self._enacted_options(is_asked[None])[0]
        logs = self._log_priors + sum(axis.update(enacted, at) for axis, at in zip(self._axes, position, strict=True))
        odds = np.exp(logs - logs.max())
        self.probabilities = odds / odds.sum()

    def expected_positions(self, candidates: Mask) -> Array:
        """Return where each candidate prompt would lie under each hypothesis, as (candidates, hypotheses, axes)."""
        enacted = self._enacted_options(candidates)
        return np.stack([axis.expected(enacted) for axis in self._axes], axis=-1)

    def _enacted_options(self, is_asked: Mask) -> Array:
        """Return how much of each option's action the user does, as (prompts, hypotheses, options). Rest is all 0."""
        asked = is_asked[:, None, :].astype(float)
        own = asked * np.eye(self._options)
        nobody = np.zeros_like(asked)
        follower = asked / np.maximum(1, asked.sum(axis=2, keepdims=True))
        return np.concatenate([own, nobody, follower], axis=1)[:, : len(self._log_priors)]


def probability_of_rest(model: AnswerModel, mean_scores: Array, idleness: float) -> float:
    """Return the probability that a single trial with these mean scores was rest, if imagery is as likely a priori.

    One trial has no others to be compared with. So the running mean's drift is not summed out, but taken off by the
    decoder's estimate of how far it has gone, ``idleness``.
    """
    any_action = next(iter(model.shifts))
    axis = _Axis(msgspec.structs.replace(model, idle_drift=0.0), 0, [any_action], hypotheses=2)
    position = _position(model, mean_scores)[0] - idleness * model.idle_drift
    acting, resting = axis.update(np.array([[1.0], [0.0]]), position)
    return float(np.exp(resting - np.logaddexp(acting, resting)))


def _position(model: AnswerModel, mean_scores: Array) -> Array:
    position: Array = np.dot(model.weights, mean_scores) + model.offsets
    return position


class _Axis:
    """The joint log-probability of the positions on one axis, for every hypothesis and every point of the grid."""

    def __init__(self, model: AnswerModel, number: int, actions: Sequence[str], hypotheses: int) -> None:
        tells_actions_apart = number > 0
        self._shifts, shift_priors = _shift_grid(model, number, actions, tells_actions_apart)
        offset_priors = _offset_priors(0.0 if tells_actions_apart else model.idle_drift)
        priors = np.einsum("i,j,k->ijk", shift_priors, offset_priors, _NOISE_SCALE_PRIORS)
        # This is shaped (hypotheses, shifts, offsets, scales).
        self._logs = np.tile(np.log(priors), (hypotheses, 1, 1, 1))

    def update(self, enacted: Array, position: float) -> Array:
        """Take a position, and return each hypothesis's log-likelihood of all positions so far."""
        residuals = position - (enacted @ self._shifts)[:, :, None] - _OFFSETS
        self._logs += _log_student(residuals[..., None] / _NOISE_SCALES, _NOISE_DEGREES_OF_FREEDOM)
        self._logs -= np.log(_NOISE_SCALES)
        largest, weights = self._weights()
        likelihoods: Array = largest + np.log(weights.sum(axis=(1, 2)))
        return likelihoods

    def expected(self, enacted: Array) -> Array:
        """Return the mean of the next position, for ``enacted`` shaped (candidates, hypotheses, options)."""
        _, weights = self._weights()
        weights /= weights.sum(axis=(1, 2), keepdims=True)
        offsets = weights.sum(axis=1) @ _OFFSETS
        positions: Array = offsets + ((enacted @ self._shifts) * weights.sum(axis=2)).sum(axis=-1)
        return positions

    def _weights(self) -> tuple[Array, Array]:
        """Return each hypothesis's largest log-probability, and the probabilities relative to it, over all scales."""
        largest = self._logs.max(axis=(1, 2, 3))
        return largest, np.exp(self._logs - largest[:, None, None, None]).sum(axis=-1)


def _shift_grid(
    model: AnswerModel, axis: int, actions: Sequence[str], tells_actions_apart: bool
) -> tuple[Array, Array]:
    """Return the shifts to consider for each option's action, as (options, shifts), and their prior probabilities."""
    measured = np.array([model.shifts[action][axis] for action in actions])[:, None]
    spread = np.hypot(model.shift_error, _SHIFT_CHANGE * measured)
    shifts = measured + spread * _SHIFT_STEPS
    priors = np.exp(-(_SHIFT_STEPS**2) / 2)
    priors /= priors.sum()
    if not tells_actions_apart:
        # Imagery that looked more like rest than rest does would turn each option into the other.
        return np.maximum(shifts, 0.0), priors
    kept = 1 - _DIFFERENCE_LOST - _DIFFERENCE_REVERSED
    shifts = np.hstack([shifts, 0 * measured, -measured])
    return shifts, np.append(kept * priors, [_DIFFERENCE_LOST, _DIFFERENCE_REVERSED])


def _offset_priors(idle_drift: float) -> Array:
    """Return the prior probability of each of `_OFFSETS`. The running mean may have drifted by any part of the way."""
    drifts = idle_drift * np.linspace(0, 1, 5)[:, None]
    densities = np.exp(_log_student((_OFFSETS - drifts) / _OFFSET_SPREAD, _OFFSET_DEGREES_OF_FREEDOM)).sum(axis=0)
    priors: Array = densities / densities.sum()
    return priors


def _log_student(distances: Array, degrees_of_freedom: float) -> Array:
    """Return the logarithm of the density of Student's t distribution, up to a constant."""
    logs: Array = -(degrees_of_freedom + 1) / 2 * np.log1p(distances**2 / degrees_of_freedom)
    return logs
