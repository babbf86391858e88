"""Our matrix functions, held to pyRiemann's in every unit from volts squared upwards."""

import numpy as np
import pytest
from pyriemann.geometry import base, mean
from pyriemann.tangentspace import TangentSpace as TheirTangentSpace
from scipy import linalg

from rolandic.dsp import spd, tangent
from rolandic.estimators import TangentSpace, generalised_eigh

pytestmark = pytest.mark.parametrize("scale", [1e-12, 1e-6, 0.25, 1.0, 1e6, 1e12])


def covariances(scale, samples=40):
    """Return 30 random covariance matrices of six channels, the same ones at every scale."""
    random = np.random.default_rng(0)
    signals = random.normal(size=(6, 6)) @ (random.normal(size=(30, 6, samples)) * random.lognormal(size=(30, 6, 1)))
    return scale * signals @ signals.swapaxes(1, 2) / samples


def assert_close(ours, theirs, tolerance=1e-7):
    """Check that two arrays agree, to a tolerance that is relative to the largest value."""
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * np.abs(theirs).max())


@pytest.mark.parametrize("name", ["sqrtm", "invsqrtm", "logm"])
def test_functions_of_one_matrix(scale, name):
    assert_close(getattr(spd, name)(covariances(scale)), getattr(base, name)(covariances(scale)))


def test_the_exponential_keeps_negative_eigenvalues(scale):
    logs = base.logm(covariances(scale))
    assert_close(spd.expm(logs), base.expm(logs))


def test_means(scale):
    assert_close(tangent.geometric_mean(np.array([np.eye(3) * scale] * 2)), np.eye(3) * scale)
    assert_close(tangent.geometric_mean(covariances(scale)), mean.mean_riemann(covariances(scale), maxiter=500), 1e-6)
    # pyRiemann stops this one at an absolute tolerance, so it is asked at the scale of 1.
    theirs = scale * mean.mean_logdet(covariances(1.0), tol=1e-10, maxiter=5000)
    assert_close(tangent.logdet_mean(covariances(scale)), theirs, 1e-6)


def test_the_tangent_space(scale):
    ours = TangentSpace(shrinkage=0).fit(covariances(scale))
    theirs = TheirTangentSpace().fit(covariances(scale))
    assert_close(ours.reference_[0], theirs.reference_, 1e-5)
    assert_close(ours.transform(covariances(scale)), theirs.transform(covariances(scale)), 1e-5)


def test_a_matrix_that_lacks_a_dimension_has_a_finite_logarithm(scale):
    assert np.isfinite(spd.logm(covariances(scale, samples=3))).all()


def test_the_fast_tangent_map_is_near_the_logarithm(scale):
    random = np.random.default_rng(0)
    samples = random.normal(size=(5, 5)) @ random.normal(size=(5, 400))
    centre = scale * np.cov(samples)
    covariance = scale * np.cov(samples[:, :100])
    exact = base.logm(base.invsqrtm(centre) @ covariance @ base.invsqrtm(centre))
    assert linalg.norm(tangent.relative_log(covariance, centre, spd.sqrtm(centre)) - exact) < 0.03 * linalg.norm(exact)


def test_the_running_mean_settles_at_the_logdet_mean(scale):
    running = tangent.RunningMean(scale * np.eye(6), 10, 600, 0)
    for covariance in np.tile(covariances(scale), (200, 1, 1)):
        running.update(covariance)
    assert_close(running.mean, scale * mean.mean_logdet(covariances(1.0), tol=1e-10, maxiter=5000), 0.02)


def test_the_eigensolver(scale):
    first, second = covariances(scale)[:2]
    assert_close(generalised_eigh(first, second)[0], linalg.eigh(first, second, eigvals_only=True))
