"""Every public estimator passes scikit-learn's own checks."""

import numpy as np
import pytest
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import check_estimator

from rolandic import estimators as parts
from tests.support.requirements import require

QUICK = {
    "PsdWavelet": {"rate_hz": 64.0},
    "EEGNet": {"rate_hz": 16.0, "epochs": 8, "learning_rate": 0.03},
    "ConvLSTM": {"epochs": 2, "learning_rate": 0.01},
    "Perceptron": {"epochs": 20, "learning_rate": 0.01},
    "BoostedTrees": {"trees": 20},
}
EXTRAS = {"EEGNet": "torch", "ConvLSTM": "torch", "BoostedTrees": "xgboost"}


def as_windows(table):
    """Each number of a table becomes a wave around it. What is no table of numbers stays, to be refused."""
    if hasattr(table, "toarray") or (array := np.asarray(table)).ndim != 2 or array.dtype.kind not in "fiu":
        return table
    return array[..., None] + np.sin(np.arange(64.0) * (1 + np.arange(array.shape[1]))[:, None]).astype(array.dtype)


class GivenTables:
    """The checks make only tables, and would skip an estimator of windows. This lets them run."""

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = True
        return tags

    def _windows(self, X, reset):
        return super()._windows(as_windows(X), reset)

    def _labelled_windows(self, X, y):
        return super()._labelled_windows(as_windows(X), y)

    def _require_dimensions(self, windows):
        return super()._require_dimensions(as_windows(windows))


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
@pytest.mark.parametrize("name", [name for name in parts.__all__ if name != "generalised_eigh"])
def test_scikit_learns_checks(name, pytestconfig):
    require(pytestconfig, EXTRAS.get(name, "sklearn"))
    estimator = getattr(parts, name)(**QUICK.get(name, {}))
    results = check_estimator(estimator, on_fail=None)
    if not get_tags(estimator).input_tags.two_d_array:
        kind = globals()[name] = type(name, (GivenTables, type(estimator)), {"__module__": __name__})  # for pickle
        results += check_estimator(kind(**estimator.get_params()), on_fail=None)
    assert {each["check_name"]: repr(each["exception"]) for each in results if each["status"] == "failed"} == {}
    assert sum(each["status"] == "passed" for each in results) > 35
