"""Turns a classifier that is not linear into an ONNX graph from features to probabilities."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from sklearn import linear_model
from sklearn.pipeline import Pipeline

from rolandic.errors import import_extra
from rolandic.models.estimators.base import for_each_class
from rolandic.utils.arrays import Array

# These versions are fixed, so that a model file does not depend on the version of onnx that wrote it.
_OPSET = 15
_ML_OPSET = 3
_IR_VERSION = 8
_DROPPED_CLASSES = ("PassiveAggressiveClassifier", "PassiveAggressiveRegressor")


def classifier_graph(classifier: Any, matrix: Array, offset: Array, examples: Array) -> bytes:
    """Return a serialised graph that gives the classifier's probabilities for ``features @ matrix + offset``.

    ``examples`` are the features of some windows, by which the output of the converted classifier is interpreted.
    """
    onnx = import_extra("onnx", "trees")
    helper = onnx.helper
    model = classifier.to_onnx(_OPSET) if hasattr(classifier, "to_onnx") else _converted(classifier, len(offset))
    graph = model.graph
    classifier_alone = model.SerializeToString()
    prepared = examples @ matrix + offset

    def constant(name: str, values: Any) -> str:
        graph.initializer.append(onnx.numpy_helper.from_array(np.asarray(values, np.float32), name))
        return name

    def tensor(name: str, width: int) -> Any:
        return helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [None, width])

    # Put the scaling and selection in front of the classifier.
    is_identity = np.array_equal(matrix, np.eye(len(matrix))) and not offset.any()
    if not is_identity:
        inputs = ["features", constant("preparation_matrix", matrix), constant("preparation_offset", offset)]
        graph.node.insert(0, helper.make_node("Gemm", inputs, [graph.input.pop().name]))
        graph.input.append(tensor("features", len(matrix)))
    # A classifier that gives only scores gets a softmax behind it.
    if not hasattr(classifier, "predict_proba"):
        mixing = constant("score_mixing", _score_mixing(classifier_alone, classifier, prepared))
        graph.node.append(helper.make_node("MatMul", [graph.output.pop().name, mixing], ["class_scores"]))
        graph.node.append(helper.make_node("Softmax", ["class_scores"], ["class_probabilities"], axis=1))
        graph.output.append(tensor("class_probabilities", len(classifier.classes_)))
    opsets = [helper.make_opsetid("", _OPSET)]
    opsets += [opset for opset in model.opset_import if opset.domain]
    whole = helper.make_model(graph, opset_imports=opsets, ir_version=_IR_VERSION)
    return bytes(whole.SerializeToString())


def _converted(classifier: Any, width: int) -> Any:
    """Convert a scikit-learn classifier of ``width`` features, or the best one of a search, with skl2onnx."""
    example = np.zeros((1, width), np.float32)
    opsets = {"": _OPSET, "ai.onnx.ml": _ML_OPSET}
    classifier = getattr(classifier, "best_estimator_", classifier)
    last = classifier
    while isinstance(last, Pipeline):
        last = last[-1]
    with warnings.catch_warnings():
        # The converter reads attributes that scikit-learn has deprecated, which no user can change.
        warnings.filterwarnings("ignore", "Attribute `.*` was deprecated", FutureWarning)
        convert = partial(_skl2onnx().to_onnx, classifier, example, target_opset=opsets)
        # Some converters wrap their scores in dictionaries (ZipMap). The others refuse the option that turns
        # this off, so convert once to see which kind this is.
        model = convert(options={id(last): {}})
        is_wrapped = any(node.op_type == "ZipMap" for node in model.graph.node)
        return convert(options={id(last): {"zipmap": False}}) if is_wrapped else model


def _skl2onnx() -> Any:
    """Import skl2onnx and return it.

    Its version 1.20 imports two classes that scikit-learn 1.10 has dropped, so stand-ins exist during the import.
    """
    dropped = [name for name in _DROPPED_CLASSES if not hasattr(linear_model, name)]
    try:
        for name in dropped:
            setattr(linear_model, name, type(name, (), {}))
        return import_extra("skl2onnx", "trees")
    finally:
        for name in dropped:
            delattr(linear_model, name)


def _score_mixing(graph: bytes, classifier: Any, prepared: Array) -> Array:
    """Return the matrix that turns the graph's scores into the classifier's own, one for each class.

    Converters differ in how they sign and repeat the scores, so the matrix is found by least squares on examples.
    """
    session = import_extra("onnxruntime", "trees").InferenceSession(graph, providers=["CPUExecutionProvider"])
    graph_scores = session.run(None, {session.get_inputs()[0].name: prepared.astype(np.float32)})[-1]
    own_scores = for_each_class(classifier.decision_function(prepared))
    # The cut-off ignores columns that repeat each other to within single precision.
    return np.asarray(np.linalg.lstsq(graph_scores, own_scores, rcond=1e-5)[0])
