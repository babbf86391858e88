"""Carries a prior's weights over to the channels and classes of the person who is being trained.

In each band, a class's weights are a symmetric matrix ``W`` over the prior's channels after whitening by its reference
covariance ``M``. Whitening only a subset ``s`` of the channels gives other axes, so the weights are carried over as
``R W R.T``, where ``R = M[s, s]^(-1/2) M^(1/2)[s, :]``. Channels, delays and classes that the prior does not know get
weights of zero. `TangentClassifier` then decides how far to trust them.
"""

from contextlib import suppress

import numpy as np

from rolandic.decoder.model import Model
from rolandic.decoder.montage_fitting import fitted_to, subset_rotation
from rolandic.dsp.tangent import to_matrices, to_vectors
from rolandic.errors import ChannelError, ModelError
from rolandic.models.data.inputs import InputSpace
from rolandic.utils.arrays import Array
from rolandic.utils.text import listing


def class_prior(space: InputSpace) -> Array | None:
    """Return the prior's weights in this input space, shaped (classes, features), or None without a prior.

    They are centred over the shared classes, and multiplied by the prior's calibration factor, so that their
    scores are log-probabilities up to a constant.
    """
    prior = _fitted_prior(space)
    if prior is None:
        return None
    own_classes = space.plan.classes
    shared = [name for name in own_classes if name in prior.classes]
    all_weights, _ = prior.layers()[0]
    weights = all_weights.T[[prior.classes.index(name) for name in shared]]
    carried = _carry_over(weights - weights.mean(axis=0), prior, space)
    by_own_class = np.zeros((len(own_classes), carried.shape[1]))
    by_own_class[[own_classes.index(name) for name in shared]] = carried
    return by_own_class * prior.manifest.calibration.window


def rest_prior(space: InputSpace) -> Array | None:
    """Return the prior's weights for imagery and for rest, shaped (2, features), or None if it has no rest detector."""
    prior = _fitted_prior(space)
    if prior is None or "rest_weights" not in prior.arrays:
        return None
    for_rest = prior.arrays["rest_weights"] / 2
    return _carry_over(np.array([-for_rest, for_rest]), prior, space)


def _fitted_prior(space: InputSpace) -> Model | None:
    """Return the plan's prior, cut down to the person's electrodes. Raise a `ModelError` if they share too little."""
    plan = space.plan
    prior = plan.prior
    if prior is None:
        return None
    # A prior need not cover both motor cortices, as a model that decodes alone must.
    with suppress(ChannelError):
        prior = fitted_to(prior, plan.channels, "The recordings")
    channels = set(plan.channels) & set(prior.manifest.channels)
    classes = set(plan.classes) & set(prior.classes)
    if len(channels) < 2 or len(classes) < 2 or not space.keeps_channels:
        raise ModelError(
            f"The prior knows the classes {listing(prior.classes)} on the channels {listing(prior.manifest.channels)}; "
            f"the recordings share {len(classes)} of those classes and {len(channels)} of those channels.",
            "It needs two of each, and at most 64 channels; name them with --classes and --channel-names.",
        )
    return prior


def _carry_over(weights: Array, prior: Model, space: InputSpace) -> Array:
    """Return rows of weights on the prior's features as rows of weights on those of the input space."""
    prior_channels = prior.manifest.channels
    shared = [name for name in space.plan.channels if name in prior_channels]
    delays = prior.arrays["kernels"].shape[1]
    reference = prior.arrays["reference"]
    rotation = subset_rotation(reference, rows_of(shared, prior_channels, delays))
    rotated = rotation @ to_matrices(weights, reference.shape[-1]) @ rotation.swapaxes(1, 2)
    placement = np.eye(space.size)[rows_of(shared, space.plan.channels, delays)]
    return to_vectors(placement.T @ rotated @ placement)


def rows_of(wanted: list[str], channels: tuple[str, ...], delays: int) -> list[int]:
    """Return the rows that the wanted channels and their delayed copies have in a covariance of ``channels``."""
    return [delay * len(channels) + channels.index(name) for delay in range(delays) for name in wanted]
