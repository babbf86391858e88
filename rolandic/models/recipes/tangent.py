"""The default recipe and its population variant: logistic regression on covariances in the tangent space.

The tangent space is that at a running mean of the stream's covariances, which takes out much of what differs between
sessions and between people. That is why one person's training can start from the weights of others, the prior.
"""

from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer

from rolandic.decoder.model import Model
from rolandic.dsp.spd import sqrtm
from rolandic.dsp.tangent import to_matrices
from rolandic.eeg.channels import mirror_electrode
from rolandic.eeg.markers import CLASS_NAMES
from rolandic.errors import ModelError
from rolandic.models.data.inputs import InputSpace, TangentInputs
from rolandic.models.estimators.tangent import Mirror, TangentClassifier, scalp_smoother
from rolandic.models.recipes.family import Export, Family, SearchSpace
from rolandic.models.recipes.prior_weights import class_prior, rest_prior, rows_of
from rolandic.models.settings import Settings
from rolandic.recordings.electrode_positions import positions_cm
from rolandic.utils.arrays import Array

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
_FOR_POPULATION = {
    "logreg_c": 0.002,
    "memory_start_s": 2.0,
    "stride_s": 0.5,
    "mirror": 1.0,
    # The mean of many heads is no picture of one, so it cannot tell where a cap sits.
    "cap_shift": False,
}
# The rest detector's C is this share of the classifier's. Imagery weakens the rhythms over a broad area,
# so a strongly regularised detector generalises best.
_REST_C_SHARE = 0.2
_MIRRORED_CLASSES = {"left": "right", "right": "left"}


def _pipeline(settings: Settings, space: InputSpace) -> Pipeline:
    classifier = TangentClassifier(
        settings.logreg_c,
        _smoother(settings, space),
        class_prior(space),
        mirror=_mirror(settings, space, space.plan.classes),
    )
    # The first step of a pipeline makes the features. Here the inputs are the features already, so it does nothing.
    return make_pipeline(FunctionTransformer(), classifier)


def _rest_detector(settings: Settings, space: InputSpace) -> TangentClassifier:
    # Imagery weakens nearly everyone's rhythms, so the prior's trust is not estimated. The person's trials still
    # correct its weights.
    return TangentClassifier(
        _REST_C_SHARE * settings.logreg_c,
        _smoother(settings, space),
        rest_prior(space),
        trust=1.0,
        mirror=_mirror(settings, space, ("imagery", "rest")),
    )


def _mirror(settings: Settings, space: InputSpace, classes: tuple[str, ...]) -> Mirror | None:
    """Return the twins of the channels and of these classes, or None if mirroring is off or any twin is unknown."""
    plan = space.plan
    twin_channels = [mirror_electrode(name) or "" for name in plan.channels]
    twin_classes = {name: _MIRRORED_CLASSES.get(name, name) for name in plan.classes}
    has_all_channels = space.keeps_channels and set(twin_channels) == set(plan.channels)
    has_all_classes = set(twin_classes.values()) == set(plan.classes) <= set(CLASS_NAMES)
    if not (settings.mirror and has_all_channels and has_all_classes):
        return None
    return Mirror(
        channels=tuple(rows_of(twin_channels, plan.channels, plan.delays)),
        classes=tuple(classes.index(twin_classes.get(name, name)) for name in classes),
        strength=settings.mirror,
    )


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


FAMILY = Family(
    summary="Covariances in the tangent space, for one person or for many.",
    recipes={
        "tangent": _SETTINGS,
        "population": _SETTINGS | _FOR_POPULATION,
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
