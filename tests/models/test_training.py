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
    assert ("0/6" in cli("train", *SIMULATED, "--recipe", "csp-lda", "-o", tmp_path / "m.rolandic").err) == is_terminal


def test_loud_trials_are_dropped_but_never_too_many(runs):
    signal = runs[0].signal.copy()
    settings = choose_recipe({"recipe": "csp-lda", "reject_uv": 70})
    signal[runs[0].sample_of(runs[0].trials()[3]) :][:640, 8] += 80 * np.hanning(640) * np.sin(np.arange(640) * 0.5)
    one, all_loud = (
        run_training([replace(runs[0], signal=each)], settings).rejections for each in (signal, 5 * signal)
    )
    assert (one.loud, one.limit_uv) == (1, 70)
    assert all_loud.loud <= 2 and all_loud.limit_uv > 70


def test_eog_regression_is_fitted_in_training_and_applied_when_decoding():
    def with_eyes(seed, size):
        run = simulate(seed, 12)
        eyes = np.random.default_rng(seed).normal(0, size, (len(run.signal), 1))
        signal = np.hstack([run.signal + eyes * np.linspace(0.1, 0.6, 21), eyes])
        return replace(run, signal=signal, eog_channels=("EOG1",))

    def disturbance(model):
        return np.abs(np.subtract(*(odds(trials_of(model, with_eyes(3, size))) for size in (20, 120)))).max()

    plain, cleaning = (train([with_eyes(1, 60)], "bandpower-lda", eog_regression=each) for each in (False, True))
    assert cleaning.channels[-1] == "EOG1"
    assert disturbance(cleaning) < disturbance(plain) / 3


def test_few_channels_get_no_common_average(runs, csp_model):
    assert csp_model.manifest.settings["car"]
    assert not train(runs, "csp-lda", channels=["C3", "Cz", "C4"]).manifest.settings["car"]


@pytest.fixture(scope="module")
def population():
    return train([replace(simulate(seed, weakening=0.4), subject=str(seed)) for seed in (11, 12, 13)], "population")


def test_a_population_model_decodes_a_new_person(population, run):
    assert population.manifest.validation.protocol == "leave one subject out"
    assert labels_of(population, run) == truths_of(run)


def test_a_prior_helps_a_short_calibration_on_some_of_its_channels(population):
    some = SENSORIMOTOR[::-2]
    test = simulate(21, 40, weakening=0.3)
    own = [simulate(20, 6, weakening=0.1).keeping(some)]
    alone, helped = (np.equal(labels_of(train(own, prior=each), test), truths_of(test)) for each in (None, population))
    assert helped.mean() > max(0.8, alone.mean())


def test_a_prior_that_contradicts_the_person_is_distrusted(population, runs):
    swapped = [replace(run, classes={"left": "right", "right": "left"}) for run in runs]
    assert train(swapped, prior=population).manifest.validation.accuracy > 0.9


def test_settings_come_from_a_file_and_flags(cli, tmp_path):
    (config := tmp_path / "a.toml").write_text(
        'recipe = "fbcsp-lda"\nbands_hz = [[8, 12], [12, 20], [20, 30]]\nwindow_s = 1.5'
    )
    flags = ["--set", "components=2", "--filter", "butterworth", "--notch", "60", "--eigensolver", "householder"]
    assert "chance is 0.500" in cli("train", *SIMULATED, "--config", config, *flags, "-o", tmp_path / "m.rolandic").out
    model = load_model(tmp_path / "m.rolandic")
    assert (model.manifest.timing.window_s, model.arrays["spatial"].shape) == (1.5, (3, 21, 2))
    assert (model.manifest.settings["filter"], model.manifest.settings["notch_hz"]) == ("butterworth", [60])


def test_tuning_reports_on_a_hold_out(cli, tmp_path):
    out = cli("train", *SIMULATED, "--recipe", "csp-lda", "--tune", "-o", tmp_path / "m.rolandic").out
    assert "tuned       components" in out and "on 8 trials, hold-out unseen by the search" in out


def test_a_missing_extra_names_its_install_line(runs, monkeypatch):
    monkeypatch.setitem(sys.modules, "xgboost", None)
    with pytest.raises(RolandicError, match=r"pip install .*\[trees\]"):
        train(runs, "csp-xgboost")


def test_only_a_linear_model_can_learn(runs):
    with pytest.raises(RolandicError, match="linear recipe"):
        Decoder(train(runs[:1], "csp-mlp", epochs=2), learn=True)


def test_probabilities_stay_modest_where_there_is_nothing_to_learn():
    model = train([simulate(seed, weakening=0) for seed in (1, 2, 3)])
    assert odds(trials_of(model, simulate(4, weakening=0))).max(axis=1).mean() < 0.65


def test_learning_comes_after_each_decision_and_improves_a_poor_model():
    poor = train([simulate(seed, weakening=0) for seed in (5, 6)])
    run = simulate(4, trials=40)
    fixed, learning = (only(Trial, play(poor, run, learn)) for learn in (False, True))
    assert learning[0] == fixed[0]
    assert sum(t.label == t.truth for t in learning[-20:]) >= 18 > sum(t.label == t.truth for t in fixed[-20:])
