"""Carries what a model of many people knows over to one person's channels and classes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rolandic.arrays import Array
from rolandic.decoder.model import Model
from rolandic.dsp.spd import inverse_sqrt, map_eigenvalues
from rolandic.dsp.tangent import to_matrices, to_vectors
from rolandic.errors import ModelError
from rolandic.models.inputs import InputSpace
from rolandic.models.settings import RECIPES, Settings, make_settings
from rolandic.text import listing

_REMEDY = "Make the prior with `rolandic train --recipe population`."


def settings_with_prior(chosen: Mapping[str, Any], prior: Model | None) -> Settings:
    """The user's settings, with the bands and delays that give the prior's weights their meaning."""
    if prior is None:
        return make_settings(chosen)
    delays, inputs = prior.arrays["kernels"].shape[1], prior.arrays["spatial"].shape[2]
    is_tangent = prior.manifest.features == "tangent" and prior.onnx is None and len(prior.layers()) == 1
    if not is_tangent or inputs != delays * len(prior.manifest.channels):
        raise ModelError(f"{prior.name} cannot be a prior: it is no tangent model of up to 64 channels.", _REMEDY)
    settings = make_settings({"bands_hz": prior.manifest.bands_hz, "delays": delays, **chosen})
    if RECIPES[settings.recipe].family != "tangent" or (settings.bands_hz, settings.delays) != (
        prior.manifest.bands_hz,
        delays,
    ):
        raise ModelError(
            "--prior needs the tangent recipe, with the prior's own bands and delays.", "Leave out --recipe and --bands."
        )
    return settings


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
