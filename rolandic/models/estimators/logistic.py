"""Fits a logistic regression whose scores start from given offsets, which scikit-learn's cannot do."""

import numpy as np
from scipy import linalg, optimize, special

from rolandic.utils.arrays import Array, Indices

_MOST_ITERATIONS = 1000
_GRADIENT_TOLERANCE = 1e-4


def fit_logistic(features: Array, targets: Indices, C: float, offsets: Array) -> tuple[Array, Array]:
    """Return the weights, shaped (classes, features), and the intercepts of a multinomial logistic regression.

    The scores are ``offsets + features @ weights.T + intercepts``, with ``offsets`` shaped (windows, classes). All
    classes count equally. ``C`` is the inverse of the L2 penalty on the weights, as in scikit-learn.
    """
    if len(features) > features.shape[1] / 2:
        return _minimise(features, targets, C, offsets)
    # With many more features than windows, the dual form is faster. The best weights lie in the span of the windows,
    # and the rows of the Gram matrix's Cholesky factor are the windows' coordinates in an orthonormal basis of it.
    gram = features @ features.T
    # A tiny ridge lets the factor exist even if two windows are the same.
    ridge = 1e-10 * (np.trace(gram) or 1.0) / len(gram)
    coordinates = linalg.cholesky(gram + ridge * np.eye(len(gram)), lower=True)
    weights, intercepts = _minimise(coordinates, targets, C, offsets)
    dual = linalg.solve_triangular(coordinates, weights.T, trans="T", lower=True)
    return dual.T @ features, intercepts


def _minimise(features: Array, targets: Indices, C: float, offsets: Array) -> tuple[Array, Array]:
    """Minimise the mean cross-entropy and the penalty, with L-BFGS."""
    windows, classes = offsets.shape
    truths = np.eye(classes)[targets]
    shares = (1 / (classes * truths.sum(axis=0)))[targets, None]
    # For two classes, scikit-learn penalises the difference of their weights, which are opposite.
    penalty = (2 if classes == 2 else 1) / (C * windows)
    # Centred features leave the intercepts independent of the weights, so that the search ends sooner.
    centre = features.mean(axis=0)

    def unpack(parameters: Array) -> tuple[Array, Array]:
        weights = parameters[classes:].reshape(classes, -1)
        return weights, parameters[:classes] - weights @ centre

    def loss_and_gradient(parameters: Array) -> tuple[float, Array]:
        weights, intercepts = unpack(parameters)
        log_probabilities = special.log_softmax(offsets + features @ weights.T + intercepts, axis=1)
        loss = -np.sum(shares * truths * log_probabilities) + penalty / 2 * np.sum(weights**2)
        errors = shares * (np.exp(log_probabilities) - truths)
        by_intercepts = errors.sum(axis=0)
        by_weights = errors.T @ features - np.outer(by_intercepts, centre) + penalty * weights
        return float(loss), np.concatenate([by_intercepts, by_weights.ravel()])

    start = np.zeros(classes * (1 + features.shape[1]))
    options = {"maxiter": _MOST_ITERATIONS, "gtol": _GRADIENT_TOLERANCE}
    return unpack(optimize.minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B", options=options).x)
