"""The measures of a set of trials give the values that their definitions do."""

import numpy as np
import pytest

from rolandic.models.evaluation import metrics
from rolandic.models.training.validation import chance_threshold


def test_measures_against_known_values():
    assert chance_threshold(20, 0.5) == 0.7
    assert chance_threshold(100, 0.25) == 0.32
    assert metrics.bits_per_decision(1.0, 4) == 2
    assert metrics.bits_per_decision(0.9, 2) == pytest.approx(0.531, abs=1e-3)
    assert metrics.kappa([1, 1], [1, 1]) == 0 and metrics.auc([1, 1], np.ones((2, 2))) is None


def test_the_interval_is_clopper_and_pearsons():
    assert metrics.accuracy_interval(8, 10) == pytest.approx((0.4439, 0.9748), abs=1e-4)
    assert metrics.accuracy_interval(15, 15) == pytest.approx((0.025 ** (1 / 15), 1))


def test_a_missing_label_counts_against_kappa_and_an_absent_class_is_left_out_of_auc():
    assert metrics.kappa([0, 0, 1, 1], [0, -1, 1, 1]) == pytest.approx((3 / 4 - 6 / 16) / (1 - 6 / 16))
    probabilities = np.array([[0.6, 0.1, 0.3], [0.4, 0.1, 0.5], [0.4, 0.1, 0.5], [0.2, 0.1, 0.7]])
    assert metrics.auc([0, 0, 2, 2], probabilities) == 3.5 / 4
