"""Keeps a linear classifier learning from cued trials."""

from collections import deque
from dataclasses import replace

import msgspec
import numpy as np

from rolandic.decoder.model import Model
from rolandic.errors import ModelError
from rolandic.utils.arrays import Array

_TRIALS_KEPT = 200
_PLASTICITY = 16.0  # the prior variance of the change in a trial's log-odds
_BIAS_PLASTICITY = 0.1
_ITERATIONS = 12


class Learner:
    """Logistic regression on the recent trials, with a Gaussian prior centred on the starting model."""

    def __init__(self, model: Model) -> None:
        if model.onnx is not None or len(model.layers()) != 1:
            raise ModelError(
                f"A {model.manifest.recipe} model cannot learn while it decodes.",
                "Use --learn with a linear recipe, such as tangent or csp-lda.",
            )
        self._start = model
        self._examples: deque[tuple[Array, int]] = deque(maxlen=_TRIALS_KEPT)
        self.model = model

    def learn(self, features: Array, target: int) -> None:
        """Add one trial's mean features, and refit `model`."""
        self._examples.append((features, target))
        ((weights, bias),) = self._start.layers()
        scale = self._start.manifest.calibration.trial
        examples = np.array([example for example, _ in self._examples])
        targets = np.eye(len(bias))[[label for _, label in self._examples]]

        centre = examples.mean(axis=0)
        centred = examples - centre
        spread = max(float((centred**2).sum()) / max(1, len(centred) - 1), 1e-12)
        kernel = _PLASTICITY / spread * (centred @ centred.T) + _BIAS_PLASTICITY
        dual = _fit_dual(scale * (examples @ weights + bias), kernel, targets)

        change = _PLASTICITY / spread * (centred.T @ dual) / scale
        shift = _BIAS_PLASTICITY * dual.sum(axis=0) / scale - centre @ change
        manifest = self.model.manifest
        self.model = replace(
            self._start,
            manifest=msgspec.structs.replace(manifest, learned_trials=manifest.learned_trials + 1),
            arrays=self._start.arrays | {"weights_0": weights + change, "bias_0": bias + shift},
        )


def _fit_dual(offsets: Array, kernel: Array, targets: Array) -> Array:
    """Newton's method with Böhning's fixed bound on the curvature, so every step is an improvement."""
    step = np.linalg.inv(np.eye(len(kernel)) + kernel / 2)
    dual = np.zeros_like(targets)
    for _ in range(_ITERATIONS):
        scores = offsets + kernel @ dual
        odds = np.exp(scores - scores.max(axis=1, keepdims=True))
        dual += step @ (targets - odds / odds.sum(axis=1, keepdims=True) - dual)
    return dual
