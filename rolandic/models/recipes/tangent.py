"""The default recipe and its population variant: logistic regression on covariances in the tangent space.

The tangent space is that at a running mean of the stream's covariances, which takes out much of what differs between
sessions and between people. That is why one person's training can start from the weights of others, the prior.
"""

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
    # Whitening by the mean undoes any reference, so a common average would only cost a dimension.
    "car": False,
    "shrinkage": 0.001,
    "classifier": "logreg",
    "logreg_c": 0.04,
    "stride_s": 0.4,
    # Bands this wide need no sharper edges, and the shorter filter has a third less delay.
    "fir_s": 0.5,
}
# The rest detector's C is this share of the classifier's. Imagery weakens the rhythms over a broad area,
# so a strongly regularised detector generalises best.
_REST_C_SHARE = 0.2


def _pipeline(settings: Settings, space: InputSpace) -> Pipeline:
    classifier = TangentClassifier(settings.logreg_c, _smoother(settings, space), _prior_coefficients(space))
    # The first step of a pipeline makes the features. Here the inputs are the features already, so it does nothing.
    return make_pipeline(FunctionTransformer(), classifier)


def _rest_detector(settings: Settings, space: InputSpace) -> TangentClassifier:
    return TangentClassifier(_REST_C_SHARE * settings.logreg_c, _smoother(settings, space))


def _smoother(settings: Settings, space: InputSpace) -> Array | None:
    """Return the scalp smoother, or None if it is turned off or the signals are not electrodes."""
    if not (settings.smoothing_cm and space.keeps_channels):
        return None
    return scalp_smoother(positions_cm(space.plan.channels), settings.smoothing_cm, space.plan.delays)


def _search_space(settings: Settings) -> SearchSpace:
    return {"logreg_c": (settings.logreg_c / 5, settings.logreg_c * 5), "smoothing_cm": (0.0, 2.0, 4.5)}


def _export(pipeline: Pipeline, space: InputSpace) -> Export:
    """Return scalp patterns and feature names for plotting, where the weights belong to electrodes."""
    classifier = pipeline[-1]
    channels = space.plan.channels
    if not isinstance(classifier, TangentClassifier) or space.reference is None or not space.keeps_channels:
        return Export()
    # The extreme eigenvectors of a class's weight matrix are spatial filters, like CSP's (Xu et al. 2020).
    # Two classes share one matrix and take an end each. With more, each takes the power that it weakens most.
    _, vectors = np.linalg.eigh(to_matrices(classifier.coef_, space.size))
    extremes = vectors[..., [0, -1]] if len(vectors) == 1 else vectors[..., :1]
    patterns = sqrtm(space.reference) @ np.concatenate(list(extremes), axis=-1)
    # Only the diagonal entries of the undelayed channels get a name, since they are those channels' band powers.
    names: list[str | None] = []
    for band in space.plan.band_names:
        for row, column in zip(*np.triu_indices(space.size), strict=True):
            is_band_power = row == column < len(channels)
            names.append(f"{channels[row]} {band}" if is_band_power else None)
    return Export(patterns=patterns[:, : len(channels)], feature_names=names)


def _prior_settings(prior: Model) -> dict[str, Any]:
    """Return the bands and delays that the prior's weights refer to, or raise an error if it cannot be a prior."""
    delays = prior.arrays["kernels"].shape[1]
    signals = prior.arrays["spatial"].shape[2]
    is_linear_tangent = prior.manifest.features == FAMILY.features and prior.onnx is None and len(prior.layers()) == 1
    keeps_channels = signals == delays * len(prior.manifest.channels)
    if not (is_linear_tangent and keeps_channels):
        raise ModelError(
            f"{prior.name} cannot be a prior: it is no linear tangent model of up to 64 channels.",
            "Make the prior with `rolandic train --recipe population`.",
        )
    return {"bands_hz": prior.manifest.bands_hz, "delays": delays}


def _prior_coefficients(space: InputSpace) -> Array | None:
    """Return the prior's weights in this input space, shaped (classes, features), or None without a prior.

    In each band, a class's weights are a symmetric matrix ``W`` over the prior's channels after whitening by its
    reference covariance ``M``. Whitening only a subset ``s`` of the channels gives other axes, so the weights are
    carried over as ``R W R.T``, where ``R = M[s, s]^(-1/2) M^(1/2)[s, :]``. Before that they are centred over the
    shared classes. Channels and classes that the prior does not know get weights of zero. Lastly they are multiplied
    by the prior's calibration factor for trials, so that their scores are log-probabilities up to a constant.
    `TangentClassifier` then decides how far to trust them.
    """
    plan = space.plan
    prior = plan.prior
    if prior is None:
        return None
    # A prior need not cover both motor cortices, as a model that decodes alone must.
    with suppress(ChannelError):
        prior = fitted_to(prior, plan.channels, "The recordings")
    prior_channels = prior.manifest.channels
    shared = [name for name in plan.channels if name in prior_channels]
    classes = [name for name in plan.classes if name in prior.classes]
    if len(shared) < 2 or len(classes) < 2 or not space.keeps_channels:
        raise ModelError(
            f"The prior knows the classes {listing(prior.classes)} on the channels {listing(prior_channels)}; "
            f"the recordings share {len(classes)} of those classes and {len(shared)} of those channels.",
            "It needs two of each, and at most 64 channels; name them with --classes and --channel-names.",
        )
    reference = prior.arrays["reference"]
    rotation = subset_rotation(reference, _rows_of(shared, prior_channels, plan.delays))
    all_weights, _ = prior.layers()[0]
    weights = all_weights.T[[prior.classes.index(name) for name in classes]]
    centred = to_matrices(weights - weights.mean(axis=0), reference.shape[-1])
    rotated = rotation @ centred @ rotation.swapaxes(1, 2)

    bands = len(reference)
    own_classes = [plan.classes.index(name) for name in classes]
    own_rows = _rows_of(shared, plan.channels, plan.delays)
    matrices = np.zeros((len(plan.classes), bands, space.size, space.size))
    matrices[np.ix_(own_classes, range(bands), own_rows, own_rows)] = rotated
    return to_vectors(matrices) * prior.manifest.calibration.trial


def _rows_of(wanted: list[str], channels: tuple[str, ...], delays: int) -> list[int]:
    """Return the rows that the wanted channels and their delayed copies have in a covariance of ``channels``."""
    return [delay * len(channels) + channels.index(name) for delay in range(delays) for name in wanted]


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
