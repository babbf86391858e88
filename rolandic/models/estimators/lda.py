"""Fisher's linear discriminant, with the covariance shrunk as by Ledoit and Wolf (2004)."""

from typing import Any, Self

from rolandic.models.estimators.linear import ScoringClassifier
from rolandic.models.plain.linear import Discriminant


class ShrinkageLDA(ScoringClassifier, Discriminant):
    """``shrinkage`` is between 0 and 1, or None to estimate it. It acts on standardised features,
    so their units do not matter. ``balanced`` takes all classes as equally likely."""

    def fit(self, X: Any, y: Any) -> Self:
        return Discriminant.fit(self, *self._encode(X, y))
