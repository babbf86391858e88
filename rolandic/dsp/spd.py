"""Functions of symmetric positive-definite matrices, over any leading axes."""

from collections.abc import Callable

import numpy as np

from rolandic.arrays import Array

_SMALLEST_EIGENVALUE = 1e-12


def map_eigenvalues(matrices: Array, function: Callable[[Array], Array]) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    scaled = vectors * function(np.maximum(values, _SMALLEST_EIGENVALUE))[..., None, :]
    mapped: Array = scaled @ vectors.swapaxes(-1, -2)
    return mapped


def inverse_sqrt(matrices: Array) -> Array:
    return map_eigenvalues(matrices, lambda values: values**-0.5)


def mean_variance(matrices: Array) -> Array:
    """The mean of each diagonal, shaped to divide the matrices by."""
    variance: Array = np.trace(matrices, axis1=-2, axis2=-1)[..., None, None] / matrices.shape[-1]
    return variance


def shrink(matrices: Array, amount: float) -> Array:
    """Blend each matrix with the multiple of the identity that has its trace."""
    shrunk: Array = (1 - amount) * matrices + amount * mean_variance(matrices) * np.eye(matrices.shape[-1])
    return shrunk
