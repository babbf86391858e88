"""Classifiers that stop early, judged on whole trials that they do not train on.

The libraries' own early stopping splits by window, which puts near copies on both sides.
"""

from collections.abc import Callable, Sequence
from copy import deepcopy
from typing import Any, Self, TypeVar

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.metrics import log_loss
from sklearn.model_selection import StratifiedKFold

from rolandic.arrays import Array, Indices
from rolandic.errors import import_extra
from rolandic.models.estimators.linear import ScoringClassifier

State = TypeVar("State")

_FOLDS = 5


def trial_folds(targets: Indices, groups: Any, seed: int) -> list[tuple[Indices, Indices]]:
    """Stratified folds of window indices that keep each group whole."""
    _, firsts, trials = np.unique(np.arange(len(targets)) if groups is None else groups, True, True)
    folds = min(_FOLDS, np.bincount(targets[firsts]).min())
    if folds < 2:  # nothing can be spared; the schedule then runs to its end
        return [(np.arange(len(targets)), np.arange(len(targets)))]
    splits = StratifiedKFold(folds, shuffle=True, random_state=seed).split(firsts, targets[firsts])
    return [(np.flatnonzero(np.isin(trials, train)), np.flatnonzero(np.isin(trials, test))) for train, test in splits]


def train_until_no_gain(
    run_epoch: Callable[[], tuple[float, float]], snapshot: Callable[[], State], epochs: int, patience: int
) -> tuple[State, dict[str, list[float]]]:
    """The state with the lowest validation loss, and both losses by epoch."""
    curves: dict[str, list[float]] = {"training": [], "validation": []}
    best, best_epoch, lowest = snapshot(), 0, np.inf
    for epoch in range(epochs):
        losses = run_epoch()
        if not np.isfinite(losses).all():
            break
        for curve, loss in zip(curves.values(), losses, strict=True):
            curve.append(float(loss))
        if losses[1] < lowest:
            best, best_epoch, lowest = snapshot(), epoch, losses[1]
        elif epoch - best_epoch >= patience:
            break
    return best, curves


class Perceptron(ScoringClassifier):
    """A multilayer perceptron with ReLU, trained by Adam."""

    def __init__(
        self,
        hidden: Sequence[int] = (64, 32),
        learning_rate: float = 1e-3,
        epochs: int = 150,
        patience: int = 15,
        random_state: int = 0,
    ) -> None:
        self.hidden = hidden
        self.learning_rate = learning_rate
        self.epochs = epochs
        self.patience = patience
        self.random_state = random_state

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        from sklearn.neural_network import MLPClassifier

        features, targets = self._encode(X, y)
        train, held = trial_folds(targets, groups, self.random_state)[0]
        labels = range(len(self.classes_))
        network = MLPClassifier(
            self.hidden,
            alpha=1e-2,
            batch_size=min(32, len(train)),
            learning_rate_init=self.learning_rate,
            random_state=np.random.RandomState(self.random_state),
        )

        def run_epoch() -> tuple[float, float]:
            network.partial_fit(features[train], targets[train], classes=labels)
            return network.loss_, log_loss(targets[held], network.predict_proba(features[held]), labels=labels)

        def snapshot() -> list[tuple[Array, Array]]:
            return deepcopy(list(zip(network.coefs_, network.intercepts_, strict=True)))

        run_epoch()  # the weights exist only after a first one
        self.layers_, self.curves_ = train_until_no_gain(run_epoch, snapshot, self.epochs, self.patience)
        return self

    def _scores(self, features: Array) -> Array:
        for weights, bias in self.layers_[:-1]:
            features = np.maximum(features @ weights + bias, 0)
        weights, bias = self.layers_[-1]
        return features @ weights + bias


class ProbabilityClassifier(ClassifierMixin, BaseEstimator):
    classes_: Any

    def predict(self, X: Any) -> Any:
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]


class BoostedTrees(ProbabilityClassifier):
    """XGBoost. Needs the extra ``trees``."""

    def __init__(
        self, trees: int = 800, depth: int = 5, learning_rate: float = 0.08, patience: int = 15, random_state: int = 0
    ) -> None:
        self.trees = trees
        self.depth = depth
        self.learning_rate = learning_rate
        self.patience = patience
        self.random_state = random_state

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        xgboost, features = import_extra("xgboost", "trees"), np.asarray(X, np.float32)
        self.classes_, targets = np.unique(y, return_inverse=True)
        self.n_features_in_ = features.shape[1]
        parts = [(features[part], targets[part]) for part in trial_folds(targets, groups, self.random_state)[0]]
        self.booster_ = xgboost.XGBClassifier(
            n_estimators=self.trees,
            max_depth=self.depth,
            learning_rate=self.learning_rate,
            subsample=0.8,
            colsample_bytree=0.8,
            early_stopping_rounds=self.patience,
            random_state=self.random_state,
            n_jobs=1,
        ).fit(*parts[0], eval_set=parts, verbose=False)
        losses = [next(iter(metrics.values())) for metrics in self.booster_.evals_result().values()]
        self.curves_ = dict(zip(("training", "validation"), losses, strict=True))
        self.feature_importances_ = np.nan_to_num(self.booster_.feature_importances_)
        return self

    def predict_proba(self, X: Any) -> Array:
        return np.asarray(self.booster_.predict_proba(np.asarray(X, np.float32)))

    def to_onnx(self, opset: int) -> Any:
        types = import_extra("onnxmltools.convert.common.data_types", "trees")
        inputs = [("prepared", types.FloatTensorType([None, self.n_features_in_]))]
        return import_extra("onnxmltools", "trees").convert_xgboost(
            self.booster_, initial_types=inputs, target_opset=opset
        )
