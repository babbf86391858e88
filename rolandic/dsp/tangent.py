"""The tangent space of covariance matrices (Barachant et al. 2012), around a running mean."""

from functools import cache

import numpy as np

from rolandic.arrays import Array, Indices
from rolandic.dsp.spd import SMALLEST_EIGENVALUE, inverse_sqrt, map_eigenvalues

_MEAN_ITERATIONS = 3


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


def tangent_vectors(covariances: Array, whitener: Array) -> Array:
    return to_vectors(map_eigenvalues(whitener @ covariances @ whitener, np.log))


def geometric_mean(covariances: Array) -> Array:
    """The Riemannian mean over the first axis."""
    mean = map_eigenvalues(map_eigenvalues(covariances, np.log).mean(axis=0), np.exp)
    for _ in range(_MEAN_ITERATIONS):
        root, whitener = map_eigenvalues(mean, np.sqrt), inverse_sqrt(mean)
        step = map_eigenvalues(whitener @ covariances @ whitener, np.log).mean(axis=0)
        mean = root @ map_eigenvalues(step, np.exp) @ root
    return mean


class RunningMean:
    """A Riemannian running mean, which one wild window moves far less than an arithmetic one.

    ``start`` counts as ``start_weight`` updates, and no more than ``memory`` are remembered.
    """

    def __init__(self, start: Array, start_weight: float, memory: float) -> None:
        self._weight, self._memory = start_weight, max(1.0, memory)
        self._move_to(start)

    def update(self, covariance: Array) -> None:
        self._weight = min(self._weight + 1, self._memory)
        relative = self.whitener @ covariance @ self.whitener
        step = map_eigenvalues(relative, lambda values: values ** (1 / self._weight))
        self._move_to(self._root @ step @ self._root)

    def _move_to(self, mean: Array) -> None:
        values, vectors = np.linalg.eigh(mean)
        roots = np.sqrt(np.maximum(values, SMALLEST_EIGENVALUE))[..., None, :]
        self.whitener: Array = (vectors / roots) @ vectors.swapaxes(-1, -2)
        self._root: Array = (vectors * roots) @ vectors.swapaxes(-1, -2)
