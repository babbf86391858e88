"""Covariances in the tangent space at a running mean, alone or starting from other people's weights."""

from contextlib import suppress
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer

from rolandic.decoder.model import Model
from rolandic.decoder.montage_fitting import fitted_to, subset_rotation
from rolandic.dsp.spd import sqrtm
from rolandic.dsp.tangent import to_matrices, to_vectors
from rolandic.errors import ChannelError, ModelError
from rolandic.models.data.inputs import InputSpace, TangentInputs
from rolandic.models.estimators.tangent import TangentClassifier, scalp_smoother
from rolandic.models.recipes.family import Export, Family, SearchSpace
from rolandic.models.settings import Settings
from rolandic.recordings.electrode_positions import positions_cm
from rolandic.utils.arrays import Array
from rolandic.utils.text import listing

_SETTINGS = {
    "bands_hz": ((8, 14), (14, 22), (22, 30)),
    "car": False,  # whitening undoes any reference, so CAR would only cost a dimension
    "shrinkage": 0.001,
    "classifier": "logreg",
    "logreg_c": 0.04,
    "stride_s": 0.4,
    "fir_s": 0.5,  # bands this wide need no sharper edges, and a third of the lag goes
}
_REST_C_SHARE = 0.2  # imagery weakens the rhythms broadly, so a simple detector carries over best


def _pipeline(settings: Settings, space: InputSpace) -> Pipeline:
    classifier = TangentClassifier(settings.logreg_c, _smoother(settings, space), _prior_coefficients(space))
    return make_pipeline(FunctionTransformer(), classifier)


def _rest_detector(settings: Settings, space: InputSpace) -> TangentClassifier:
    return TangentClassifier(_REST_C_SHARE * settings.logreg_c, _smoother(settings, space))


def _smoother(settings: Settings, space: InputSpace) -> Array | None:
    if not (settings.smoothing_cm and space.keeps_channels):
        return None
    return scalp_smoother(positions_cm(space.plan.channels), settings.smoothing_cm, space.plan.delays)


def _search_space(settings: Settings) -> SearchSpace:
    return {"logreg_c": (settings.logreg_c / 5, settings.logreg_c * 5), "smoothing_cm": (0.0, 2.0, 4.5)}


def _export(pipeline: Pipeline, space: InputSpace) -> Export:
    classifier = pipeline[-1]
    channels = space.plan.channels
    if not isinstance(classifier, TangentClassifier) or space.reference is None or not space.keeps_channels:
        return Export()
    # The extreme eigenvectors of a class's weights are spatial filters, like CSP's (Xu et al. 2020).
    vectors = np.linalg.eigh(to_matrices(classifier.coef_, space.size))[1]
    extremes = np.concatenate(list(vectors[..., [0, -1]] if len(vectors) == 1 else vectors[..., :1]), axis=-1)
    names = [
        f"{channels[row]} {band}" if row == column < len(channels) else None
        for band in space.plan.band_names
        for row, column in zip(*np.triu_indices(space.size), strict=True)
    ]
    return Export(patterns=(sqrtm(space.reference) @ extremes)[:, : len(channels)], feature_names=names)


def _prior_settings(prior: Model) -> dict[str, Any]:
    delays = prior.arrays["kernels"].shape[1]
    inputs = prior.arrays["spatial"].shape[2]
    is_linear_tangent = prior.manifest.features == FAMILY.features and prior.onnx is None and len(prior.layers()) == 1
    if not is_linear_tangent or inputs != delays * len(prior.manifest.channels):
        raise ModelError(
            f"{prior.name} cannot be a prior: it is no linear tangent model of up to 64 channels.",
            "Make the prior with `rolandic train --recipe population`.",
        )
    return {"bands_hz": prior.manifest.bands_hz, "delays": delays}


def _prior_coefficients(space: InputSpace) -> Array | None:
    """The prior's calibrated weights in this input space, as (classes, features)."""
    plan = space.plan
    prior = plan.prior
    if prior is None:
        return None
    with suppress(ChannelError):
        prior = fitted_to(prior, plan.channels, "The recordings")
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
    reference = prior.arrays["reference"]
    rotation = subset_rotation(reference, source)
    weights = prior.layers()[0][0].T[[prior.classes.index(name) for name in classes]]
    rotated = rotation @ to_matrices(weights - weights.mean(axis=0), reference.shape[-1]) @ rotation.swapaxes(1, 2)

    matrices = np.zeros((len(plan.classes), len(reference), space.size, space.size))
    matrices[np.ix_([plan.classes.index(name) for name in classes], range(len(reference)), target, target)] = rotated
    return to_vectors(matrices) * prior.manifest.calibration.trial


FAMILY = Family(
    summary="Covariances in the tangent space, for one person or for many.",
    recipes={
        "tangent": _SETTINGS,
        "population": _SETTINGS | {"logreg_c": 0.002, "memory_start_s": 2.0, "stride_s": 0.5},
    },
    inputs=TangentInputs,
    features="tangent",
    pipeline=_pipeline,
    rest_detector=_rest_detector,
    search_space=_search_space,
    export=_export,
    prior_settings=_prior_settings,
    population_recipes=frozenset({"population"}),
)
