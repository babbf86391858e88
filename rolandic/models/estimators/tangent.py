"""Classification in the tangent space of covariance matrices."""

from typing import Any, Self

import numpy as np
from scipy import optimize, special
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.linear_model import LogisticRegression
from sklearn.utils.validation import check_is_fitted

from rolandic.arrays import Array, Indices
from rolandic.dsp.spd import inverse_sqrt, map_eigenvalues, shrink
from rolandic.dsp.tangent import geometric_mean, to_matrices, to_vectors
from rolandic.models.estimators.linear import ScoringClassifier
from rolandic.models.plain.csp import as_covariances

_ROUGH_SHARE = 0.1  # of the weights' prior variance is left free of the neighbours
_PRIOR_WEIGHT = 0.7  # below 1, because the person's own trials repeat part of what the prior knows
_TRUST_SPREAD = 0.5


class TangentSpace(TransformerMixin, BaseEstimator):
    """Windows or `Covariances` → tangent vectors at the mean of the training data.

    For windows in no order. The ``tangent`` recipe instead follows the stream with a running mean.
    """

    def __init__(self, shrinkage: float = 0.001) -> None:
        self.shrinkage = shrinkage

    def fit(self, X: Any, y: Any = None) -> Self:
        self.reference_ = geometric_mean(shrink(as_covariances(X), self.shrinkage))
        return self

    def transform(self, X: Any) -> Array:
        check_is_fitted(self)
        whitener = inverse_sqrt(self.reference_)
        return to_vectors(map_eigenvalues(whitener @ shrink(as_covariances(X), self.shrinkage) @ whitener, np.log))


def scalp_smoother(positions_cm: Array, width_cm: float, delays: int = 1) -> Array:
    """The root of a Gaussian kernel over the electrodes. One of unknown place has no neighbours."""
    distances = np.linalg.norm(positions_cm[:, None] - positions_cm, axis=2)
    kernel = np.nan_to_num(np.exp(-0.5 * (distances / width_cm) ** 2)) * (1 - _ROUGH_SHARE)
    np.fill_diagonal(kernel, 1.0)
    return np.asarray(np.kron(np.eye(delays), map_eigenvalues(kernel, np.sqrt)))


class TangentClassifier(ScoringClassifier):
    """Logistic regression on tangent vectors.

    ``smoother`` (channels, channels) makes neighbouring electrodes share their weights: a source
    in the cortex shows on several, while noise in a few dozen trials does not. ``prior``
    (classes, features) is added to the fit, weighted by how well it predicts the training trials.
    """

    def __init__(self, C: float = 0.1, smoother: Array | None = None, prior: Array | None = None) -> None:
        self.C = C
        self.smoother = smoother
        self.prior = prior

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        features, targets = self._encode(X, y)
        regression = LogisticRegression(C=self.C, class_weight="balanced", max_iter=1000)
        regression.fit(self._smooth(features), targets)
        self.coef_, self.intercept_ = self._smooth(regression.coef_), regression.intercept_
        if self.prior is not None:
            trials = np.arange(len(targets)) if groups is None else np.asarray(groups)
            self.trust_ = _trust(features @ self.prior.T, targets, trials)
            prior = np.diff(self.prior, axis=0) if len(self.classes_) == 2 else self.prior
            self.coef_ = self.coef_ + _PRIOR_WEIGHT * self.trust_ * prior
        return self

    def _smooth(self, vectors: Array) -> Array:
        if self.smoother is None:
            return vectors
        return to_vectors(self.smoother @ to_matrices(vectors, len(self.smoother)) @ self.smoother)


def _trust(scores: Array, targets: Indices, trials: Indices) -> float:
    """The most probable factor on the prior's scores, given this person's trials and starting from 1."""
    members = [trials == trial for trial in np.unique(trials)]
    pooled = np.array([scores[member].mean(axis=0) for member in members])
    truths = np.eye(scores.shape[1])[[targets[member][0] for member in members]]

    def loss(factor: float) -> float:
        likelihood = (truths * special.log_softmax(factor * pooled, axis=1)).sum()
        return float(0.5 * ((factor - 1) / _TRUST_SPREAD) ** 2 - likelihood)

    return float(optimize.minimize_scalar(loss, bounds=(0, 3), method="bounded").x)
