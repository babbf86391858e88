"""Non-linear classifiers of features: a multilayer perceptron and boosted trees."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any, Self

import numpy as np
from sklearn.metrics import log_loss
from sklearn.neural_network import MLPClassifier
from sklearn.utils.validation import check_is_fitted, validate_data

from rolandic.errors import import_extra
from rolandic.models.estimators.base import ProbabilityClassifier, ScoringClassifier
from rolandic.models.estimators.early_stopping import train_until_no_gain, trial_folds
from rolandic.utils.arrays import Array


class Perceptron(ScoringClassifier):
    """A multilayer perceptron with ReLU, trained by Adam with early stopping on a fifth of the trials.

    ``X`` is shaped (n_windows, n_features), and should be standardised.

    Parameters
    ----------
    hidden : sequence of int, default=(64, 32)
        The width of each hidden layer.
    learning_rate : float, default=0.001
        Adam's step.
    epochs : int, default=150
        The most passes over the data.
    patience : int, default=15
        Passes without a lower held-out loss, after which the best weights are kept.
    random_state : int, default=0
        Seeds the weights, the batches and the trials held out.

    Attributes
    ----------
    layers_ : list of (ndarray, ndarray)
        Each layer's weights, shaped (n_inputs, n_outputs), and biases.
    curves_ : dict of str to list of float
        The ``training`` and ``validation`` log loss after each pass.

    References
    ----------
    Kingma and Ba (2015). Adam: a method for stochastic optimization. ICLR.

    Examples
    --------
    >>> import numpy as np
    >>> from rolandic.estimators import Perceptron
    >>> features = np.random.default_rng(0).normal(size=(300, 2))
    >>> labels = features[:, 0] * features[:, 1] > 0
    >>> Perceptron(epochs=40).fit(features[:200], labels[:200]).score(features[200:], labels[200:]) > 0.9
    True
    """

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
        """Train on features and their labels. Windows with the same entry in ``groups`` are held out together."""
        features, targets = self._labelled_features(X, y)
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
            held_loss = log_loss(targets[held], network.predict_proba(features[held]), labels=labels)
            return network.loss_, held_loss

        def snapshot() -> list[tuple[Array, Array]]:
            return deepcopy(list(zip(network.coefs_, network.intercepts_, strict=True)))

        # The weights exist only after a first epoch, and early stopping starts by taking a snapshot of them.
        run_epoch()
        self.layers_, self.curves_ = train_until_no_gain(run_epoch, snapshot, self.epochs, self.patience)
        return self

    def _scores(self, features: Array) -> Array:
        for weights, bias in self.layers_[:-1]:
            features = np.maximum(features @ weights + bias, 0)
        weights, bias = self.layers_[-1]
        return features @ weights + bias


class BoostedTrees(ProbabilityClassifier):
    """XGBoost's boosted trees, with early stopping on a fifth of the trials. Needs the extra ``trees``.

    ``X`` is shaped (n_windows, n_features).

    Parameters
    ----------
    trees : int, default=800
        The most rounds of boosting.
    depth : int, default=5
        The greatest depth of a tree.
    learning_rate : float, default=0.08
        The factor on each new tree.
    patience : int, default=15
        Rounds without a lower held-out loss, after which the best round is kept.
    random_state : int, default=0
        Seeds the subsampling and the trials held out.

    Attributes
    ----------
    booster_ : xgboost.XGBClassifier
        The fitted trees.
    feature_importances_ : ndarray, shape (n_features,)
        Each feature's share of the gain.
    curves_ : dict of str to list of float
        The ``training`` and ``validation`` log loss after each round.

    References
    ----------
    Chen and Guestrin (2016). XGBoost: a scalable tree boosting system. KDD.

    Examples
    --------
    >>> import numpy as np
    >>> from rolandic.estimators import BoostedTrees
    >>> features = np.random.default_rng(0).normal(size=(300, 2))
    >>> labels = np.abs(features[:, 0]) > 0.7
    >>> BoostedTrees().fit(features[:200], labels[:200]).score(features[200:], labels[200:]) > 0.9
    True
    """

    def __init__(
        self, trees: int = 800, depth: int = 5, learning_rate: float = 0.08, patience: int = 15, random_state: int = 0
    ) -> None:
        self.trees = trees
        self.depth = depth
        self.learning_rate = learning_rate
        self.patience = patience
        self.random_state = random_state

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Train on features and their labels. Windows with the same entry in ``groups`` are held out together."""
        xgboost = import_extra("xgboost", "trees")
        features, targets = self._labelled_features(X, y)
        train, held = trial_folds(targets, groups, self.random_state)[0]
        training = features[train], targets[train]
        validation = features[held], targets[held]
        self.booster_ = xgboost.XGBClassifier(
            n_estimators=self.trees,
            max_depth=self.depth,
            learning_rate=self.learning_rate,
            subsample=0.8,
            colsample_bytree=0.8,
            early_stopping_rounds=self.patience,
            random_state=self.random_state,
            n_jobs=1,
        ).fit(*training, eval_set=[training, validation], verbose=False)
        losses = [next(iter(metrics.values())) for metrics in self.booster_.evals_result().values()]
        self.curves_ = dict(zip(("training", "validation"), losses, strict=True))
        self.feature_importances_ = np.nan_to_num(self.booster_.feature_importances_)
        return self

    def predict_proba(self, X: Any) -> Array:
        """Return probabilities shaped (n_windows, n_classes), in the order of ``classes_``."""
        check_is_fitted(self)
        return np.asarray(self.booster_.predict_proba(validate_data(self, X, reset=False)))

    def to_onnx(self, opset: int) -> Any:
        """Return the trees as an ONNX model of that operator set."""
        types = import_extra("onnxmltools.convert.common.data_types", "trees")
        inputs = [("prepared", types.FloatTensorType([None, self.n_features_in_]))]
        onnxmltools = import_extra("onnxmltools", "trees")
        return onnxmltools.convert_xgboost(self.booster_, initial_types=inputs, target_opset=opset)
