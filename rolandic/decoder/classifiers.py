"""Runs a model's classifier: features in, one log-probability for each class out, up to a constant."""

from collections.abc import Iterator
from math import exp
from typing import Any, Protocol

import numpy as np

from rolandic.decoder.model import Model
from rolandic.errors import import_extra
from rolandic.utils.arrays import Array

#: This is added to a graph's probabilities. Trees can vote unanimously, and log(0) would outvote every other window.
PROBABILITY_FLOOR = 1e-3

_STANDARD_ONNX_DOMAINS = ("", "ai.onnx", "ai.onnx.ml")
_LOOP_OPERATORS = ("Loop", "Scan")
_LOG_ONLY_FATAL_ERRORS = 4


class Classifier(Protocol):
    """What the engine needs of a classifier."""

    def scores(self, features: Array) -> list[float]:
        """Return each class's log-probability, up to a constant, for one window's features."""


class Dense:
    """A linear classifier, or a perceptron with ReLU between its layers."""

    def __init__(self, layers: list[tuple[Array, Array]]) -> None:
        self._hidden = layers[:-1]
        self.weights, self.bias = layers[-1]

    def scores(self, features: Array) -> list[float]:
        """Return the output of the last layer."""
        for weights, bias in self._hidden:
            features = np.maximum(features.dot(weights) + bias, 0)
        scores: list[float] = (features.dot(self.weights) + self.bias).tolist()
        return scores


class Onnx:
    """A classifier that is stored as an ONNX graph, whose last output is the probabilities. It runs on one thread."""

    def __init__(self, graph: bytes, feature_shape: tuple[int, ...], classes: int) -> None:
        _check_graph(graph)
        runtime = import_extra("onnxruntime", "onnx")
        options = runtime.SessionOptions()
        options.intra_op_num_threads = 1
        options.inter_op_num_threads = 1
        options.log_severity_level = _LOG_ONLY_FATAL_ERRORS
        self._session = runtime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
        self._input = self._session.get_inputs()[0].name
        self._outputs = [self._session.get_outputs()[-1].name]
        if len(self.scores(np.zeros(feature_shape))) != classes:
            raise ValueError("its graph does not give one probability for each class")

    def scores(self, features: Array) -> list[float]:
        """Run the graph, and return the logarithms of its probabilities."""
        with np.errstate(all="ignore"):
            batch_of_one = features[None].astype(np.float32)
            (probabilities,) = self._session.run(self._outputs, {self._input: batch_of_one})
            scores: list[float] = np.log(probabilities[0].astype(float) + PROBABILITY_FLOOR).tolist()
        return scores


def classifier_for(model: Model) -> Classifier:
    """Build the model's classifier: its ONNX graph if it has one, and otherwise its dense layers."""
    if model.onnx is None:
        return Dense(model.layers())
    return Onnx(model.onnx, model.feature_shape(), len(model.classes))


def softmax(scores: list[float], scale: float) -> list[float]:
    """Turn scores into probabilities, after multiplying them by ``scale``.

    This is plain Python because, for a few classes, NumPy's overhead is many times the arithmetic.
    """
    top = max(scores)
    odds = [exp(scale * (score - top)) for score in scores]
    total = sum(odds)
    return [each / total for each in odds]


def _check_graph(graph: bytes) -> None:
    """Raise ValueError if the graph refers to another file, loops, or uses an operator that is not standard."""
    onnx = import_extra("onnx", "onnx")
    for part in _walk(onnx.load_model_from_string(graph)):
        if isinstance(part, onnx.TensorProto) and (part.external_data or part.data_location):
            raise ValueError("its ONNX graph refers to an outside file")
        if not isinstance(part, onnx.NodeProto):
            continue
        if part.domain not in _STANDARD_ONNX_DOMAINS or part.op_type in _LOOP_OPERATORS:
            raise ValueError(f"its ONNX graph uses the operator {part.op_type}, which is not allowed")


def _walk(message: Any) -> Iterator[Any]:
    """Yield a protobuf message and all those inside it, since attributes, subgraphs and functions hold tensors too."""
    yield message
    for field, value in message.ListFields():
        if field.message_type is not None:
            is_repeated = not hasattr(value, "ListFields")
            children = value if is_repeated else [value]
            for child in children:
                yield from _walk(child)
