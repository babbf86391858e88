"""The tangent space of covariance matrices (Barachant et al. 2012), around a running mean."""

from collections.abc import Callable
from functools import cache

import numpy as np

from rolandic.dsp.spd import expm, invsqrtm, logm, shrink, sqrtm
from rolandic.utils.arrays import Array, Indices

_MOST_MEAN_ITERATIONS = 100
# The eigenvalues of `relative_log` reach -2, so a step must be divided by more than 2 to leave the mean positive.
_LEAST_WEIGHT = 3.0
# The drift is a moving average over about this many steps.
_STEPS_FOR_DRIFT = 4
# The running mean resettles when the drift's squared length exceeds both of these: the first for each dimension,
# and the second in all. Imagery moves only a few dimensions.
_DRIFT_EACH = 0.25
_DRIFT_IN_ALL = 14.0


@cache
def _upper_triangle(size: int) -> tuple[Indices, Array]:
    """Return the flat indices of a matrix's upper triangle, and the weights that make up for the lower one."""
    rows, columns = np.triu_indices(size)
    return rows * size + columns, np.where(rows == columns, 1.0, np.sqrt(2))


def to_vectors(matrices: Array) -> Array:
    """Turn symmetric matrices shaped (..., bands, n, n) into vectors (..., features) with the same inner products."""
    positions, weights = _upper_triangle(matrices.shape[-1])
    entries = matrices.reshape(*matrices.shape[:-2], -1).take(positions, axis=-1) * weights
    return entries.reshape(*matrices.shape[:-3], matrices.shape[-3] * len(weights))


def to_matrices(vectors: Array, size: int) -> Array:
    """Turn vectors back into symmetric matrices shaped (..., bands, size, size). This undoes `to_vectors`."""
    weights = _upper_triangle(size)[1]
    entries = vectors.reshape(*vectors.shape[:-1], -1, len(weights)) / weights
    places = np.zeros((size, size), int)
    places[np.triu_indices(size)] = np.arange(len(weights))
    matrices: Array = entries.take(np.maximum(places, places.T), axis=-1)
    return matrices


def relative_log(covariances: Array, mean: Array, root: Array) -> Array:
    """Return about log(Z), for the covariances Z whitened by ``mean``. ``root`` is a square root of ``mean``.

    This is the first Padé approximant of the logarithm. With C a covariance, and the mean M = R Rᵀ:

        2 (Z - I) (Z + I)^-1 = 2 I - 4 Rᵀ (C + M)^-1 R

    It takes one inverse in place of an eigendecomposition. Its eigenvalues lie between -2 and 2, which limits the
    effect of a window with an artifact.
    """
    logs: Array = root.swapaxes(-1, -2) @ np.linalg.inv(covariances + mean) @ root
    logs *= -4
    logs += _twice_identity(logs.shape[-1])
    return logs


@cache
def _twice_identity(size: int) -> Array:
    return 2 * np.eye(size)


def geometric_mean(covariances: Array, tolerance: float = 1e-8) -> Array:
    """Return the Riemannian mean over the first axis. The search starts at the log-Euclidean mean."""

    def logs(mean: Array, root: Array) -> Array:
        whitener = invsqrtm(mean)
        return logm(whitener @ covariances @ whitener)

    start = expm(logm(covariances).mean(axis=0))
    return _descend(start, logs, tolerance)


def logdet_mean(covariances: Array, tolerance: float = 1e-8) -> Array:
    """Return the mean over the first axis under the log-det divergence (Sra 2012).

    `RunningMean` settles at this mean, and it is cheaper to find than the Riemannian one.
    """
    return _descend(covariances.mean(axis=0), lambda mean, root: relative_log(covariances, mean, root), tolerance)


def _descend(mean: Array, logs_at: Callable[[Array, Array], Array], tolerance: float) -> Array:
    """Move the mean along the average logarithm of the covariances, until that is shorter than ``tolerance``.

    ``logs_at`` takes a mean and its square root, and returns the logarithms of the covariances whitened by that mean.
    """
    stride = 1.0
    last_step = np.zeros_like(mean)
    for _ in range(_MOST_MEAN_ITERATIONS):
        root = sqrtm(mean)
        step = logs_at(mean, root).mean(axis=0)
        # When the matrices lie far apart, full steps overshoot, and each one reverses much of the last.
        if np.vdot(step, last_step) < -0.5 * np.vdot(last_step, last_step):
            stride /= 2
        mean = root @ expm(stride * step) @ root
        last_step = step
        if np.linalg.norm(step, axis=(-2, -1)).max() < tolerance:
            break
    return mean


class RunningMean:
    """A running mean of covariance matrices that steps through the tangent space, so it follows the typical window.

    With R the square root of the mean M, and L the `relative_log` of a new covariance, an update is

        M <- R (I + L / w) R

    This is the first-order form of a step 1 / w of the way along the geodesic. L is bounded, so one loud window cannot
    dominate M as it would an arithmetic mean. The weight w starts at ``start_weight`` and grows by 1 with each update,
    up to ``memory``; from then on, the mean forgets exponentially. ``shrinkage`` is applied to each covariance, and
    keeps the mean invertible where the signal lacks a dimension, as after a common average reference.

    With ``resettles``, the mean also detects a lasting change, such as a refitted cap. Ordinary steps point in all
    directions and cancel. While the moving average of the steps is longer than a limit, `is_settling` is true and w
    drops to 3, so the mean forgets its past.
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
        """Step the mean towards one window's covariances, shaped like the mean."""
        # The step is R^-1 L R. In these coordinates the roots cancel, and the update is M + M step / w.
        shrunk = shrink(covariance, self._shrinkage)
        step = _twice_identity(covariance.shape[-1]) - 4 * np.linalg.solve(shrunk + self.mean, self.mean)
        self.is_settling = self._resettles and self._track_drift(step) > self._drift_limit
        if self.is_settling:
            self._weight = _LEAST_WEIGHT
        else:
            self._weight = max(_LEAST_WEIGHT, min(self._weight + 1, self._memory))
        self.mean = self.mean + self.mean @ step / self._weight

    def root(self) -> Array:
        """Return the square root of the mean that `relative_log` is to use."""
        return sqrtm(self.mean)

    def _track_drift(self, step: Array) -> float:
        """Add a step to the moving averages, and return the drift's squared length less what chance would give it.

        A moving average that takes in 1 / n of each independent step keeps 1 / (2 n - 1) of their mean squared length.
        """
        self._drift += (step - self._drift) / _STEPS_FOR_DRIFT
        self._scatter += (_squared_length(step) - self._scatter) / _STEPS_FOR_DRIFT
        return _squared_length(self._drift) - self._scatter / (2 * _STEPS_FOR_DRIFT - 1)


def _squared_length(steps: Array) -> float:
    """Return the sum of the squared eigenvalues, trace(S S), which is the same in any coordinates."""
    return float(np.vdot(steps, steps.swapaxes(-1, -2)))
