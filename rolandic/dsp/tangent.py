"""The tangent space of covariance matrices (Barachant et al. 2012), around a running mean."""

from collections.abc import Callable
from functools import cache

import numpy as np

from rolandic.dsp.spd import expm, invsqrtm, logm, shrink, sqrtm
from rolandic.utils.arrays import Array, Indices

_MOST_MEAN_ITERATIONS = 100
_LEAST_WEIGHT = 3.0  # `relative_log` reaches -2, and a step must leave the mean positive
_STEPS_FOR_DRIFT = 4
# The mean square logarithm that must last, in each dimension and in all. Imagery moves only a few dimensions.
_DRIFT_EACH = 0.25
_DRIFT_IN_ALL = 14.0


@cache
def _upper_triangle(size: int) -> tuple[Indices, Array]:
    rows, columns = np.triu_indices(size)
    return rows * size + columns, np.where(rows == columns, 1.0, np.sqrt(2))


def to_vectors(matrices: Array) -> Array:
    """(..., bands, n, n) symmetric matrices as (..., features), keeping their inner product."""
    positions, weights = _upper_triangle(matrices.shape[-1])
    entries = matrices.reshape(*matrices.shape[:-2], -1).take(positions, axis=-1) * weights
    return entries.reshape(*matrices.shape[:-3], matrices.shape[-3] * len(weights))


def to_matrices(vectors: Array, size: int) -> Array:
    """The inverse of `to_vectors`."""
    weights = _upper_triangle(size)[1]
    entries = vectors.reshape(*vectors.shape[:-1], -1, len(weights)) / weights
    places = np.zeros((size, size), int)
    places[np.triu_indices(size)] = np.arange(len(weights))
    matrices: Array = entries.take(np.maximum(places, places.T), axis=-1)
    return matrices


def relative_log(covariances: Array, mean: Array, root: Array) -> Array:
    """About log(Z) for the whitened covariances Z; ``root`` is the square root of ``mean``.

    It is the first Padé approximant, 2 (Z - I) / (Z + I). That takes one inverse in place of an
    eigendecomposition, and is bounded, so a wild window can do only so much harm.
    """
    logs: Array = root @ np.linalg.inv(covariances + mean) @ root
    logs *= -4
    logs += _twice_identity(logs.shape[-1])
    return logs


@cache
def _twice_identity(size: int) -> Array:
    return 2 * np.eye(size)


def geometric_mean(covariances: Array, tolerance: float = 1e-8) -> Array:
    """The Riemannian mean over the first axis."""

    def logs(mean: Array, root: Array) -> Array:
        whitener = invsqrtm(mean)
        return logm(whitener @ covariances @ whitener)

    return _descend(expm(logm(covariances).mean(axis=0)), logs, tolerance)


def logdet_mean(covariances: Array, tolerance: float = 1e-8) -> Array:
    """The mean under the log-det divergence (Sra 2012), at which `RunningMean` settles. It is cheaper to find."""
    return _descend(covariances.mean(axis=0), lambda mean, root: relative_log(covariances, mean, root), tolerance)


def _descend(mean: Array, logs_at: Callable[[Array, Array], Array], tolerance: float) -> Array:
    """Follows the mean logarithm, until a step is shorter than ``tolerance``."""
    stride = 1.0
    last_step = np.zeros_like(mean)
    for _ in range(_MOST_MEAN_ITERATIONS):
        root = sqrtm(mean)
        step = logs_at(mean, root).mean(axis=0)
        if np.vdot(step, last_step) < -0.5 * np.vdot(last_step, last_step):  # far apart, full steps overshoot
            stride /= 2
        mean = root @ expm(stride * step) @ root
        last_step = step
        if np.linalg.norm(step, axis=(-2, -1)).max() < tolerance:
            break
    return mean


class RunningMean:
    """A running mean that steps through the tangent space, so that it follows the typical window.

    ``start`` counts as ``start_weight`` updates, and no more than ``memory`` are remembered.
    ``shrinkage`` keeps it invertible where the signal lacks a dimension, as after CAR.
    With ``resettles`` it forgets its past while its steps keep to one direction.
    """

    def __init__(
        self, start: Array, start_weight: float, memory: float, shrinkage: float, resettles: bool = False
    ) -> None:
        self._weight = start_weight
        self._memory = memory
        self._shrinkage = shrinkage
        self._resettles = resettles
        self._drift = np.zeros_like(start)
        self._scatter = 0.0
        self._drift_limit = max(_DRIFT_EACH * start.size / start.shape[-1], _DRIFT_IN_ALL)
        self.mean = start
        self.is_settling = False

    def update(self, covariance: Array) -> None:
        # `relative_log` in other coordinates, in which the roots cancel.
        step = _twice_identity(covariance.shape[-1]) - 4 * np.linalg.solve(
            shrink(covariance, self._shrinkage) + self.mean, self.mean
        )
        self.is_settling = self._resettles and self._lasting_square(step) > self._drift_limit
        self._weight = max(_LEAST_WEIGHT, 0 if self.is_settling else min(self._weight + 1, self._memory))
        self.mean = self.mean + self.mean @ step / self._weight

    def _lasting_square(self, step: Array) -> float:
        """The squared length of the recent steps' mean, less what their scatter alone would give it."""
        self._drift += (step - self._drift) / _STEPS_FOR_DRIFT
        self._scatter += (_squared_length(step) - self._scatter) / _STEPS_FOR_DRIFT
        return _squared_length(self._drift) - self._scatter / (2 * _STEPS_FOR_DRIFT - 1)


def _squared_length(steps: Array) -> float:
    return float(np.vdot(steps, steps.swapaxes(-1, -2)))
