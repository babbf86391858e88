"""What classifiers with a decision function share."""

from typing import Any

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from rolandic.arrays import Array, Indices
from rolandic.models.plain.linear import for_each_class


class ScoringClassifier(ClassifierMixin, BaseEstimator):
    """Linear in ``coef_`` and ``intercept_`` unless `_scores` is replaced. As in scikit-learn,
    two classes have one score: the log-odds of the second."""

    coef_: Array
    intercept_: Array

    def _encode(self, X: Any, y: Any) -> tuple[Array, Indices]:
        features, labels = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(labels)
        self.classes_, targets = np.unique(labels, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError("A classifier needs more than one class; it got 1 class")
        return features, targets

    def _scores(self, features: Array) -> Array:
        return features @ self.coef_.T + self.intercept_

    def decision_function(self, X: Any) -> Array:
        check_is_fitted(self)
        scores = self._scores(validate_data(self, X, reset=False, dtype=np.float64))
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict_proba(self, X: Any) -> Array:
        return np.asarray(special.softmax(for_each_class(self.decision_function(X)), axis=1))

    def predict(self, X: Any) -> Any:
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]
