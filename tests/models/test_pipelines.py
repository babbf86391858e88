"""`evaluate` on whole scikit-learn pipelines, as users of MOABB write them."""

import json
from typing import ClassVar

import mne
import numpy as np
import pytest
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

from rolandic import RolandicError, estimators, evaluate, train
from rolandic.models.data.filtering import RunCache
from rolandic.models.recipes.table import choose_recipe
from rolandic.models.training.fit import fit

FEW = ["FC3", "C3", "Cz", "FC4", "C4"]


class Witness(TransformerMixin, BaseEstimator):
    """Passes epochs on, and keeps those that each of its clones was fitted to."""

    fitted_to: ClassVar[list] = []

    def fit(self, epochs, targets):
        self.fitted_to.append((epochs, targets))
        return self

    def transform(self, epochs):
        return epochs


def test_the_usual_pipelines_of_mne_and_pyriemann_and_our_own_parts_are_scored(runs):
    pipelines = {
        "CSP+LDA": make_pipeline(mne.decoding.CSP(4), LinearDiscriminantAnalysis()),
        "MDM": make_pipeline(Covariances(), MDM()),
        "TS+SVM": make_pipeline(Covariances("oas"), TangentSpace(), SVC(kernel="linear")),
        "own parts": make_pipeline(estimators.CSP(n_components=4), estimators.ShrinkageLDA()),
        "ours": "csp-lda",
    }
    with mne.use_log_level("ERROR"):
        table = evaluate(runs, pipelines, channels=FEW)
    assert table.recipe.tolist() == list(pipelines) and (table.accuracy > 0.85).all() and set(table.trials) == {24}
    assert len(table.attrs["comparisons"]) == 10 and "pyriemann" in json.loads(table.versions[1])


def test_a_pipeline_gets_the_windows_of_a_recipe_and_none_of_the_held_out_run(runs):
    Witness.fitted_to.clear()
    evaluate(runs, make_pipeline(Witness(), Covariances(), MDM()), channels=FEW)
    recipe = choose_recipe({"recipe": "csp-lda", "channels": FEW})
    for (epochs, targets), kept in zip(Witness.fitted_to, runs[::-1], strict=True):
        ours = fit([kept], recipe, recipe.plan_for([kept]), RunCache()).data
        np.testing.assert_array_equal(targets, ours.targets)
        np.testing.assert_allclose(epochs @ epochs.swapaxes(1, 2) / epochs.shape[2], ours.inputs[:, 0], atol=1e-6)


def test_a_pipelines_row_is_repeated_from_its_settings(runs):
    pipeline = make_pipeline(Covariances("lwf"), TangentSpace(), LogisticRegression(tol=0.003))
    first = evaluate(runs[0], pipeline, protocol="kfold", folds=3, seed=5, window_s=10, channels=FEW)
    assert evaluate(runs[0], pipeline, **json.loads(first.settings[0])).equals(first)
    assert first.recipe[0] == "Covariances+TangentSpace+LogisticRegression" and "tol=0.003" in first.method[0]


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda runs, pipeline: train(runs, pipeline), "can be evaluated, but not stored"),
        (lambda runs, pipeline: evaluate(runs, pipeline, protocol="online"), "cannot be stored"),
        (lambda runs, pipeline: evaluate(runs, "csp-lda", classifier=pipeline), "in place of the recipe"),
        (lambda runs, pipeline: evaluate(runs, pipeline[:1]), "not a scikit-learn classifier"),
        (lambda runs, _: evaluate(runs, SVC()), "filtered windows in µV, shaped"),
    ],
)
def test_a_pipeline_in_the_wrong_place_is_refused_with_its_cause(runs, call, said):
    with pytest.raises(RolandicError, match=said):
        call(runs, make_pipeline(Covariances(), MDM()))
