import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import cohen_kappa_score, roc_auc_score

from rolandic.models.chance import chance_threshold
from rolandic.models.distributions import binomial_at_most, student_reach
from rolandic.models.evaluation import metrics


def test_measures_against_known_values():
    assert chance_threshold(20, 0.5) == 0.7
    assert chance_threshold(100, 0.25) == 0.32
    assert metrics.bits_per_decision(1.0, 4) == 2
    assert metrics.bits_per_decision(0.9, 2) == pytest.approx(0.531, abs=1e-3)
    assert metrics.kappa([1, 1], [1, 1]) == 0 and metrics.auc([1, 1], np.ones((2, 2))) is None


@given(st.integers(1, 20_000), st.floats(0, 1))
@example(15, 1.0)
@example(15, 0.0)
def test_the_binomial_and_its_interval_are_scipys(trials, share):
    expected = stats.binom.cdf(np.arange(trials + 1), trials, share)
    np.testing.assert_allclose(binomial_at_most(trials, share), expected, atol=1e-8)
    right = round(share * trials)
    interval = stats.binomtest(right, trials).proportion_ci()
    assert metrics.accuracy_interval(right, trials) == pytest.approx(tuple(interval), abs=1e-8)


@pytest.mark.parametrize("degrees", [1, 2, 12, 108, 5000])
def test_students_t_is_scipys(degrees):
    assert student_reach(degrees, 0.95) == pytest.approx(stats.t.ppf(0.975, degrees), rel=1e-5)


@pytest.mark.parametrize("classes", [2, 4])
def test_kappa_and_auc_are_scikit_learns_with_ties_and_missing_labels(classes):
    random = np.random.default_rng(0)
    truths = random.integers(classes, size=60).tolist()
    probabilities = (random.random((60, classes)) + 0.3 * np.eye(classes)[truths]).round(1)
    labels = [-1, -1, *probabilities.argmax(axis=1)[2:].tolist()]
    assert metrics.kappa(truths, labels) == pytest.approx(cohen_kappa_score(truths, labels))
    assert metrics.auc(truths, probabilities) == pytest.approx(roc_auc_score(np.eye(classes)[truths], probabilities))
