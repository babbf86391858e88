"""Turns a fitted pipeline into the plain arrays, and perhaps the ONNX graph, of a `Model`."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import PackageNotFoundError, version

import msgspec
import numpy as np
from scipy import special

from rolandic import __version__
from rolandic.decoder.classifiers import classifier_for
from rolandic.decoder.manifest import Manifest, TrainingFile
from rolandic.decoder.model import Model
from rolandic.eeg.units import amplitude
from rolandic.errors import ModelError, RolandicError
from rolandic.models.data.plan import Plan
from rolandic.models.estimators.classifiers import Perceptron
from rolandic.models.recipes.family import Export
from rolandic.models.training.fit import Fitted
from rolandic.models.training.onnx_export import classifier_graph
from rolandic.models.training.splits import fingerprints
from rolandic.recordings.recording import Recording
from rolandic.utils.arrays import Array

_LIBRARIES = ("numpy", "scipy", "scikit-learn", "mne", "pywavelets", "torch", "xgboost", "xgboost-cpu", "onnx")
_PROBES_AT_ONCE = 512
_CHECKED_WINDOWS = 100
# A graph computes in single precision, which now and then takes the other branch of a tree.
_TOLERANCE = 0.01
_SHARE_WITHIN_TOLERANCE = 0.95


def export(fitted: Fitted, recordings: Sequence[Recording], idle: Sequence[Recording] = ()) -> Model:
    space = fitted.data.space
    plan = fitted.data.space.plan
    own = fitted.recipe.family.export(fitted.pipeline, space)
    spatial = np.array([space.spatial] * len(plan.kernels)) if own.filters is None else space.spatial @ own.filters
    arrays = {"kernels": plan.kernels, "spatial": spatial, "reference": space.reference, "patterns": own.patterns}
    arrays["covariance"] = fitted.data.usual.covariance
    if fitted.rest_detector is not None:
        arrays |= {"rest_weights": fitted.rest_detector.coef_[0], "rest_bias": fitted.rest_detector.intercept_}
    inputs = fitted.data.inputs
    features = fitted.features(inputs[:: -(-len(inputs) // _CHECKED_WINDOWS)])
    try:
        for number, (weights, bias) in enumerate(_dense_layers(fitted, features) if fitted.is_dense else []):
            arrays |= {f"weights_{number}": weights, f"bias_{number}": bias}
        model = Model(
            _manifest(fitted, recordings, idle, _chosen_features(fitted, own)),
            {name: np.array(array, float, order="C") for name, array in arrays.items() if array is not None},
            None if fitted.is_dense else _graph(fitted, features),
            fitted.recipe.name,
        )
        model.check()
        _require_same_scores(model, fitted, features)
    except RolandicError:
        raise
    except Exception as error:  # each converter raises errors of its own
        reason = str(error).strip().split("\n")[0][:300].rstrip(".")
        raise ModelError(
            f"{fitted.recipe.name} cannot be stored without pickle, which a model file never holds: {reason}.",
            "Use a linear classifier, or one that ONNX can express without loops. "
            "rolandic.evaluate can still score a classifier that cannot be stored.",
        ) from error
    return model


def _affine(function: Callable[[Array], Array], width: int) -> tuple[Array, Array]:
    """The matrix and offset of a function that is linear, found by calling it."""
    offset = function(np.zeros((1, width)))[0]
    rows = [
        function(np.eye(min(_PROBES_AT_ONCE, width - first), width, first)) - offset
        for first in range(0, width, _PROBES_AT_ONCE)
    ]
    return np.concatenate(rows), offset


def _preparation(fitted: Fitted, width: int) -> tuple[Array, Array]:
    """The scaling and selection between features and classifier."""
    between = fitted.pipeline[1:-1]
    return _affine(between.transform, width) if len(between) else (np.eye(width), np.zeros(width))


def _dense_layers(fitted: Fitted, features: Array) -> list[tuple[Array, Array]]:
    classifier = fitted.pipeline[-1]
    if not isinstance(classifier, Perceptron):
        return [_affine(fitted.scores, features.shape[1])]
    matrix, offset = _preparation(fitted, features.shape[1])
    layers = list(classifier.layers_)
    if layers[-1][1].size == 1:
        weights, bias = layers[-1]
        layers[-1] = np.hstack([-weights, weights]) / 2, np.hstack([-bias, bias]) / 2
    weights, bias = layers[0]
    return [(matrix @ weights, offset @ weights + bias), *layers[1:]]


def _graph(fitted: Fitted, features: Array) -> bytes:
    classifier = fitted.pipeline[-1]
    if features.ndim == 2:
        return classifier_graph(classifier, *_preparation(fitted, features.shape[1]), features)
    if not hasattr(classifier, "to_onnx"):
        raise TypeError("only a PyTorch network can take samples")
    return bytes(classifier.to_onnx())


def _require_same_scores(model: Model, fitted: Fitted, features: Array) -> None:
    stored = classifier_for(model)
    live, offline = special.softmax([[stored.scores(each) for each in features], fitted.scores(features)], axis=2)
    if not np.mean(np.abs(live - offline).max(axis=1) < _TOLERANCE) >= _SHARE_WITHIN_TOLERANCE:
        raise ValueError("once converted, it gives other probabilities")


def _chosen_features(fitted: Fitted, own: Export) -> dict[str, float]:
    """The features that reach the classifier, each with its weight there, where it tells that."""
    classifier = fitted.pipeline[-1]
    names = np.array(own.feature_names, object)
    for step in fitted.pipeline[1:-1].named_steps.values():
        names = names[step.get_support()] if len(names) and hasattr(step, "get_support") else names
    if isinstance(classifier, Perceptron):
        weights = np.linalg.norm(classifier.layers_[0][0], axis=1)
    elif hasattr(classifier, "coef_"):
        weights = np.abs(np.atleast_2d(classifier.coef_)).mean(axis=0)
    else:
        weights = getattr(classifier, "feature_importances_", ())
    pairs = zip(names, weights, strict=True) if len(names) == len(weights) else ()
    return {name: float(weight) for name, weight in pairs if name}


def _manifest(
    fitted: Fitted, recordings: Sequence[Recording], idle: Sequence[Recording], chosen_features: dict[str, float]
) -> Manifest:
    recipe = fitted.recipe
    plan = fitted.data.space.plan
    files = [TrainingFile(each.name, each.sha256, " ".join(fingerprints(each, plan.channels))) for each in recordings]
    files += [TrainingFile(each.name, each.sha256) for each in idle]
    return Manifest(
        recipe=recipe.name,
        classes=plan.classes,
        markers=_marker_map(recordings, plan),
        channels=plan.channels,
        eog_channels=plan.eog_channels,
        timing=plan.timing,
        amplitude_uv=_amplitude_uv(recordings, plan),
        signal=fitted.data.usual.profile,
        features=recipe.family.features,
        bands_hz=recipe.settings.bands_hz,
        recentring=fitted.data.space.recentring,
        corrections=recordings[0].corrections,
        settings=msgspec.to_builtins(recipe.settings) | {"car": plan.uses_car, "delays": plan.delays},
        training_data=(*files, *(recipe.prior.manifest.training_data if recipe.prior else ())),
        simulated=any(each.simulated for each in recordings) or bool(recipe.prior and recipe.prior.manifest.simulated),
        chosen_features=chosen_features,
        curves=getattr(fitted.pipeline[-1], "curves_", {}),
        versions={"rolandic": __version__} | library_versions(),
        created=datetime.now(UTC).isoformat(timespec="seconds"),
    )


def _amplitude_uv(recordings: Sequence[Recording], plan: Plan) -> float:
    sizes = [amplitude(each.samples_of(plan.channels), each.rate_hz) for each in recordings]
    return float(np.median([size for size in sizes if size > 0] or [1.0]))


def _marker_map(recordings: Sequence[Recording], plan: Plan) -> dict[str, str]:
    """Leaves out a marker that means different classes in different files, such as PhysioNet's T1."""
    meanings: dict[str, set[str]] = {}
    for recording in recordings:
        for marker, name in recording.classes.items():
            meanings.setdefault(marker, set()).add(name)
            # `replay` announces a cue by the file's own class, which --classes may have renamed.
            if (own := recording.file_classes.get(marker, name)) not in plan.classes:
                meanings.setdefault(own, set()).add(name)
    return {marker: min(names) for marker, names in meanings.items() if len(names) == 1 and names <= {*plan.classes}}


@cache
def library_versions() -> dict[str, str]:
    found = {}
    for name in _LIBRARIES:
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found
