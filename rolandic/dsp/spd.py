"""Functions of symmetric positive-definite matrices, over any leading axes and at any scale."""

from collections.abc import Callable

import numpy as np

from rolandic.utils.arrays import Array

_EPSILON = float(np.finfo(float).eps)
_SMALLEST_POSITIVE = 1e-300


def _map_eigenvalues(matrices: Array, function: Callable[[Array], Array]) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    mapped: Array = (vectors * function(values)[..., None, :]) @ vectors.swapaxes(-1, -2)
    return mapped


def _positive(values: Array) -> Array:
    """Lifts the eigenvalues that rounding has left at or below zero. They come in ascending order."""
    lifted: Array = np.maximum(values, np.maximum(_EPSILON * values[..., -1:], _SMALLEST_POSITIVE))
    return lifted


def sqrtm(matrices: Array) -> Array:
    return _map_eigenvalues(matrices, lambda values: np.sqrt(_positive(values)))


def invsqrtm(matrices: Array) -> Array:
    return _map_eigenvalues(matrices, lambda values: _positive(values) ** -0.5)


def logm(matrices: Array) -> Array:
    return _map_eigenvalues(matrices, lambda values: np.log(_positive(values)))


def expm(matrices: Array) -> Array:
    """Of any symmetric matrices."""
    return _map_eigenvalues(matrices, np.exp)


def mean_variance(matrices: Array) -> Array:
    """The mean of each diagonal, shaped to divide the matrices by."""
    variance: Array = np.trace(matrices, axis1=-2, axis2=-1)[..., None, None] / matrices.shape[-1]
    return variance


def shrink(matrices: Array, amount: float) -> Array:
    """Blend each matrix with the multiple of the identity that has its trace."""
    shrunk: Array = (1.0 - amount) * matrices
    diagonals = np.einsum("...ii->...i", shrunk)  # a view
    diagonals += amount / matrices.shape[-1] * np.einsum("...ii", matrices)[..., None]
    return shrunk
