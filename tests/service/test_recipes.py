"""Every recipe: the file equals the fitted estimator, and live equals offline."""

import runpy
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import special

from rolandic import Prediction, load_model, save_model
from rolandic.models.data.filtering import RunCache
from rolandic.models.recipes.table import choose_recipe, recipe_names
from rolandic.models.training.export import export
from rolandic.models.training.fit import fit
from rolandic.recordings.playback import play
from tests.support.decisions import labels_of, odds, only, trials_of, truths_of
from tests.support.live import Device, serving, unique
from tests.support.requirements import require
from tests.support.writers import write_raw

RECIPES = list(recipe_names())
EXAMPLE = Path(__file__).parents[2] / "examples/own_method.py"
EXTRAS = {"csp-forest": "skl2onnx", "csp-xgboost": "xgboost", "eegnet": "torch", "convlstm": "torch"}
CHANNELS = ["FC3", "C3", "CP3", "Cz", "FC4", "C4", "CP4", "CPz"]
pytestmark = pytest.mark.xdist_group("recipes")


@pytest.fixture(scope="module")
def trained(runs, tmp_path_factory, pytestconfig):
    folder = tmp_path_factory.mktemp("recipes")
    made = {}

    def train(recipe):
        require(pytestconfig, EXTRAS.get(recipe, "sklearn"))
        if recipe not in made:
            chosen = choose_recipe({"recipe": recipe, "channels": CHANNELS, "epochs": 12})
            fitted = fit(runs, chosen, chosen.plan_for(runs), RunCache(), with_rest=True)
            save_model(export(fitted, runs), path := folder / f"{recipe}.rolandic")
            made[recipe] = fitted, path
        return made[recipe]

    return train


@pytest.mark.parametrize("recipe", RECIPES)
def test_the_saved_model_equals_the_fitted_estimator(trained, run, recipe):
    fitted, path = trained(recipe)
    model = load_model(path)
    filtered = RunCache().run(run, fitted.data.space.plan, fitted.data.usual)
    expected = special.softmax(fitted.score_run(filtered, np.flatnonzero(filtered.is_good))[0], axis=1)
    np.testing.assert_allclose(odds(p for p in only(Prediction, play(model, run)) if p.label), expected, atol=1e-4)
    assert np.equal(labels_of(model, run), truths_of(run)).sum() >= 5


@pytest.mark.parametrize("recipe", RECIPES)
def test_every_recipe_carries_on_without_two_electrodes(trained, run, recipe):
    fitted, path = trained(recipe)
    model = load_model(path)
    damaged = replace(run, signal=run.signal * ~np.isin(run.channels, ["FC3", "CP4"]))
    filtered = RunCache().run(damaged, fitted.data.space.plan, fitted.data.usual)
    expected = special.softmax(fitted.score_run(filtered, np.flatnonzero(filtered.is_good))[0], axis=1)
    np.testing.assert_allclose(odds(p for p in only(Prediction, play(model, damaged)) if p.label), expected, atol=1e-3)
    assert np.equal(labels_of(model, damaged), truths_of(run)).sum() >= 5


def test_every_recipe_decides_live_as_it_does_offline(trained, run, broker, subscriber, tmp_path):
    assert_live_as_offline({recipe: trained(recipe)[1] for recipe in RECIPES}, run, broker, subscriber, tmp_path)


@pytest.mark.needs("torch", "skl2onnx")
def test_the_examples_own_svm_and_network_decide_live_as_offline(runs, run, broker, subscriber, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["", *(str(write_raw(each, tmp_path / f"{each.name}.edf")) for each in runs)])
    runpy.run_path(str(EXAMPLE))
    paths = {name: tmp_path / f"{name}.rolandic" for name in ("svm", "network")}
    assert [labels_of(load_model(path), run) for path in paths.values()] == [truths_of(run)] * 2
    assert_live_as_offline(paths, run, broker, subscriber, tmp_path)


def assert_live_as_offline(paths, run, broker, subscriber, tmp_path):
    name = unique("recipes")
    entries = (f"[[decoder]]\nmodel = '{path}'\nstream = '{name}-{recipe}'\n" for recipe, path in paths.items())
    (config := tmp_path / "all.toml").write_text("".join(entries))
    with serving("--config", config, "--broker", broker.url), ExitStack() as devices:
        for recipe in paths:
            devices.enter_context(Device(f"{name}-{recipe}", run, speed=5))
        for recipe, path in paths.items():
            live = subscriber.wait("trial", decoder=f"{name}-{recipe}", count=6)
            offline = trials_of(load_model(path), run)
            np.testing.assert_allclose(odds(live), odds(offline), atol=1e-6, err_msg=recipe)
