"""The estimators agree with SciPy, scikit-learn, MNE and pyRiemann, and cope with degenerate data."""

import mne
import numpy as np
import pytest
from pyriemann.estimation import Covariances
from scipy import linalg, stats
from sklearn.datasets import make_classification
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from rolandic import estimators as parts
from rolandic.models.estimators.early_stopping import trial_folds
from rolandic.models.estimators.selection import sequential_search

# The eigenvalues of the two matrices of each generalised eigenproblem.
SPECTRA = {
    "plain": (np.linspace(-3, 5, 21), np.linspace(1, 4, 21)),
    "repeated": (np.repeat([1.0, 2.0, 7.0], 7), np.ones(21)),
    "ill-conditioned": (np.logspace(-9, 0, 21), np.logspace(-8, 0, 21)),
    "singular": (np.repeat([0.0, 1.0], [15, 6]), np.linspace(1, 2, 21)),
    "zero": (np.zeros(4), np.ones(4)),
    "one by one": (np.array([3.0]), np.array([2.0])),
}


@pytest.mark.parametrize("case", SPECTRA)
def test_our_eigensolver_equals_scipy(case):
    size = len(SPECTRA[case][0])
    bases = [stats.ortho_group.rvs(size, random_state=seed) if size > 1 else np.eye(1) for seed in (0, 1)]
    a, b = (basis * values @ basis.T for basis, values in zip(bases, SPECTRA[case], strict=True))
    values, vectors = parts.generalised_eigh(a, b)
    expected = linalg.eigh(a, b, eigvals_only=True)
    tolerance = 1e-13 * np.linalg.cond(b)
    np.testing.assert_allclose(values, expected, atol=tolerance * max(1, np.abs(expected).max()))
    np.testing.assert_allclose(vectors.T @ b @ vectors, np.eye(size), atol=tolerance)
    np.testing.assert_allclose(vectors.T @ a @ vectors, np.diag(values), atol=tolerance * max(1, values.max()))


def test_our_eigensolver_refuses_an_indefinite_matrix():
    with pytest.raises(np.linalg.LinAlgError):
        parts.generalised_eigh(np.eye(2), np.diag([1.0, -1.0]))


@pytest.mark.parametrize("classes", [2, 4])
def test_our_lda_equals_scikit_learns(classes):
    features, labels = make_classification(300, 8, n_informative=6, n_redundant=0, n_classes=classes, random_state=0)
    features = features[:250] * np.logspace(-3, 3, 8)
    labels = labels[:250]
    ours = parts.ShrinkageLDA(0.0)
    theirs = LinearDiscriminantAnalysis(solver="lsqr")
    expected = theirs.fit(features, labels).predict_proba(features)
    np.testing.assert_allclose(ours.fit(features, labels).predict_proba(features), expected, rtol=0, atol=1e-3)


def test_our_lda_copes_with_repeated_constant_and_too_many_features():
    features, labels = make_classification(230, 40, n_repeated=10, n_clusters_per_class=1, class_sep=2, random_state=0)
    features[:, 0] = 7
    ours = parts.ShrinkageLDA()
    theirs = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    predictions = [each.fit(features[:30], labels[:30]).predict(features[30:]) for each in (ours, theirs)]
    assert np.mean(predictions[0] == predictions[1]) > 0.95


def windows(classes):
    """Return mixed windows and their labels. Each class has one source that is louder."""
    random = np.random.default_rng(0)
    labels = np.arange(80) % classes
    sources = random.normal(size=(80, 8, 200))
    sources[np.arange(80), labels] *= 2
    return random.normal(size=(8, 8)) @ sources, labels


def test_our_csp_finds_mnes_filters_with_either_solver():
    signal, labels = windows(2)
    ours, householder = (parts.CSP(2, 0.0, solver).fit(signal, labels) for solver in ("lapack", "householder"))
    with mne.use_log_level("ERROR"):
        theirs = mne.decoding.CSP(2, cov_est="epoch").fit(signal, labels).transform(signal)
    correlations = np.abs(np.corrcoef(ours.transform(signal).T, theirs.T)[:2, 2:])
    assert correlations.max(axis=1).min() > 0.99
    np.testing.assert_allclose(householder.filters_, ours.filters_, atol=1e-8)


@pytest.mark.parametrize("first", [parts.CSP(shrinkage=0.0), parts.TangentSpace()], ids=repr)
def test_four_classes_after_a_common_average(first):
    signal, labels = windows(4)
    pipeline = make_pipeline(first, parts.ShrinkageLDA())
    assert cross_val_score(pipeline, signal - signal.mean(axis=1, keepdims=True), labels).mean() > 0.9


@pytest.mark.parametrize("first", [parts.CSP(), parts.BandPower(), parts.TangentSpace()], ids=repr)
@pytest.mark.parametrize("unit", [1.0, 1e-6])
def test_pyriemanns_covariances_give_the_features_of_their_windows(first, unit):
    signal, labels = windows(2)
    signal = unit * (signal - signal.mean(axis=2, keepdims=True))
    expected = first.fit_transform(signal, labels)
    for covariances in (Covariances("scm").transform(signal), parts.Covariances().transform(signal)):
        np.testing.assert_allclose(first.fit_transform(covariances, labels), expected, atol=1e-6)


def test_a_window_as_long_as_it_is_wide_is_still_a_window():
    signal = windows(2)[0][..., :8]
    np.testing.assert_allclose(parts.BandPower().fit_transform(signal), np.log((signal**2).mean(axis=2)))


@pytest.mark.parametrize("classes", [2, 3])
def test_the_dual_form_gives_the_weights_of_plain_logistic_regression(classes):
    features, labels = make_classification(90, 400, n_informative=20, n_classes=classes, random_state=0)
    features[1] = features[0]
    plain = LogisticRegression(class_weight="balanced", tol=1e-10, max_iter=5000).fit(features, labels)
    np.testing.assert_allclose(parts.TangentClassifier(1.0).fit(features, labels).coef_, plain.coef_, atol=5e-3)


@pytest.mark.parametrize("direction", ["forward", "backward", "floating-forward", "floating-backward"])
def test_sequential_selection_finds_the_telling_features(direction):
    labels = np.arange(200) % 2
    features = np.random.default_rng(0).normal(size=(200, 10))
    features[:, [2, 7]] += labels[:, None] * 1.5
    assert parts.SequentialSelector(2, direction).fit(features, labels).get_support(True).tolist() == [2, 7]


def test_floating_search_undoes_a_greedy_first_step():
    def merit(subset):
        return 1.5 * (0 in subset) + len(subset - {0}) ** 2

    assert sequential_search(merit, 5, 3, "forward") == {0, 1, 2}
    assert 0 not in sequential_search(merit, 5, 3, "floating-forward")


def test_inner_folds_keep_each_trial_whole():
    trials = np.repeat(np.arange(20), 7)
    folds = trial_folds(trials % 2, trials, seed=0)
    assert len(folds) == 5
    assert not any(set(trials[train]) & set(trials[test]) for train, test in folds)
