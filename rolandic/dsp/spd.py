"""Functions of symmetric positive-definite matrices, over any leading axes and at any scale."""

from collections.abc import Callable

import numpy as np

from rolandic.utils.arrays import Array

_EPSILON = float(np.finfo(float).eps)
_SMALLEST_POSITIVE = 1e-300


def _map_eigenvalues(matrices: Array, function: Callable[[Array], Array]) -> Array:
    """Apply a function to the eigenvalues of symmetric matrices, and keep their eigenvectors."""
    values, vectors = np.linalg.eigh(matrices)
    mapped: Array = (vectors * function(values)[..., None, :]) @ vectors.swapaxes(-1, -2)
    return mapped


def _positive(values: Array) -> Array:
    """Raise the eigenvalues that rounding has left near or below zero. They must come in ascending order."""
    floor = np.maximum(_EPSILON * values[..., -1:], _SMALLEST_POSITIVE)
    lifted: Array = np.maximum(values, floor)
    return lifted


def sqrtm(matrices: Array) -> Array:
    """Return the symmetric square root of each matrix."""
    return _map_eigenvalues(matrices, lambda values: np.sqrt(_positive(values)))


def invsqrtm(matrices: Array) -> Array:
    """Return the inverse square root of each matrix, which whitens a signal with that covariance."""
    return _map_eigenvalues(matrices, lambda values: _positive(values) ** -0.5)


def logm(matrices: Array) -> Array:
    """Return the matrix logarithm of each matrix."""
    return _map_eigenvalues(matrices, lambda values: np.log(_positive(values)))


def expm(matrices: Array) -> Array:
    """Return the matrix exponential of each matrix. They must be symmetric, but need not be positive definite."""
    return _map_eigenvalues(matrices, np.exp)


def mean_variance(matrices: Array) -> Array:
    """Return the mean of each matrix's diagonal, shaped (..., 1, 1) so that the matrices can be divided by it."""
    variance: Array = np.trace(matrices, axis1=-2, axis2=-1)[..., None, None] / matrices.shape[-1]
    return variance


def shrink(matrices: Array, amount: float) -> Array:
    """Blend each matrix with the multiple of the identity that has its trace."""
    shrunk: Array = (1.0 - amount) * matrices
    traces = np.einsum("...ii", matrices)
    diagonals = np.einsum("...ii->...i", shrunk)  # This is a view, so the next line changes `shrunk`.
    diagonals += amount / matrices.shape[-1] * traces[..., None]
    return shrunk
