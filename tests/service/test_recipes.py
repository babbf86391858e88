"""For every recipe, the model file decides as the fitted estimator does, and the service as the offline decoder."""

import runpy
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import special

from rolandic import Prediction, Trial, load_model, save_model
from rolandic.models.data.filtering import RunCache
from rolandic.models.recipes.table import choose_recipe, recipe_names
from rolandic.models.training.export import export
from rolandic.models.training.fit import fit
from rolandic.recordings.playback import play
from tests.support.decisions import labels_of, odds, only, trials_of, truths_of
from tests.support.live import Device, serving, unique
from tests.support.requirements import require
from tests.support.writers import write_raw

EXAMPLE = Path(__file__).parents[2] / "examples/own_method.py"
EXTRAS = {"csp-forest": "skl2onnx", "csp-xgboost": "xgboost", "eegnet": "torch", "convlstm": "torch"}
RECIPES = [
    pytest.param(name, marks=[pytest.mark.slow] if EXTRAS.get(name) == "torch" else []) for name in recipe_names()
]
CHANNELS = ["FC3", "C3", "CP3", "Cz", "FC4", "C4", "CP4", "CPz"]
pytestmark = pytest.mark.xdist_group("recipes")


@pytest.fixture(scope="module")
def trained(runs, tmp_path_factory, pytestconfig):
    """A function that fits a recipe once, without cross-validation, and returns the fit and its model file."""
    folder = tmp_path_factory.mktemp("recipes")
    cache = RunCache()
    made = {}

    def train(recipe):
        require(pytestconfig, EXTRAS.get(recipe, "sklearn"))
        if recipe not in made:
            chosen = choose_recipe({"recipe": recipe, "channels": CHANNELS, "epochs": 12})
            fitted = fit(runs, chosen, chosen.plan_for(runs), cache, with_rest=True)
            path = folder / f"{recipe}.rolandic"
            save_model(export(fitted, runs), path)
            made[recipe] = fitted, path
        return made[recipe]

    return train


def assert_decides_as_fitted(fitted, path, recording):
    """Check that the decoder gives every good window the fitted estimator's probabilities, and each trial its class."""
    filtered = RunCache().run(recording, fitted.plan, fitted.data.usual)
    scores, _ = fitted.score_run(filtered, np.flatnonzero(filtered.is_good))
    decisions = list(play(load_model(path), recording))
    labelled = [each for each in only(Prediction, decisions) if each.label]
    np.testing.assert_allclose(odds(labelled), special.softmax(scores, axis=1), atol=1e-4)
    assert [trial.label for trial in only(Trial, decisions)] == truths_of(recording)


@pytest.mark.parametrize("recipe", RECIPES)
def test_the_saved_model_equals_the_fitted_estimator(trained, run, recipe):
    fitted, path = trained(recipe)
    assert_decides_as_fitted(fitted, path, run)


@pytest.mark.parametrize("recipe", RECIPES)
def test_every_recipe_carries_on_without_two_electrodes(trained, run, recipe):
    fitted, path = trained(recipe)
    is_flat = np.isin(run.channels, ["FC3", "CP4"])
    assert_decides_as_fitted(fitted, path, replace(run, signal=run.signal * ~is_flat))


@pytest.mark.slow
def test_every_recipe_decides_live_as_it_does_offline(trained, run, broker, subscriber, tmp_path):
    paths = {recipe: trained(recipe)[1] for recipe in recipe_names()}
    assert_live_as_offline(paths, run, broker, subscriber, tmp_path)


@pytest.mark.slow
@pytest.mark.needs("torch", "skl2onnx")
def test_the_examples_own_svm_and_network_decide_live_as_offline(runs, run, broker, subscriber, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = [str(write_raw(each, tmp_path / f"{each.name}.edf")) for each in runs]
    monkeypatch.setattr(sys, "argv", ["", *files])
    runpy.run_path(str(EXAMPLE))
    paths = {name: tmp_path / f"{name}.rolandic" for name in ("svm", "network")}
    assert [labels_of(load_model(path), run) for path in paths.values()] == [truths_of(run)] * 2
    assert_live_as_offline(paths, run, broker, subscriber, tmp_path)


def assert_live_as_offline(paths, run, broker, subscriber, tmp_path):
    """Serve all these model files in one service, and check that it decides the run's trials as `Decoder` does."""
    name = unique("recipes")
    entries = (f"[[decoder]]\nmodel = '{path}'\nstream = '{name}-{recipe}'\n" for recipe, path in paths.items())
    config = tmp_path / "all.toml"
    config.write_text("".join(entries))
    with serving("--config", config, "--broker", broker.url), ExitStack() as devices:
        for recipe in paths:
            devices.enter_context(Device(f"{name}-{recipe}", run, speed=5))
        for recipe, path in paths.items():
            live = subscriber.wait("trial", decoder=f"{name}-{recipe}", count=6)
            offline = trials_of(load_model(path), run)
            np.testing.assert_allclose(odds(live), odds(offline), atol=1e-6, err_msg=recipe)
