"""Linear discriminant analysis (LDA) with shrinkage."""

from typing import Any, Self

import numpy as np
from sklearn.covariance import ledoit_wolf_shrinkage

from rolandic.dsp.spd import shrink
from rolandic.models.estimators.base import ScoringClassifier

# A feature that varies by less than this share of its size is constant but for rounding.
_ROUNDING = 1e-12


class ShrinkageLDA(ScoringClassifier):
    """Fisher's linear discriminant with a shrunk covariance, for few trials of many features.

    ``X`` is shaped (n_windows, n_features). The shrinkage acts on standardised features, so their
    units do not matter.

    Parameters
    ----------
    shrinkage : float, default=None
        From 0 to 1. None estimates it as Ledoit and Wolf do.
    balanced : bool, default=False
        Whether all classes count as equally likely, however often each occurs.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
        The labels seen in `fit`.
    coef_ : ndarray, shape (n_classes, n_features), or (1, n_features) for two classes
        The weights.
    intercept_ : ndarray, shape (n_classes,) or (1,)
        The offsets.
    shrinkage_ : float
        The shrinkage used.

    References
    ----------
    Ledoit and Wolf (2004). A well-conditioned estimator for large-dimensional covariance matrices.
    Journal of Multivariate Analysis 88(2).

    Examples
    --------
    >>> from rolandic.estimators import ShrinkageLDA
    >>> features, labels = [[0.0, 1.0], [0.2, 0.7], [1.0, 0.1], [1.3, 0.2]], ["left", "left", "right", "right"]
    >>> ShrinkageLDA(0.5).fit(features, labels).predict([[1.1, 0.0]]).tolist()
    ['right']
    """

    def __init__(self, shrinkage: float | None = None, balanced: bool = False) -> None:
        self.shrinkage = shrinkage
        self.balanced = balanced

    def fit(self, X: Any, y: Any) -> Self:
        """Find the weights from features and their labels, shaped (n_windows,)."""
        features, targets = self._labelled_features(X, y)
        counts = np.bincount(targets)
        means = np.array([features[targets == target].mean(axis=0) for target in range(len(counts))])
        residuals = features - means[targets]
        spread = residuals.std(axis=0)
        spread[spread <= _ROUNDING * np.abs(features).max(axis=0)] = 1.0
        residuals /= spread
        if self.shrinkage is None:
            self.shrinkage_ = float(ledoit_wolf_shrinkage(residuals, assume_centered=True))
        else:
            self.shrinkage_ = self.shrinkage
        covariance = shrink(residuals.T @ residuals / len(residuals), self.shrinkage_)
        centre = means.mean(axis=0)
        standardised_means = (means - centre) / spread
        # Least squares also copes with a singular covariance, as repeated features give without shrinkage.
        coef = np.linalg.lstsq(covariance, standardised_means.T)[0].T / spread
        log_priors = 0 if self.balanced else np.log(counts)
        intercept = -np.sum(coef * (means + centre), axis=1) / 2 + log_priors
        is_binary = len(counts) == 2
        self.coef_ = np.diff(coef, axis=0) if is_binary else coef
        self.intercept_ = np.diff(intercept) if is_binary else intercept
        return self
