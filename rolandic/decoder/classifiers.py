"""Runs a model's classifier: features in, one log-probability for each class out, up to a constant."""

from collections.abc import Iterator
from math import exp
from typing import Any, Protocol

import numpy as np

from rolandic.decoder.model import Model
from rolandic.errors import import_extra
from rolandic.utils.arrays import Array

PROBABILITY_FLOOR = 1e-3  # trees can vote unanimously, and log(0) would outvote every other window

_ONNX_DOMAINS = ("", "ai.onnx", "ai.onnx.ml")


class Classifier(Protocol):
    def scores(self, features: Array) -> list[float]: ...


class Dense:
    """A linear classifier, or a perceptron with ReLU between its layers."""

    def __init__(self, layers: list[tuple[Array, Array]]) -> None:
        *self._hidden, (self.weights, self.bias) = layers

    def scores(self, features: Array) -> list[float]:
        for weights, bias in self._hidden:
            features = np.maximum(features.dot(weights) + bias, 0)
        scores: list[float] = (features.dot(self.weights) + self.bias).tolist()
        return scores


class Onnx:
    """A graph whose last output is the probabilities."""

    def __init__(self, graph: bytes, feature_shape: tuple[int, ...], classes: int) -> None:
        _check_graph(graph)
        runtime = import_extra("onnxruntime", "onnx")
        options = runtime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4
        self._session = runtime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
        self._input = self._session.get_inputs()[0].name
        self._outputs = [self._session.get_outputs()[-1].name]
        if len(self.scores(np.zeros(feature_shape))) != classes:
            raise ValueError("its graph does not give one probability for each class")

    def scores(self, features: Array) -> list[float]:
        with np.errstate(all="ignore"):
            (probabilities,) = self._session.run(self._outputs, {self._input: features[None].astype(np.float32)})
            scores: list[float] = np.log(probabilities[0].astype(float) + PROBABILITY_FLOOR).tolist()
        return scores


def classifier_for(model: Model) -> Classifier:
    if model.onnx is None:
        return Dense(model.layers())
    return Onnx(model.onnx, model.feature_shape(), len(model.classes))


def softmax(scores: list[float], scale: float) -> list[float]:
    """In plain Python: for a few classes, NumPy's overhead is many times the arithmetic."""
    top = max(scores)
    odds = [exp(scale * (score - top)) for score in scores]
    total = sum(odds)
    return [each / total for each in odds]


def _check_graph(graph: bytes) -> None:
    onnx = import_extra("onnx", "onnx")
    for part in _walk(onnx.load_model_from_string(graph)):
        if isinstance(part, onnx.TensorProto) and (part.external_data or part.data_location):
            raise ValueError("its ONNX graph refers to an outside file")
        if isinstance(part, onnx.NodeProto) and (part.domain not in _ONNX_DOMAINS or part.op_type in ("Loop", "Scan")):
            raise ValueError(f"its ONNX graph uses the operator {part.op_type}, which is not allowed")


def _walk(message: Any) -> Iterator[Any]:
    """Every protobuf message within, since tensors also hide in attributes, subgraphs and functions."""
    yield message
    for field, value in message.ListFields():
        if field.message_type is not None:
            for child in [value] if hasattr(value, "ListFields") else value:
                yield from _walk(child)
