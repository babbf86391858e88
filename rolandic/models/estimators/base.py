"""Holds what the estimators share: the checks of their input, and scikit-learn's conventions."""

from typing import Any

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LogisticRegression
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from rolandic.utils.arrays import Array, Indices


def for_each_class(scores: Array) -> Array:
    """Return scores with a column for each class. The single log-odds of two classes is split between two."""
    return np.column_stack([-scores, scores]) / 2 if scores.ndim == 1 else scores


def logistic_regression(C: float) -> Any:
    """Return an unfitted logistic regression with an L2 penalty of 1 / ``C``, in which all classes count equally."""
    regression = LogisticRegression(class_weight="balanced", max_iter=1000)
    # scikit-learn 1.10 replaces C with its inverse.
    if "alpha" in regression.get_params():
        return regression.set_params(alpha=1 / C)
    return regression.set_params(C=C)


def encode_classes(estimator: Any, labels: Any) -> Indices:
    """Set the estimator's ``classes_``, and return each label's position in it."""
    check_classification_targets(labels)
    estimator.classes_, targets = np.unique(labels, return_inverse=True)
    if len(estimator.classes_) < 2:
        raise ValueError(f"{type(estimator).__name__} needs more than one class; it got 1 class")
    return np.asarray(targets)


class TakesWindows(BaseEstimator):
    """A base for estimators whose ``X`` is windows of signal, and so has more than two axes."""

    # The numbers of axes that ``X`` may have.
    _DIMENSIONS: tuple[int, ...] = (3,)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags

    def _windows(self, X: Any, reset: bool) -> Array:
        """Check ``X`` and return it as an array. ``reset`` is true in ``fit``, which records its size."""
        return self._require_dimensions(validate_data(self, X, reset=reset, allow_nd=True, dtype=np.float64))

    def _labelled_windows(self, X: Any, y: Any) -> tuple[Array, Indices]:
        """Check the arguments of ``fit``, set ``classes_``, and return the windows and their class indices."""
        windows, labels = validate_data(self, X, y, allow_nd=True, dtype=np.float64)
        return self._require_dimensions(windows), encode_classes(self, labels)

    def _require_dimensions(self, windows: Array) -> Array:
        if 0 in windows.shape:
            raise ValueError(f"X has 0 feature(s) (shape={windows.shape[:2]}) while a minimum of 1 is required.")
        if windows.ndim not in self._DIMENSIONS:
            raise ValueError(f"{type(self).__name__} takes (windows, channels, samples), not {windows.shape}")
        return windows


class ProbabilityClassifier(ClassifierMixin, BaseEstimator):
    """A base for classifiers that define `predict_proba`, and predict the most probable class."""

    classes_: Any

    def _labelled_features(self, X: Any, y: Any) -> tuple[Array, Indices]:
        """Check the arguments of ``fit``, set ``classes_``, and return the features and their class indices."""
        features, labels = validate_data(self, X, y, dtype=np.float64)
        return features, encode_classes(self, labels)

    def predict(self, X: Any) -> Any:
        """Return the most probable class of each window, shaped (n_windows,)."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]


class ScoringClassifier(ProbabilityClassifier):
    """A base for classifiers whose probabilities are the softmax of `_scores`, which by default is linear."""

    coef_: Array
    intercept_: Array

    def _scores(self, features: Array) -> Array:
        return features @ self.coef_.T + self.intercept_

    def decision_function(self, X: Any) -> Array:
        """Return scores shaped (n_windows, n_classes). Two classes have one score: the log-odds of the second."""
        check_is_fitted(self)
        scores = self._scores(validate_data(self, X, reset=False, dtype=np.float64))
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict_proba(self, X: Any) -> Array:
        """Return probabilities shaped (n_windows, n_classes), in the order of ``classes_``."""
        return np.asarray(special.softmax(for_each_class(self.decision_function(X)), axis=1))
