"""Selects features: by mutual information, by correlation, and by sequential search."""

from collections.abc import Callable
from functools import cache
from math import ceil
from typing import Any, Self

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin, f_classif, mutual_info_classif
from sklearn.utils.validation import check_is_fitted, validate_data

from rolandic.dsp.spd import shrink
from rolandic.models.estimators.early_stopping import trial_folds
from rolandic.utils.arrays import Array, Indices, Mask

# The shrinkage of the LDA that judges the subsets in a sequential search.
_SHRINKAGE = 0.1
_MOST_CANDIDATES = 40

#: The indices of some features.
Subset = frozenset[int]


class _Selector(SelectorMixin, BaseEstimator):
    """A base for supervised selectors, which record their choice in ``support_``."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _keep(self, chosen: Any) -> Self:
        self.support_: Mask = np.isin(np.arange(self.n_features_in_), list(chosen))
        return self

    def _get_support_mask(self) -> Mask:
        check_is_fitted(self)
        return self.support_


class MostInformative(_Selector):
    """Keeps the features that have the most mutual information with the class.

    ``X`` is shaped (n_windows, n_features).

    Parameters
    ----------
    share : float, default=0.5
        The share of the features to keep, rounded up.
    random_state : int, default=0
        Seeds the estimate.

    Attributes
    ----------
    support_ : ndarray of bool, shape (n_features,)
        Which features are kept.
    scores_ : ndarray, shape (n_features,)
        Each feature's mutual information, in nats.

    References
    ----------
    Ang, Chin, Zhang and Guan (2008). Filter bank common spatial pattern (FBCSP) in brain-computer
    interface. IJCNN.

    Examples
    --------
    >>> import numpy as np
    >>> from rolandic.estimators import MostInformative
    >>> features, labels = np.random.default_rng(0).normal(size=(100, 10)), np.arange(100) % 2
    >>> features[:, [2, 7]] += 2 * labels[:, None]
    >>> MostInformative(share=0.2).fit(features, labels).get_support(indices=True).tolist()
    [2, 7]
    """

    def __init__(self, share: float = 0.5, random_state: int = 0) -> None:
        self.share = share
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Choose from features and their labels, shaped (n_windows,)."""
        features, labels = validate_data(self, X, y, ensure_min_samples=2)
        # Overlapping windows are each other's nearest neighbours, so the estimate must look past them.
        neighbours = max(3, min(15, len(labels) // 10))
        self.scores_ = mutual_info_classif(features, labels, n_neighbors=neighbours, random_state=self.random_state)
        ranking = np.argsort(-self.scores_, kind="stable")
        return self._keep(ranking[: ceil(self.share * len(ranking))])


class CorrelationFilter(_Selector):
    """Keeps features in the order of their F statistic, skipping any that repeats one already kept.

    ``X`` is shaped (n_windows, n_features).

    Parameters
    ----------
    max_correlation : float, default=0.9
        A feature is skipped if its absolute correlation with a kept one is higher.
    max_features : int, default=40
        The most to keep.

    Attributes
    ----------
    support_ : ndarray of bool, shape (n_features,)
        Which features are kept.

    Examples
    --------
    >>> import numpy as np
    >>> from rolandic.estimators import CorrelationFilter
    >>> features, labels = np.random.default_rng(0).normal(size=(100, 10)), np.arange(100) % 2
    >>> features[:, [2, 7]] += 2 * labels[:, None]
    >>> CorrelationFilter(max_features=2).fit(features, labels).get_support(indices=True).tolist()
    [2, 7]
    """

    def __init__(self, max_correlation: float = 0.9, max_features: int = _MOST_CANDIDATES) -> None:
        self.max_correlation = max_correlation
        self.max_features = max_features

    def fit(self, X: Any, y: Any) -> Self:
        """Choose from features and their labels, shaped (n_windows,)."""
        features, labels = validate_data(self, X, y)
        with np.errstate(invalid="ignore", divide="ignore"):
            correlation = np.abs(np.atleast_2d(np.corrcoef(features.T)))
            f_statistics, _ = f_classif(features, labels)
        ranking = np.argsort(-np.nan_to_num(f_statistics), kind="stable")
        kept: list[int] = []
        for feature in ranking:
            is_redundant = (correlation[feature, kept] > self.max_correlation).any()
            if len(kept) < self.max_features and not is_redundant:
                kept.append(feature)
        return self._keep(kept)


class SequentialSelector(_Selector):
    """Sequential search for features, judged by the cross-validated likelihood of an LDA.

    ``X`` is shaped (n_windows, n_features), and should be standardised.

    Parameters
    ----------
    n_features : int, default=8
        How many to keep.
    direction : {"forward", "backward", "floating-forward", "floating-backward"}, default="floating-forward"
        Whether to add or to remove features. A floating search also undoes earlier steps.
    random_state : int, default=0
        Seeds the folds.

    Attributes
    ----------
    support_ : ndarray of bool, shape (n_features,)
        Which features are kept.

    References
    ----------
    Pudil, Novovičová and Kittler (1994). Floating search methods in feature selection. Pattern
    Recognition Letters 15(11).

    Examples
    --------
    >>> import numpy as np
    >>> from rolandic.estimators import SequentialSelector
    >>> features, labels = np.random.default_rng(0).normal(size=(100, 10)), np.arange(100) % 2
    >>> features[:, [2, 7]] += 2 * labels[:, None]
    >>> SequentialSelector(n_features=2).fit(features, labels).get_support(indices=True).tolist()
    [2, 7]
    """

    def __init__(self, n_features: int = 8, direction: str = "floating-forward", random_state: int = 0) -> None:
        self.n_features = n_features
        self.direction = direction
        self.random_state = random_state

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Choose from features and their labels. Windows with the same entry in ``groups`` stay in one fold."""
        features, labels = validate_data(self, X, y)
        if self.direction.removeprefix("floating-") not in ("forward", "backward"):
            raise ValueError(f"unknown direction {self.direction!r}")
        _, targets = np.unique(labels, return_inverse=True)
        merit = _lda_merit(features, targets, trial_folds(targets, groups, self.random_state))
        return self._keep(sequential_search(merit, features.shape[1], self.n_features, self.direction))


def sequential_search(merit: Callable[[Subset], float], total: int, wanted: int, direction: str) -> Subset:
    """Return the subset of ``wanted`` out of ``total`` features with the highest merit that a greedy search finds.

    A forward search starts with no features, and a backward one with all. In both, a step toggles one feature,
    so ``current ^ start`` holds the features that the search has toggled so far.
    """
    everything = frozenset(range(total))
    is_forward = direction.endswith("forward")
    start = frozenset[int]() if is_forward else everything
    best_of_size = {len(start): start}

    def best_step(current: Subset, options: Subset) -> Subset:
        """Return the best subset that toggling one of the options gives."""
        return max((current ^ {feature} for feature in sorted(options)), key=merit)

    def is_record(subset: Subset) -> bool:
        return len(subset) not in best_of_size or merit(subset) > merit(best_of_size[len(subset)])

    current = start
    while len(current) != min(wanted, total):
        current = best_step(current, everything - (current ^ start))
        if is_record(current):
            best_of_size[len(current)] = current
        # A floating search undoes earlier steps for as long as that beats the best subset of that size.
        while direction.startswith("floating") and len(current ^ start) > 2:
            undone = best_step(current, current ^ start)
            if not is_record(undone):
                break
            best_of_size[len(undone)] = undone
            current = undone
    return best_of_size[len(current)]


def _lda_merit(features: Array, targets: Indices, folds: list[tuple[Indices, Indices]]) -> Callable[[Subset], float]:
    """Return a function that gives the cross-validated log-likelihood of an LDA on a subset of the features.

    Each fold's class means and covariance are computed once, and a subset only takes its part of them.
    """
    prepared = []
    # A tiny ridge keeps the covariance invertible even if no feature varies within a class.
    floor = 1e-12 * (features.var(axis=0).mean() or 1.0) * np.eye(features.shape[1])
    for train, test in folds:
        means = np.array([features[train][targets[train] == each].mean(axis=0) for each in range(targets.max() + 1)])
        residuals = features[train] - means[targets[train]]
        covariance = shrink(residuals.T @ residuals / len(train), _SHRINKAGE) + floor
        prepared.append((means, covariance, features[test], targets[test]))

    @cache
    def merit(subset: Subset) -> float:
        chosen = sorted(subset)
        likelihood = 0.0
        for means, covariance, held, truths in prepared:
            weights = np.linalg.solve(covariance[np.ix_(chosen, chosen)], means[:, chosen].T)
            scores = held[:, chosen] @ weights - np.sum(means[:, chosen].T * weights, axis=0) / 2
            likelihood += special.log_softmax(scores, axis=1)[np.arange(len(truths)), truths].sum()
        return likelihood

    return merit
