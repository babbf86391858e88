"""Turns a fitted pipeline into the plain arrays, and perhaps the ONNX graph, of a `Model`."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from math import ceil

import msgspec
import numpy as np
from scipy import special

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
from rolandic.version import __version__

_LIBRARIES = ("numpy", "scipy", "scikit-learn", "mne", "pywavelets", "torch", "xgboost", "xgboost-cpu", "onnx")
_UNIT_VECTORS_AT_ONCE = 512
# The stored classifier is compared with the fitted one on up to this many training windows.
_CHECKED_WINDOWS = 100
# Its probabilities must agree this closely on this share of them. Not all can be required to agree,
# because a graph computes in single precision, which now and then takes the other branch of a tree.
_TOLERANCE = 0.01
_SHARE_WITHIN_TOLERANCE = 0.95
_LONGEST_REASON = 300


def export(fitted: Fitted, recordings: Sequence[Recording], idle: Sequence[Recording] = ()) -> Model:
    """Return the model that decodes as the fitted pipeline does, or raise a `ModelError` if it cannot be stored.

    Its manifest names ``recordings`` and ``idle`` as its training data. Its validation, calibration and command rule
    are still the defaults.
    """
    from_family = fitted.recipe.family.export(fitted.pipeline, fitted.data.space)
    arrays = _arrays_beside_classifier(fitted, from_family)
    inputs = fitted.data.inputs
    step = ceil(len(inputs) / _CHECKED_WINDOWS)
    features = fitted.features(inputs[::step])
    try:
        if fitted.is_dense:
            for number, (weights, bias) in enumerate(_dense_layers(fitted, features)):
                arrays[f"weights_{number}"] = weights
                arrays[f"bias_{number}"] = bias
        manifest = _manifest(fitted, recordings, idle, _chosen_features(fitted, from_family))
        stored = {name: np.array(array, float, order="C") for name, array in arrays.items() if array is not None}
        graph = None if fitted.is_dense else _graph(fitted, features)
        model = Model(manifest, stored, graph, fitted.recipe.name)
        model.check()
        _require_same_scores(model, fitted, features)
    except RolandicError:
        raise
    except Exception as error:  # Each ONNX converter raises errors of its own types.
        first_line = str(error).strip().split("\n")[0]
        reason = first_line[:_LONGEST_REASON].rstrip(".")
        raise ModelError(
            f"{fitted.recipe.name} cannot be stored without pickle, which a model file never holds: {reason}.",
            "Use a linear classifier, or one that ONNX can express without loops. "
            "rolandic.evaluate can still score a classifier that cannot be stored.",
        ) from error
    return model


def _arrays_beside_classifier(fitted: Fitted, from_family: Export) -> dict[str, Array | None]:
    """Return the arrays of the front end, the features and the rest detector, with None for those it lacks."""
    space = fitted.data.space
    kernels = fitted.plan.kernels
    if from_family.filters is None:
        spatial = np.array([space.spatial] * len(kernels))
    else:
        spatial = space.spatial @ from_family.filters
    arrays = {
        "kernels": kernels,
        "spatial": spatial,
        "reference": space.reference,
        "positions": space.positions_cm,
        "patterns": from_family.patterns,
        "covariance": fitted.data.usual.covariance,
    }
    if fitted.rest_detector is not None:
        arrays["rest_weights"] = fitted.rest_detector.coef_[0]
        arrays["rest_bias"] = fitted.rest_detector.intercept_
    return arrays


def _affine(function: Callable[[Array], Array], width: int) -> tuple[Array, Array]:
    """Return the matrix and offset of an affine function, found by calling it on zero and on the unit vectors."""
    offset = function(np.zeros((1, width)))[0]
    rows = []
    for first in range(0, width, _UNIT_VECTORS_AT_ONCE):
        unit_vectors = np.eye(min(_UNIT_VECTORS_AT_ONCE, width - first), width, first)
        rows.append(function(unit_vectors) - offset)
    return np.concatenate(rows), offset


def _preparation(fitted: Fitted, width: int) -> tuple[Array, Array]:
    """Return the scaling and selection between the features and the classifier, as one matrix and offset."""
    between = fitted.pipeline[1:-1]
    if not len(between):
        return np.eye(width), np.zeros(width)
    return _affine(between.transform, width)


def _dense_layers(fitted: Fitted, features: Array) -> list[tuple[Array, Array]]:
    """Return the weights and bias of each layer, from the features to one score for each class."""
    classifier = fitted.pipeline[-1]
    if not isinstance(classifier, Perceptron):
        return [_affine(fitted.scores, features.shape[1])]
    layers = list(classifier.layers_)
    last_weights, last_bias = layers[-1]
    if last_bias.size == 1:
        # Two classes share one output, their log-odds. The decoder needs a score for each.
        layers[-1] = np.hstack([-last_weights, last_weights]) / 2, np.hstack([-last_bias, last_bias]) / 2
    # Fold the scaling and selection into the first layer.
    matrix, offset = _preparation(fitted, features.shape[1])
    first_weights, first_bias = layers[0]
    layers[0] = matrix @ first_weights, offset @ first_weights + first_bias
    return layers


def _graph(fitted: Fitted, features: Array) -> bytes:
    """Return a serialised ONNX graph from the features, or from a window's samples, to the probabilities."""
    classifier = fitted.pipeline[-1]
    if features.ndim == 2:
        matrix, offset = _preparation(fitted, features.shape[1])
        return classifier_graph(classifier, matrix, offset, features)
    if not hasattr(classifier, "to_onnx"):
        raise TypeError("only a PyTorch network can take samples")
    return bytes(classifier.to_onnx())


def _require_same_scores(model: Model, fitted: Fitted, features: Array) -> None:
    """Raise a `ValueError` unless the decoder's classifier gives the fitted pipeline's probabilities."""
    stored = classifier_for(model)
    stored_scores = [stored.scores(each) for each in features]
    live, offline = special.softmax([stored_scores, fitted.scores(features)], axis=2)
    agrees = np.abs(live - offline).max(axis=1) < _TOLERANCE
    if np.mean(agrees) < _SHARE_WITHIN_TOLERANCE:
        raise ValueError("once converted, it gives other probabilities")


def _chosen_features(fitted: Fitted, from_family: Export) -> dict[str, float]:
    """Return the named features that reach the classifier, each with its importance, if the classifier tells that."""
    classifier = fitted.pipeline[-1]
    names = np.array(from_family.feature_names, object)
    for step in fitted.pipeline[1:-1].named_steps.values():
        if len(names) and hasattr(step, "get_support"):
            names = names[step.get_support()]
    if isinstance(classifier, Perceptron):
        first_weights, _ = classifier.layers_[0]
        weights = np.linalg.norm(first_weights, axis=1)
    elif hasattr(classifier, "coef_"):
        weights = np.abs(np.atleast_2d(classifier.coef_)).mean(axis=0)
    else:
        weights = getattr(classifier, "feature_importances_", ())
    if len(names) != len(weights):
        return {}
    return {name: float(weight) for name, weight in zip(names, weights, strict=True) if name}


def _manifest(
    fitted: Fitted, recordings: Sequence[Recording], idle: Sequence[Recording], chosen_features: dict[str, float]
) -> Manifest:
    """Return the description of the model. It lists a prior's training data too, so that leaks can be found later."""
    recipe = fitted.recipe
    plan = fitted.plan
    files = [TrainingFile(each.name, each.sha256, " ".join(fingerprints(each, plan.channels))) for each in recordings]
    files += [TrainingFile(each.name, each.sha256) for each in idle]
    is_simulated = any(each.simulated for each in recordings)
    if recipe.prior:
        is_simulated = is_simulated or recipe.prior.manifest.simulated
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
        training_data=tuple(files),
        prior_data=recipe.prior.manifest.known_files if recipe.prior else (),
        simulated=is_simulated,
        chosen_features=chosen_features,
        curves=getattr(fitted.pipeline[-1], "curves_", {}),
        versions={"rolandic": __version__} | library_versions(),
        created=datetime.now(UTC).isoformat(timespec="seconds"),
    )


def _amplitude_uv(recordings: Sequence[Recording], plan: Plan) -> float:
    """Return the median of the recordings' typical amplitudes, or 1 if all are flat."""
    sizes = [amplitude(each.samples_of(plan.channels), each.rate_hz) for each in recordings]
    positive = [size for size in sizes if size > 0]
    return float(np.median(positive)) if positive else 1.0


def _marker_map(recordings: Sequence[Recording], plan: Plan) -> dict[str, str]:
    """Return the class that each marker stands for, so that the decoder can follow a stream's cues.

    A marker that means different classes in different files, such as PhysioNet's T1, is left out.
    """
    meanings: dict[str, set[str]] = {}
    for recording in recordings:
        for marker, name in recording.classes.items():
            meanings.setdefault(marker, set()).add(name)
            # `replay` announces a cue by the file's own class, which --classes may have renamed.
            file_class = recording.file_classes.get(marker, name)
            if file_class not in plan.classes:
                meanings.setdefault(file_class, set()).add(name)
    return {marker: min(names) for marker, names in meanings.items() if len(names) == 1 and names <= set(plan.classes)}


@cache
def library_versions() -> dict[str, str]:
    """Return the version of each installed library that can affect a model."""
    found = {}
    for name in _LIBRARIES:
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found
