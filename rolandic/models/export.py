"""Turns a fitted chain into the plain arrays, and perhaps the ONNX graph, of a `Model`."""

from collections.abc import Sequence
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import msgspec
import numpy as np

from rolandic import __version__
from rolandic.arrays import Array
from rolandic.decoder.manifest import Manifest, TrainingFile
from rolandic.decoder.model import Model
from rolandic.dsp.spd import map_eigenvalues
from rolandic.dsp.tangent import to_matrices
from rolandic.errors import import_extra
from rolandic.models.chain import Chain
from rolandic.models.fitting import Fitted
from rolandic.models.plan import Plan
from rolandic.recordings.recording import Recording
from rolandic.units import amplitude

_LIBRARIES = ("numpy", "scipy", "scikit-learn", "mne", "torch", "xgboost", "xgboost-cpu", "onnx")
_ONNX_OPSET = 15


def export(fitted: Fitted, recordings: Sequence[Recording]) -> Model:
    space, plan, chain = fitted.space, fitted.space.plan, fitted.chain
    filters = getattr(chain.extractor, "filters_", None)
    spatial = np.array([space.spatial] * len(plan.kernels)) if filters is None else space.spatial @ filters
    arrays = {"kernels": plan.kernels, "spatial": spatial, **_patterns(fitted)}
    if space.reference is not None:
        arrays["reference"] = space.reference
    if fitted.rest_detector is not None:
        arrays |= {"rest_weights": fitted.rest_detector.coef_[0], "rest_bias": fitted.rest_detector.intercept_}
    graph = None
    if chain.gives_scores:
        for number, (weights, bias) in enumerate(_dense_layers(chain)):
            arrays |= {f"weights_{number}": weights, f"bias_{number}": bias}
    else:
        graph = _graph(chain)
    model = Model(
        _manifest(fitted, recordings), {name: np.array(a, float, order="C") for name, a in arrays.items()}, graph
    )
    model.check()
    return model


def _manifest(fitted: Fitted, recordings: Sequence[Recording]) -> Manifest:
    plan = fitted.space.plan
    amplitudes = [amplitude(each.samples_of(plan.channels), each.rate_hz) for each in recordings]
    inherited = plan.prior.manifest.training_data if plan.prior else ()
    return Manifest(
        recipe=plan.settings.recipe,
        classes=plan.classes,
        markers=_marker_map(recordings, plan),
        channels=plan.channels,
        eog_channels=plan.eog_channels,
        timing=plan.timing,
        amplitude_uv=float(np.median(amplitudes)),
        features=plan.settings.features,
        bands_hz=plan.settings.bands_hz,
        recentring=fitted.space.recentring,
        corrections=recordings[0].corrections,
        settings=msgspec.to_builtins(plan.settings) | {"car": plan.uses_car, "delays": plan.delays},
        training_data=(*(TrainingFile(each.name, each.sha256) for each in recordings), *inherited),
        simulated=any(each.simulated for each in recordings) or bool(plan.prior and plan.prior.manifest.simulated),
        chosen_features=_chosen_features(fitted),
        curves=getattr(fitted.chain.classifier, "curves_", {}),
        versions={"rolandic": __version__} | _library_versions(),
        created=datetime.now(UTC).isoformat(timespec="seconds"),
    )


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


def _library_versions() -> dict[str, str]:
    found = {}
    for name in _LIBRARIES:
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            continue
    return found


def _preparation(chain: Chain) -> tuple[Array, Array]:
    """The scaling and selection between features and classifier, as one matrix and one offset."""
    width = len(chain.preparers[0].mean_)
    offset = chain.prepare(np.zeros((1, width)))[0]
    return chain.prepare(np.eye(width)) - offset, offset


def _dense_layers(chain: Chain) -> list[tuple[Array, Array]]:
    classifier = chain.classifier
    layers = list(getattr(classifier, "layers_", None) or [(classifier.coef_.T, classifier.intercept_)])
    if layers[-1][1].size == 1:
        weights, bias = layers[-1]
        layers[-1] = np.hstack([-weights, weights]) / 2, np.hstack([-bias, bias]) / 2
    if chain.preparers:
        matrix, offset = _preparation(chain)
        weights, bias = layers[0]
        layers[0] = matrix @ weights, offset @ weights + bias
    return layers


def _graph(chain: Chain) -> bytes:
    classifier = chain.classifier
    if chain.extractor is None:
        return bytes(classifier.to_onnx())
    matrix, offset = _preparation(chain)
    trees = classifier.to_onnx(_ONNX_OPSET) if hasattr(classifier, "to_onnx") else _forest_graph(classifier)
    return bytes(_prepend_affine(trees, matrix, offset).SerializeToString())


def _forest_graph(forest: Any) -> Any:
    example = np.zeros((1, forest.n_features_in_), np.float32)
    return import_extra("skl2onnx", "trees").to_onnx(
        forest, example, options={"zipmap": False}, target_opset=_ONNX_OPSET
    )


def _prepend_affine(model: Any, matrix: Array, offset: Array) -> Any:
    onnx = import_extra("onnx", "trees")
    graph, helper = model.graph, onnx.helper
    for name, array in (("preparation_matrix", matrix), ("preparation_offset", offset)):
        graph.initializer.append(onnx.numpy_helper.from_array(array.astype(np.float32), name))
    inputs = ["features", "preparation_matrix", "preparation_offset"]
    graph.node.insert(0, helper.make_node("Gemm", inputs, [graph.input.pop().name]))
    graph.input.append(helper.make_tensor_value_info("features", onnx.TensorProto.FLOAT, [None, len(matrix)]))
    others = [opset for opset in model.opset_import if opset.domain]
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", _ONNX_OPSET), *others], ir_version=8)


def _patterns(fitted: Fitted) -> dict[str, Array]:
    """Scalp patterns as (bands, channels, components), for `rolandic plot`."""
    space, chain = fitted.space, fitted.chain
    if hasattr(chain.extractor, "patterns_"):
        return {"patterns": chain.extractor.patterns_}
    if space.reference is None or not space.keeps_channels:
        return {}
    # The extreme eigenvectors of a class's weights are spatial filters, like CSP's (Xu et al. 2020).
    vectors = np.linalg.eigh(to_matrices(chain.classifier.coef_, space.size))[1]
    extremes = np.concatenate(list(vectors[..., [0, -1]] if len(vectors) == 1 else vectors[..., :1]), axis=-1)
    return {"patterns": (map_eigenvalues(space.reference, np.sqrt) @ extremes)[:, : len(space.plan.channels)]}


def _chosen_features(fitted: Fitted) -> dict[str, float]:
    """The features that reach the classifier, each with its weight there."""
    chain, plan = fitted.chain, fitted.space.plan
    bands = [f"{low:g}-{high:g} Hz" for low, high in plan.settings.bands_hz]
    if plan.settings.family == "tangent" and fitted.space.keeps_channels:
        diagonals = np.abs(to_matrices(chain.classifier.coef_, fitted.space.size)).mean(axis=0).diagonal(0, 1, 2)
        return {
            f"{name} {band}": float(w)
            for band, row in zip(bands, diagonals, strict=True)
            for name, w in zip(plan.channels, row, strict=False)
        }
    if chain.extractor is None:
        return {}
    names = chain.extractor.describe_features(plan.channels, bands)
    classifier = chain.classifier
    if hasattr(classifier, "layers_"):
        weights = np.linalg.norm(classifier.layers_[0][0], axis=1)
    else:
        weights = (
            np.abs(classifier.coef_).mean(axis=0) if hasattr(classifier, "coef_") else classifier.feature_importances_
        )
    sources = np.abs(_preparation(chain)[0]).argmax(axis=0)
    return {names[source]: float(weight) for source, weight in zip(sources, weights, strict=True)}
