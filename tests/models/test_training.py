"""`train`: its arguments and settings, the rejection of trials, priors, tuning, calibration and learning."""

import sys
from dataclasses import replace

import numpy as np
import pytest

from rolandic import Decoder, RolandicError, Trial, load_model, train
from rolandic.eeg.channels import SENSORIMOTOR
from rolandic.models.recipes.table import choose_recipe
from rolandic.models.training.train import run_training
from rolandic.recordings.playback import play
from rolandic.recordings.simulated import simulate
from tests.support.decisions import labels_of, odds, only, trials_of, truths_of

SIMULATED = ["--dataset", "simulated", "--runs", "1,2"]
THREE_CHANNELS = ["C3", "Cz", "C4"]
pytestmark = pytest.mark.xdist_group("training")


def test_one_recording_and_numpys_numbers_are_taken(runs):
    model = train(runs[0], "csp-lda", components=np.int64(4), window_s=np.float32(1.5), bands_hz=np.array([[8, 30]]))
    assert (model.manifest.timing.window_s, model.arrays["spatial"].shape) == (1.5, (1, 21, 4))


@pytest.mark.parametrize(
    ("recordings", "keywords", "cause"),
    [
        ([], {}, "no recordings"),
        ("run.edf", {}, "read_recording"),
        (None, {"components": object()}, "no setting takes"),
        (None, {"prior": "population.rolandic"}, "load_model"),
    ],
)
def test_a_wrong_argument_is_refused_with_its_cause(runs, recordings, keywords, cause):
    with pytest.raises(RolandicError, match=cause):
        train(runs if recordings is None else recordings, **keywords)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_terminal_shows_progress(cli, tmp_path, monkeypatch, is_terminal):
    monkeypatch.setattr(type(sys.stderr), "isatty", lambda _: is_terminal)
    one_run = ["--dataset", "simulated", "--runs", "1", "--channels", "C3,C4"]
    outcome = cli("train", *one_run, "--recipe", "csp-lda", "-o", tmp_path / "m.rolandic")
    assert ("0/6" in outcome.err) == is_terminal


def test_loud_trials_are_dropped_but_never_too_many(runs):
    signal = runs[0].signal.copy()
    recipe = choose_recipe({"recipe": "csp-lda", "reject_uv": 70})
    onset = runs[0].sample_of(runs[0].trials()[3])
    burst = 80 * np.hanning(640) * np.sin(np.arange(640) * 0.5)
    signal[onset : onset + 640, 8] += burst
    one = run_training([replace(runs[0], signal=signal)], recipe).rejections
    all_loud = run_training([replace(runs[0], signal=5 * signal)], recipe).rejections
    assert (one.loud, one.limit_uv) == (1, 70)
    assert all_loud.loud <= 2 and all_loud.limit_uv > 70


def test_eog_regression_is_fitted_in_training_and_applied_when_decoding():
    def with_eyes(seed, size):
        run = simulate(seed, 6, channels=THREE_CHANNELS)
        eyes = np.random.default_rng(seed).normal(0, size, (len(run.signal), 1))
        signal = np.hstack([run.signal + eyes * np.linspace(0.1, 0.6, 3), eyes])
        return replace(run, signal=signal, eog_channels=("EOG1",))

    def disturbance(model):
        calm = odds(trials_of(model, with_eyes(4, 20)))
        restless = odds(trials_of(model, with_eyes(4, 120)))
        return np.abs(calm - restless).max()

    runs = [with_eyes(seed, 60) for seed in (1, 2, 3)]
    plain = train(runs, "bandpower-lda", eog_regression=False)
    cleaning = train(runs, "bandpower-lda", eog_regression=True)
    assert cleaning.channels[-1] == "EOG1"
    assert disturbance(cleaning) < disturbance(plain) / 3


def test_few_channels_get_no_common_average(runs, csp_model):
    assert csp_model.manifest.settings["car"]
    assert not train(runs[0], "csp-lda", channels=THREE_CHANNELS).manifest.settings["car"]


@pytest.fixture(scope="module")
def population():
    """A population model of three simulated people."""
    return train([replace(simulate(seed, weakening=0.4), subject=str(seed)) for seed in (11, 12, 13)], "population")


def test_a_population_model_decodes_a_new_person(population, run):
    assert population.manifest.validation.protocol == "leave one subject out"
    assert labels_of(population, run) == truths_of(run)


@pytest.mark.slow
def test_a_prior_helps_a_short_calibration_on_some_of_its_channels(population):
    some = SENSORIMOTOR[::-2]
    test = simulate(21, 40, weakening=0.3)
    own = [simulate(20, 6, weakening=0.1).keeping(some)]
    alone = np.equal(labels_of(train(own, builtin_prior=False), test), truths_of(test))
    helped = np.equal(labels_of(train(own, prior=population), test), truths_of(test))
    assert helped.mean() > max(0.8, alone.mean())


def test_a_prior_that_contradicts_the_person_is_distrusted(population, runs):
    swapped = [replace(run, classes={"left": "right", "right": "left"}) for run in runs]
    assert train(swapped, prior=population).manifest.validation.accuracy > 0.9


def test_settings_come_from_a_file_and_flags(cli, tmp_path):
    config = tmp_path / "a.toml"
    config.write_text('recipe = "fbcsp-lda"\nbands_hz = [[8, 12], [12, 20], [20, 30]]\nwindow_s = 1.5')
    flags = ["--set", "components=2", "--filter", "butterworth", "--notch", "60", "--eigensolver", "householder"]
    outcome = cli("train", "--dataset", "simulated", "--config", config, *flags, "-o", tmp_path / "m.rolandic")
    assert "chance is 0.500" in outcome.out
    model = load_model(tmp_path / "m.rolandic")
    assert (model.manifest.timing.window_s, model.arrays["spatial"].shape) == (1.5, (3, 21, 2))
    assert (model.manifest.settings["filter"], model.manifest.settings["notch_hz"]) == ("butterworth", [60])


@pytest.mark.parametrize(
    ("flags", "first_setting"),
    [
        pytest.param(["--recipe", "csp-lda"], "components", marks=pytest.mark.slow),
        (["--recipe", "psd-wavelet", "--channels", "C3,C4", "--set", "stride_s=2"], "feature_share"),
    ],
)
def test_tuning_reports_on_a_hold_out(cli, tmp_path, flags, first_setting):
    out = cli("train", *SIMULATED, *flags, "--tune", "-o", tmp_path / "m.rolandic").out
    assert f"tuned       {first_setting}" in out and "on 8 trials, hold-out unseen by the search" in out


def test_a_missing_extra_names_its_install_line(runs, monkeypatch):
    monkeypatch.setitem(sys.modules, "xgboost", None)
    with pytest.raises(RolandicError, match=r"pip install .*\[trees\]"):
        train(runs[0], "csp-xgboost", channels=THREE_CHANNELS)


def test_only_a_linear_model_can_learn(runs):
    with pytest.raises(RolandicError, match="linear recipe"):
        Decoder(train(runs[:1], "csp-mlp", channels=THREE_CHANNELS, epochs=2), learn=True)


@pytest.mark.slow
def test_probabilities_stay_modest_where_there_is_nothing_to_learn():
    model = train([simulate(seed, weakening=0) for seed in (1, 2, 3)])
    confidences = odds(trials_of(model, simulate(4, weakening=0))).max(axis=1)
    # The ideal is 0.5, but the temperature is estimated from 48 trials, which can seem a little predictable by luck.
    assert confidences.mean() < 0.65


@pytest.mark.slow
def test_learning_comes_after_each_decision_and_improves_a_poor_model():
    poor = train([simulate(seed, weakening=0) for seed in (5, 6)], builtin_prior=False)
    run = simulate(4, trials=40)
    fixed = only(Trial, play(poor, run, False))
    learning = only(Trial, play(poor, run, True))
    assert learning[0] == fixed[0]
    assert [trial.label for trial in learning[-20:]] == truths_of(run)[-20:]
    # The poor model has learnt only noise, so how many it gets right is a matter of luck.
    assert sum(trial.label == trial.truth for trial in fixed[-20:]) < 18
