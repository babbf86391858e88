"""Fits the decoder's model of rest and the actions to held-out scores, and runs it over them."""

from collections.abc import Iterator, Sequence

import msgspec
import numpy as np

from rolandic.decoder.commands import StateFilter
from rolandic.decoder.manifest import Manifest, StateModel
from rolandic.decoder.model import Model
from rolandic.eeg.markers import REST
from rolandic.models.training.validation import RESTING, ScoredStream
from rolandic.utils.arrays import Array, Mask

# In standard deviations. A few dozen trials can show none by bad luck, and no command would ever come.
_LEAST_SEPARATION = 1.3
_LEAST_SPREAD = 0.05  # of all scores' deviation, for classifiers that answer alike throughout a class
_FEWEST_REST_WINDOWS = 10
_LEAST_SHARE = 0.05
_SHARE_DECODED = 2 / 3  # of the imagery that the running mean takes in
_MOST_IDLE_SHARE = 0.5  # of the usual share; any nearer, and the two could not be told apart


def fit_states(model: Model, streams: Sequence[ScoredStream], smoothing_s: float) -> StateModel:
    """Each state's scores are taken as Gaussian. The actions lie evenly around rest, and equally far below it."""
    manifest = model.manifest
    scores = np.concatenate([each.scores[each.is_good] for each in streams])
    targets = np.concatenate([each.targets[each.is_good] for each in streams])
    actions = [manifest.classes.index(name) for name in manifest.actions]
    in_actions = [scores[targets == action] if (targets == action).any() else 0 * scores[:1] for action in actions]
    contrasts = np.eye(scores.shape[1])[actions]
    weights, offsets, class_drift = _tell_actions(in_actions, contrasts - contrasts.mean(axis=0))

    knows_rest = REST in manifest.classes or "rest_weights" in model.arrays
    knows_rest &= int(np.sum(targets == RESTING)) >= _FEWEST_REST_WINDOWS
    idle_drift = 0.0
    if knows_rest:
        is_class = "rest_weights" not in model.arrays
        axis = np.eye(scores.shape[1])[manifest.classes.index(REST) if is_class else -1]
        axis = axis - is_class * contrasts.mean(axis=0)
        resting = scores[targets == RESTING] @ axis
        slope, middle = _tell_rest(resting, [each @ axis for each in in_actions])
        weights = weights - slope * axis
        offsets = offsets + slope * middle
        idle_drift = slope * max(0.0, resting.mean() - (scores @ axis).mean())

    plain = StateModel(tuple(map(tuple, weights.tolist())), tuple(offsets.tolist()), knows_rest, usual_share=1.0)

    def imagery_share(parts: Sequence[tuple[Mask, Array]]) -> float:
        decoded = [state.is_imagery for part in parts for state in _filter(manifest, plain, smoothing_s, *part)]
        return sum(decoded) / max(1, len(decoded))

    usual_share = max(_LEAST_SHARE, imagery_share([(each.is_good, each.scores) for each in streams]))
    pauses = scores[targets == RESTING]
    idle_share = imagery_share([(np.ones(len(pauses), bool), pauses)])
    recentres = "reference" in model.arrays
    return msgspec.structs.replace(
        plain,
        usual_share=usual_share,
        idle_share=min(idle_share, _MOST_IDLE_SHARE * usual_share),
        idle_drift=float(idle_drift) * recentres,
        class_drift=class_drift * recentres / _SHARE_DECODED,
    )


def _tell_actions(in_actions: list[Array], contrasts: Array) -> tuple[Array, Array, float]:
    """Weights and offsets by which the class scores favour each action, and what one unit of share moves them."""
    count = len(contrasts)
    if count == 1:
        return contrasts, np.zeros(1), 0.0
    centred = [each @ contrasts.T for each in in_actions]
    means = np.array([each.mean(axis=0) for each in centred])
    centre = means.mean(axis=0)
    spread = _pooled_deviation(centred) / np.sqrt(count - 1)
    # Each action raises its own score by this much, so two lie √2 times as far apart.
    rise = max(float(np.trace(means - centre)) / (count - 1), _LEAST_SEPARATION * spread / np.sqrt(2))
    slope = rise / spread**2
    return slope * contrasts, -slope * (centre + rise * (1 - 1 / count) / 2), float(slope * rise)


def _tell_rest(resting: Array, in_actions: list[Array]) -> tuple[float, float]:
    """The slope of the log-likelihood along the score of rest, and the score that favours neither."""
    at_rest = float(resting.mean())
    in_imagery = float(np.mean([each.mean() for each in in_actions]))
    spread = _pooled_deviation([resting, *in_actions])
    return max(at_rest - in_imagery, _LEAST_SEPARATION * spread) / spread**2, (at_rest + in_imagery) / 2


def _pooled_deviation(groups: Sequence[Array]) -> float:
    overall = np.concatenate(groups).var(axis=0).sum()
    variance = max(np.mean([group.var(axis=0).sum() for group in groups]), _LEAST_SPREAD**2 * overall)
    return max(float(np.sqrt(variance)), 1e-9)


def beliefs(manifest: Manifest, states: StateModel, stream: ScoredStream, smoothing_s: float) -> Array:
    """(hops, actions): what the decoder would believe after each hop."""
    found = [state.beliefs for state in _filter(manifest, states, smoothing_s, stream.is_good, stream.scores)]
    return np.array(found).reshape(-1, len(states.offsets))


def _filter(
    manifest: Manifest, states: StateModel, smoothing_s: float, is_good: Mask, scores: Array
) -> Iterator[StateFilter]:
    state = StateFilter(states, manifest.timing.hop_s, smoothing_s, manifest.recentring)
    for is_scored, row in zip(is_good.tolist(), scores.tolist(), strict=True):
        if is_scored:
            state.step(row)
        else:
            state.skip()
        yield state
