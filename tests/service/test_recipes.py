"""Every recipe: the file equals the fitted estimator, and live equals offline."""

from contextlib import ExitStack

import numpy as np
import pytest
from scipy import special

from rolandic import Prediction, load_model, save_model
from rolandic.models.examples import gather
from rolandic.models.export import export
from rolandic.models.fitting import fit
from rolandic.models.plan import make_plan
from rolandic.models.runs import filter_recording
from rolandic.models.settings import RECIPES, make_settings
from rolandic.recordings.playback import play
from tests.conftest import require
from tests.support.decisions import labels_of, odds, only, trials_of, truths_of
from tests.support.live import Device, serving, unique

EXTRAS = {"csp-forest": "skl2onnx", "csp-xgboost": "xgboost", "eegnet": "torch", "convlstm": "torch"}
CHANNELS = ["FC3", "C3", "CP3", "Cz", "FC4", "C4", "CP4", "CPz"]
pytestmark = pytest.mark.xdist_group("recipes")


@pytest.fixture(scope="module")
def trained(runs, tmp_path_factory, pytestconfig):
    folder, made = tmp_path_factory.mktemp("recipes"), {}

    def train(recipe):
        require(pytestconfig, EXTRAS.get(recipe, "sklearn"))
        if recipe not in made:
            plan = make_plan(runs, make_settings({"recipe": recipe, "channels": CHANNELS, "epochs": 12}))
            fitted = fit(gather(runs, plan, with_rest=True), plan.settings)
            save_model(export(fitted, runs), path := folder / f"{recipe}.rolandic")
            made[recipe] = fitted, path
        return made[recipe]

    return train


@pytest.mark.parametrize("recipe", RECIPES)
def test_the_saved_model_equals_the_fitted_estimator(trained, run, recipe):
    fitted, path = trained(recipe)
    model, filtered = load_model(path), filter_recording(run, fitted.space.plan)
    expected = special.softmax(fitted.score_run(filtered, np.flatnonzero(filtered.is_good))[0], axis=1)
    np.testing.assert_allclose(odds(p for p in only(Prediction, play(model, run)) if p.label), expected, atol=1e-4)
    assert np.equal(labels_of(model, run), truths_of(run)).sum() >= 5


def test_every_recipe_decides_live_as_it_does_offline(trained, run, broker, subscriber, tmp_path):
    paths, name = {recipe: trained(recipe)[1] for recipe in RECIPES}, unique("recipes")
    entries = (f"[[decoder]]\nmodel = '{path}'\nstream = '{name}-{recipe}'\n" for recipe, path in paths.items())
    (config := tmp_path / "all.toml").write_text("".join(entries))
    with serving("--config", config, "--broker", broker.url), ExitStack() as devices:
        for recipe in paths:
            devices.enter_context(Device(f"{name}-{recipe}", run, speed=5))
        for recipe, path in paths.items():
            live, offline = (
                subscriber.wait("trial", decoder=f"{name}-{recipe}", count=6),
                trials_of(load_model(path), run),
            )
            np.testing.assert_allclose(odds(live), odds(offline), atol=1e-6, err_msg=recipe)
