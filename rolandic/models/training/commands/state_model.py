"""Fits the decoder's model of rest and the actions to held-out scores, and runs it over them.

The state model
---------------
The decoder tracks the user's state with the forward filter of a hidden Markov model (`StateFilter`). Its transition
probabilities are constants. What is fitted here is the observation model: for each of the ``n`` actions, the
log-likelihood ratio against rest of one window's scores. The scores are taken to be Gaussian, with one variance for all
states, so the ratio is linear in them, as in linear discriminant analysis. For action ``a`` it is::

    (d / v) * (c[a] - d * (1 - 1 / n) / 2)  -  (g / w) * (r - m)

The first term tells the actions apart. ``c[a]`` is the action's score less the mean score of all actions, centred on
the held-out imagery. Doing an action raises its own score by ``d`` against the others, and ``v`` is the variance
within a state. The second term tells imagery from rest, and is left out if there is no rest to fit it to. ``r`` is the
score of rest, ``g`` is how much higher its mean is at rest than in imagery, ``m`` lies midway between those means, and
``w`` is its variance within a state. All actions share these few parameters, since a few dozen trials support no more.

The separation of the actions
-----------------------------
A few dozen trials show some ``d`` by luck alone, and a decoder that believed it would turn any imagery into a coin
toss. So the measured ``d`` is multiplied by the positive-part James-Stein factor ``max(0, 1 - (e / d)^2)``. Its
standard error ``e`` comes from the trials' means, because the windows of a trial are not independent. A ``d`` below its
own error thus becomes 0, the actions always get equal evidence, and none is ever certain enough for a command.

Among three or more actions, one that stands out raises ``d`` for all, although two others may be alike. So each pair is
also fitted by itself. Where that gives a smaller ``d / v``, the pair's two ratios are drawn together until they differ
only as much as its own fit allows. The drift correction for the classes is that of the pair with the least.

``g`` is raised where needed to keep imagery and rest `_LEAST_REST_SEPARATION` standard deviations apart. That floor
cannot cause more false commands than were asked for, because the threshold is set afterwards.

The drift correction
--------------------
Tangent features are relative to a running mean, which absorbs whatever the user does for minutes. After long rest,
rest scores like the average of the training runs, which is partly imagery. After much of one action, that action
scores less and the others more. The decoder tracks what share of the recent signal it decoded as each action, and
shifts the ratios back. The sizes of those shifts are fitted here, and are 0 for models without a running mean:

- ``idle_drift = (g / w) * (mean of r at rest - mean of r over all windows)`` is taken off every action's ratio in
  full when the share of imagery has fallen to ``idle_share``, and not at all at ``usual_share``. Those are the shares
  that the filter decodes as imagery in held-out rest, and in the whole held-out runs. It is never negative.
- ``class_drift = d * d / v`` is added to an action's ratio for each unit by which its decoded share
  exceeds the mean of all actions' shares, which makes up for what the drift took. `StateFilter` applies it only as far
  as the imbalance is beyond chance.

References
----------
James and Stein (1961). Estimation with quadratic loss. Fourth Berkeley Symposium on Mathematical Statistics and
Probability.

Rabiner (1989). A tutorial on hidden Markov models and selected applications in speech recognition. Proceedings of
the IEEE 77(2).
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import msgspec
import numpy as np

from rolandic.decoder.commands import StateFilter
from rolandic.decoder.manifest import Manifest, StateModel
from rolandic.decoder.model import Model
from rolandic.eeg.markers import REST
from rolandic.models.training.validation import RESTING, ScoredStream
from rolandic.utils.arrays import Array, Mask

# Imagery and rest are taken to lie at least this many standard deviations apart. A few dozen trials can show
# no separation by bad luck, and then a switch would never fire.
_LEAST_REST_SEPARATION = 1.3
# The deviation within a state is at least this share of that of all scores together.
# Some classifiers give the same score throughout a class.
_LEAST_SPREAD = 0.05
# Two actions that are alike keep this share of the difference between their ratios, since none would divide by zero.
_LEAST_KEPT_DIFFERENCE = 1e-6
_FEWEST_REST_WINDOWS = 10
_LEAST_USUAL_SHARE = 0.05
# The idle share is at most this part of the usual share, or the decoder could not tell idling from use.
_MOST_IDLE_SHARE = 0.5


def fit_states(model: Model, streams: Sequence[ScoredStream], smoothing_s: float) -> StateModel:
    """Return the state model, with its drift correction, fitted to these held-out scores."""
    manifest = model.manifest
    scores = np.concatenate([each.scores[each.is_good] for each in streams])
    targets = np.concatenate([each.targets[each.is_good] for each in streams])
    at_rest = scores[targets == RESTING]
    actions = [manifest.classes.index(name) for name in manifest.actions]
    in_actions = []
    for action in actions:
        own = scores[targets == action]
        # An action without a scored window gets one window of zeros, so that it has a mean.
        in_actions.append(own if len(own) else 0 * scores[:1])

    # Tell the actions from each other.
    columns = np.eye(scores.shape[1])
    mean_of_actions = columns[actions].mean(axis=0)
    between = _fit_between_actions(in_actions, _trial_means(streams, actions), columns[actions])
    weights = between.weights
    offsets = between.offsets

    # Tell imagery from rest, by the rest detector if there is one, and otherwise by the score of the class of rest.
    has_detector = "rest_weights" in model.arrays
    knows_rest = (has_detector or REST in manifest.classes) and len(at_rest) >= _FEWEST_REST_WINDOWS
    idle_drift = 0.0
    if knows_rest:
        rest_axis = columns[-1] if has_detector else columns[manifest.classes.index(REST)] - mean_of_actions
        resting = at_rest @ rest_axis
        slope, middle = _fit_against_rest(resting, [each @ rest_axis for each in in_actions])
        weights = weights - slope * rest_axis
        offsets = offsets + slope * middle
        idle_drift = slope * max(0.0, resting.mean() - (scores @ rest_axis).mean())

    # Run the model without drift correction, to see what share of the time it decodes as imagery.
    uncorrected = StateModel(tuple(map(tuple, weights.tolist())), tuple(offsets.tolist()), knows_rest, usual_share=1.0)

    def imagery_share(parts: Sequence[tuple[Mask, Array]]) -> float:
        decoded = []
        for is_good, part_scores in parts:
            steps = _run_filter(manifest, uncorrected, smoothing_s, is_good, part_scores)
            decoded += [state.is_imagery for state in steps]
        return sum(decoded) / max(1, len(decoded))

    usual_share = max(_LEAST_USUAL_SHARE, imagery_share([(each.is_good, each.scores) for each in streams]))
    idle_share = imagery_share([(np.ones(len(at_rest), bool), at_rest)])
    has_running_mean = "reference" in model.arrays
    return msgspec.structs.replace(
        uncorrected,
        usual_share=usual_share,
        idle_share=min(idle_share, _MOST_IDLE_SHARE * usual_share),
        idle_drift=float(idle_drift) if has_running_mean else 0.0,
        class_drift=between.drift if has_running_mean else 0.0,
        separations=between.separations,
    )


class _BetweenActions(NamedTuple):
    """The term of the state model that tells the actions apart."""

    weights: Array
    offsets: Array
    #: How far a running mean moves the term, for a unit of an action's share.
    drift: float
    #: The distance in standard deviations within each pair of actions.
    separations: tuple[float, ...]


class _SharedFit(NamedTuple):
    """The parameters that some actions share, in telling them from each other."""

    #: How much an action raises its own score, after shrinking.
    rise: float
    #: The standard deviation within an action.
    spread: float
    #: Each row takes one action's score less the mean of all.
    contrasts: Array
    #: The mean of each contrast over the actions.
    centre: Array

    @property
    def slope(self) -> float:
        """How much an action's log-likelihood rises with its own score."""
        return self.rise / self.spread**2

    @property
    def separation(self) -> float:
        """The distance between two actions in standard deviations. Each raises its own score, which gives the √2."""
        return float(np.sqrt(2) * self.rise / self.spread)


def _trial_means(streams: Sequence[ScoredStream], actions: list[int]) -> list[Array]:
    """Return, for each action, the mean scores of each of its trials, shaped (trials, scores)."""
    means: dict[int, list[Array]] = {action: [] for action in actions}
    for stream in streams:
        for hops in stream.trial_hops:
            target = int(stream.targets[hops[0]])
            if target in means:
                means[target].append(stream.scores[hops].mean(axis=0))
    return [np.array(means[action]) for action in actions]


def _fit_between_actions(in_actions: list[Array], trial_means: list[Array], own_scores: Array) -> _BetweenActions:
    """Fit the term that tells the actions apart, to each action's scores and the means of its trials.

    Each row of ``own_scores`` picks one action's score.
    """
    count = len(own_scores)
    if count == 1:
        return _BetweenActions(np.zeros_like(own_scores), np.zeros(1), 0.0, ())

    def fit(which: Sequence[int]) -> _SharedFit:
        scores = [in_actions[action] for action in which]
        means = [trial_means[action] for action in which]
        return _fit_shared(scores, means, own_scores[list(which)])

    shared = fit(range(count))
    weights = shared.slope * shared.contrasts
    offsets = -shared.slope * (shared.centre + shared.rise * (1 - 1 / count) / 2)

    pairs = {pair: fit(pair) for pair in combinations(range(count), 2)}
    kept_differences = np.ones((count, count))
    for (first, second), own in pairs.items():
        if own.slope < shared.slope:
            kept = max(own.slope / shared.slope, _LEAST_KEPT_DIFFERENCE)
            kept_differences[first, second] = kept_differences[second, first] = kept
    blend = _drawing_together(kept_differences)
    drift = min(each.slope * each.rise for each in (shared, *pairs.values()))
    return _BetweenActions(blend @ weights, blend @ offsets, drift, tuple(own.separation for own in pairs.values()))


def _fit_shared(in_actions: list[Array], trial_means: list[Array], own_scores: Array) -> _SharedFit:
    """Fit one rise and one spread to two or more actions."""
    count = len(own_scores)
    contrasts = own_scores - own_scores.mean(axis=0)
    contrasted = [each @ contrasts.T for each in in_actions]
    means = np.array([each.mean(axis=0) for each in contrasted])
    centre = means.mean(axis=0)
    # The contrasts add up to zero, so their variance lies in one dimension fewer than there are actions.
    spread = _pooled_deviation(contrasted) / np.sqrt(count - 1)
    measured_rise = float(np.trace(means - centre)) / (count - 1)
    error = _error_of_rise(trial_means, contrasts)
    rise = measured_rise * (1 - (error / measured_rise) ** 2) if measured_rise > error else 0.0
    return _SharedFit(rise, float(spread), contrasts, centre)


def _drawing_together(kept_differences: Array) -> Array:
    """Return the matrix that blends the actions' ratios, so that each pair keeps about this share of its difference.

    It gives the ratios that lie closest to the old ones under a penalty on each pair's squared difference. A penalty of
    ``p`` on one pair alone leaves ``1 / (1 + 2 p)`` of that difference.
    """
    penalties = (1 / kept_differences - 1) / 2
    laplacian = np.diag(penalties.sum(axis=1)) - penalties
    return np.linalg.inv(np.eye(len(penalties)) + laplacian)


def _error_of_rise(trial_means: list[Array], contrasts: Array) -> float:
    """Return the standard error of how much an action raises its own score. It is infinite if it cannot be known."""
    variance = 0.0
    for own_trials, contrast in zip(trial_means, contrasts, strict=True):
        if len(own_trials) < 2:
            return np.inf
        variance += np.var(own_trials @ contrast, ddof=1) / len(own_trials)
    return float(np.sqrt(variance)) / (len(contrasts) - 1)


def _fit_against_rest(resting: Array, in_actions: list[Array]) -> tuple[float, float]:
    """Return the slope of the log-likelihood ratio along the score of rest, and the score that favours neither side."""
    at_rest = float(resting.mean())
    in_imagery = float(np.mean([each.mean() for each in in_actions]))
    spread = _pooled_deviation([resting, *in_actions])
    separation = max(at_rest - in_imagery, _LEAST_REST_SEPARATION * spread)
    return separation / spread**2, (at_rest + in_imagery) / 2


def _pooled_deviation(groups: Sequence[Array]) -> float:
    """Return the root of the mean variance within the groups, summed over any columns. It is never 0."""
    overall = np.concatenate(groups).var(axis=0).sum()
    within = np.mean([group.var(axis=0).sum() for group in groups])
    variance = max(within, _LEAST_SPREAD**2 * overall)
    return max(float(np.sqrt(variance)), 1e-9)


def beliefs(manifest: Manifest, states: StateModel, stream: ScoredStream, smoothing_s: float) -> Array:
    """Return the probability that the decoder would give each action after each hop, shaped (hops, actions)."""
    found = [state.beliefs for state in _run_filter(manifest, states, smoothing_s, stream.is_good, stream.scores)]
    return np.array(found).reshape(-1, len(states.offsets))


def _run_filter(
    manifest: Manifest, states: StateModel, smoothing_s: float, is_good: Mask, scores: Array
) -> Iterator[StateFilter]:
    """Feed the scores to a new `StateFilter`, and yield that same filter after each hop."""
    state = StateFilter(states, manifest.timing.hop_s, smoothing_s, manifest.recentring)
    for is_scored, row in zip(is_good.tolist(), scores.tolist(), strict=True):
        if is_scored:
            state.step(row)
        else:
            state.skip()
        yield state
