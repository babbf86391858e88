"""Every public estimator passes scikit-learn's own checks."""

import numpy as np
import pytest
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import check_estimator

from rolandic import estimators as parts
from tests.support.requirements import require

# Parameters that make the checks quick.
QUICK = {
    "PsdWavelet": {"rate_hz": 64.0},
    "EEGNet": {"rate_hz": 16.0, "epochs": 8, "learning_rate": 0.03},
    "ConvLSTM": {"epochs": 2, "learning_rate": 0.01},
    "Perceptron": {"hidden": (16, 8), "epochs": 3, "learning_rate": 0.03},
    "BoostedTrees": {"trees": 20},
}
EXTRAS = {"EEGNet": "torch", "ConvLSTM": "torch", "BoostedTrees": "xgboost"}
ESTIMATORS = [
    pytest.param(name, marks=[pytest.mark.slow] if EXTRAS.get(name) == "torch" else [])
    for name in parts.__all__
    if name != "generalised_eigh"
]


def as_windows(table):
    """Turn each number of a table into a wave around it. Anything else is returned as it is, to be refused."""
    if hasattr(table, "toarray"):
        return table
    array = np.asarray(table)
    if array.ndim != 2 or array.dtype.kind not in "fiu":
        return table
    frequencies = 1 + np.arange(array.shape[1])
    waves = np.sin(np.arange(64.0) * frequencies[:, None])
    return array[..., None] + waves.astype(array.dtype)


class GivenTables:
    """Lets an estimator of windows take tables. The checks make only tables, and would otherwise skip it."""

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
@pytest.mark.parametrize("name", ESTIMATORS)
def test_scikit_learns_checks(name, pytestconfig):
    require(pytestconfig, EXTRAS.get(name, "sklearn"))
    estimator = getattr(parts, name)(**QUICK.get(name, {}))
    results = check_estimator(estimator, on_fail=None)
    if not get_tags(estimator).input_tags.two_d_array:
        kind = type(name, (GivenTables, type(estimator)), {"__module__": __name__})
        globals()[name] = kind  # One check pickles the estimator, and pickle looks its class up by name.
        results += check_estimator(kind(**estimator.get_params()), on_fail=None)
    assert {each["check_name"]: repr(each["exception"]) for each in results if each["status"] == "failed"} == {}
    assert sum(each["status"] == "passed" for each in results) > 35
