"""Solves the generalised symmetric eigenproblem, after Golub and Van Loan, chapter 8."""

from math import copysign, hypot

import numpy as np

from rolandic.utils.arrays import Array

_EPSILON = float(np.finfo(float).eps)
# This only ends an iteration that fails. An eigenvalue usually takes two or three QR steps.
_STEPS_PER_EIGENVALUE = 60


def generalised_eigh(a: Array, b: Array, solver: str = "householder") -> tuple[Array, Array]:
    """Solve ``a v = λ b v`` for symmetric ``a`` and positive-definite ``b``.

    Parameters
    ----------
    a : array_like, shape (n, n)
        Symmetric.
    b : array_like, shape (n, n)
        Symmetric and positive definite.
    solver : {"householder", "lapack"}, default="householder"
        ``householder`` is written here: Cholesky's reduction, Householder's tridiagonalisation, and
        QR steps with Wilkinson's shift. ``lapack`` is NumPy's, and faster.

    Returns
    -------
    values : ndarray, shape (n,)
        The eigenvalues, ascending.
    vectors : ndarray, shape (n, n)
        The eigenvectors as columns, with ``vectors.T @ b @ vectors = I``.

    References
    ----------
    Golub and Van Loan (2013). Matrix Computations, 4th edition, chapter 8.

    Examples
    --------
    >>> from rolandic.estimators import generalised_eigh
    >>> values, vectors = generalised_eigh([[2, 1], [1, 2]], [[2, 0], [0, 2]])
    >>> values.round(6).tolist()
    [0.5, 1.5]
    """
    a = np.asarray(a, float)
    b = np.asarray(b, float)
    if a.ndim != 2 or a.shape != b.shape or a.shape[0] != a.shape[1] or not np.isfinite([a, b]).all():
        raise ValueError("a and b must be finite square matrices of one size")
    if solver == "lapack":
        unmixing = np.linalg.inv(np.linalg.cholesky(b))
        values, vectors = np.linalg.eigh(unmixing @ a @ unmixing.T)
        return values, unmixing.T @ vectors
    if solver != "householder":
        raise ValueError(f"solver must be 'householder' or 'lapack', not {solver!r}")
    unmixing = _invert_lower(_cholesky(b))
    reduced = unmixing @ a @ unmixing.T
    # Scale the entries to at most 1, so that the tolerances below hold for any unit.
    scale = float(np.abs(reduced).max()) or 1.0
    diagonal, off_diagonal, vectors = _tridiagonalise((reduced + reduced.T) / (2 * scale))
    _diagonalise(diagonal, off_diagonal, vectors)
    order = np.argsort(diagonal)
    return np.array(diagonal)[order] * scale, unmixing.T @ vectors[:, order]


def _cholesky(matrix: Array) -> Array:
    """Return the lower triangular L with ``matrix = L L.T``."""
    lower = np.zeros_like(matrix)
    for column in range(len(matrix)):
        remainder = matrix[column:, column] - lower[column:, :column] @ lower[column, :column]
        if remainder[0] <= 0:
            raise np.linalg.LinAlgError("b is not positive definite")
        lower[column:, column] = remainder / np.sqrt(remainder[0])
    return lower


def _invert_lower(lower: Array) -> Array:
    """Return the inverse of a lower triangular matrix, by forward substitution."""
    inverse = np.eye(len(lower))
    for row in range(len(lower)):
        inverse[row] = (inverse[row] - lower[row, :row] @ inverse[:row]) / lower[row, row]
    return inverse


def _tridiagonalise(matrix: Array) -> tuple[list[float], list[float], Array]:
    """Reduce a symmetric matrix, in place, to a tridiagonal T by Householder reflections.

    Return the diagonal and the off-diagonal of T, and the Q for which ``matrix = Q T Q.T``.
    """
    basis = np.eye(len(matrix))
    for column in range(len(matrix) - 2):
        below = slice(column + 1, None)
        mirror = matrix[below, column].copy()
        if np.abs(mirror[1:]).max() <= _EPSILON**2:
            continue
        mirror[0] += copysign(np.linalg.norm(mirror), mirror[0])  # This sign avoids cancellation.
        mirror /= np.linalg.norm(mirror)
        matrix[below] -= 2 * np.outer(mirror, mirror @ matrix[below])
        for target in (matrix, basis):
            target[:, below] -= 2 * np.outer(target[:, below] @ mirror, mirror)
    return matrix.diagonal().tolist(), matrix.diagonal(-1).tolist(), basis


def _diagonalise(diagonal: list[float], off: list[float], vectors: Array) -> None:
    """Turn ``diagonal`` into the eigenvalues and ``vectors`` into the eigenvectors, in place.

    Each QR step works on the last block whose off-diagonal has no negligible entry, until no such block is left.
    """

    def is_negligible(index: int) -> bool:
        return abs(off[index]) <= _EPSILON * (abs(diagonal[index]) + abs(diagonal[index + 1]) + _EPSILON)

    last = len(diagonal) - 1
    for _ in range(_STEPS_PER_EIGENVALUE * len(diagonal)):
        while last > 0 and is_negligible(last - 1):
            last -= 1
        if last == 0:
            return
        first = last - 1
        while first > 0 and not is_negligible(first - 1):
            first -= 1
        _qr_step(diagonal, off, vectors, first, last)
    raise np.linalg.LinAlgError("the QR iteration did not converge")


def _qr_step(diagonal: list[float], off: list[float], vectors: Array, first: int, last: int) -> None:
    """Make one implicit QR step with Wilkinson's shift, in which Givens rotations chase a bulge down the band."""
    half_gap = (diagonal[last - 1] - diagonal[last]) / 2
    shift = diagonal[last] - off[last - 1] ** 2 / (half_gap + copysign(hypot(half_gap, off[last - 1]), half_gap))
    pivot = diagonal[first] - shift
    bulge = off[first]
    for row in range(first, last):
        length = hypot(pivot, bulge)
        cos = pivot / length if length else 1.0
        sin = bulge / length if length else 0.0
        if row > first:
            off[row - 1] = length
        upper = diagonal[row]
        lower = diagonal[row + 1]
        between = off[row]
        diagonal[row] = cos * cos * upper + 2 * cos * sin * between + sin * sin * lower
        diagonal[row + 1] = upper + lower - diagonal[row]
        off[row] = cos * sin * (lower - upper) + (cos * cos - sin * sin) * between
        pivot = off[row]
        if row + 1 < last:
            bulge = sin * off[row + 1]
            off[row + 1] *= cos
        vectors[:, row : row + 2] = vectors[:, row : row + 2] @ np.array([[cos, -sin], [sin, cos]])
