"""Carries what a model of many people knows over to one person's channels and classes."""

import numpy as np

from rolandic.arrays import Array
from rolandic.dsp.spd import inverse_sqrt, map_eigenvalues
from rolandic.dsp.tangent import to_matrices, to_vectors
from rolandic.errors import ModelError
from rolandic.models.inputs import InputSpace
from rolandic.text import listing


def prior_coefficients(space: InputSpace) -> Array | None:
    """The prior's calibrated weights in this input space, as (classes, features)."""
    plan, prior = space.plan, space.plan.prior
    if prior is None:
        return None
    theirs = prior.manifest.channels
    shared = [name for name in plan.channels if name in theirs]
    classes = [name for name in plan.classes if name in prior.classes]
    if len(shared) < 2 or len(classes) < 2 or not space.keeps_channels:
        raise ModelError(
            f"The prior knows the classes {listing(prior.classes)} on the channels {listing(theirs)}; "
            f"the recordings share {len(classes)} of those classes and {len(shared)} of those channels.",
            "It needs two of each, and at most 64 channels; name them with --classes and --channel-names.",
        )
    source, target = (
        [delay * len(names) + names.index(name) for delay in range(plan.delays) for name in shared]
        for names in (theirs, plan.channels)
    )
    # Whitening a subset of the channels rotates the space; this is that rotation for the average person.
    reference = prior.arrays["reference"]
    rotation = inverse_sqrt(reference[:, source][:, :, source]) @ map_eigenvalues(reference, np.sqrt)[:, source]
    weights = prior.layers()[0][0].T[[prior.classes.index(name) for name in classes]]
    rotated = rotation @ to_matrices(weights - weights.mean(axis=0), reference.shape[-1]) @ rotation.swapaxes(1, 2)

    matrices = np.zeros((len(plan.classes), len(reference), space.size, space.size))
    matrices[np.ix_([plan.classes.index(name) for name in classes], range(len(reference)), target, target)] = rotated
    return to_vectors(matrices) * prior.manifest.calibration.trial
