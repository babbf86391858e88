"""The tangent space of covariance matrices (Barachant et al. 2012), around a running mean."""

from functools import cache

import numpy as np

from rolandic.arrays import Array, Indices
from rolandic.dsp.spd import inverse_sqrt, map_eigenvalues, shrink

_MEAN_ITERATIONS = 3
_LEAST_WEIGHT = 3.0  # `relative_log` reaches -2, and a step must leave the mean positive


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
    matrices = np.zeros((*entries.shape[:-1], size, size))
    rows, columns = np.triu_indices(size)
    matrices[..., rows, columns] = matrices[..., columns, rows] = entries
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


def geometric_mean(covariances: Array) -> Array:
    """The Riemannian mean over the first axis."""
    mean = map_eigenvalues(map_eigenvalues(covariances, np.log).mean(axis=0), np.exp)
    for _ in range(_MEAN_ITERATIONS):
        root, whitener = map_eigenvalues(mean, np.sqrt), inverse_sqrt(mean)
        step = map_eigenvalues(whitener @ covariances @ whitener, np.log).mean(axis=0)
        mean = root @ map_eigenvalues(step, np.exp) @ root
    return mean


class RunningMean:
    """A running mean that steps through the tangent space, so that it follows the typical window.

    ``start`` counts as ``start_weight`` updates, and no more than ``memory`` are remembered.
    ``shrinkage`` keeps it invertible where the signal lacks a dimension, as after CAR.
    """

    def __init__(self, start: Array, start_weight: float, memory: float, shrinkage: float) -> None:
        self._weight, self._memory, self._shrinkage = start_weight, memory, shrinkage
        self._move_to(start)

    def update(self, covariance: Array) -> None:
        self._weight = max(_LEAST_WEIGHT, min(self._weight + 1, self._memory))
        step = relative_log(shrink(covariance, self._shrinkage), self.mean, self.root) / self._weight
        self._move_to(self.mean + self.root @ step @ self.root)

    def _move_to(self, mean: Array) -> None:
        self.mean, self.root = mean, map_eigenvalues(mean, np.sqrt)
