"""The spatial filter that predicts lost channels from the others."""

import numpy as np
from sklearn.linear_model import LinearRegression

from rolandic.dsp.spatial import prediction_from_others


def test_the_prediction_is_least_squares():
    random = np.random.default_rng(0)
    is_lost = np.array([False, True, False, False, True])
    signal = random.normal(size=(500, 5)) @ (np.eye(5) + 0.4)
    expected = LinearRegression(fit_intercept=False).fit(signal[:, ~is_lost], signal[:, is_lost])
    mended = np.where(is_lost, 1e9, signal) @ prediction_from_others(signal.T @ signal, is_lost)
    np.testing.assert_allclose(mended[:, is_lost], expected.predict(signal[:, ~is_lost]), atol=0.02)
    np.testing.assert_array_equal(mended[:, ~is_lost], signal[:, ~is_lost])
