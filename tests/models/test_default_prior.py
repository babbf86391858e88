"""Other people's weights: the fit that starts from them, the mirrored head, and the built-in model as the default."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from rolandic import evaluate, load_model, read_recording, train
from rolandic.dsp.tangent import to_matrices
from rolandic.eeg.channels import SENSORIMOTOR, mirror_electrode
from rolandic.estimators import TangentClassifier
from rolandic.models.recipes.table import choose_recipe
from rolandic.models.training.default_prior import choose_prior
from rolandic.models.training.splits import was_trained_on
from rolandic.recordings.simulated import simulate
from tests.support.decisions import labels_of, truths_of

pytestmark = pytest.mark.xdist_group("default-prior")


def two_classes(windows=200):
    """Return features whose first column tells the class, their labels, and a prior that knows so."""
    labels = np.arange(windows) % 2
    features = np.random.default_rng(0).normal(size=(windows, 6))
    features[:, 0] += labels - 0.5
    return features, labels, np.outer([-0.5, 0.5], np.eye(6)[0])


@pytest.mark.parametrize("windows", [2, 200])
def test_the_weights_are_the_most_probable_under_a_gaussian_around_the_prior(windows):
    features, labels, prior = two_classes(windows)
    fitted = TangentClassifier(C=0.05, prior=prior, trust=2.0).fit(features, labels)
    errors = labels - special.expit(fitted.decision_function(features))
    mean = 0.7 * 2.0 * (prior[1] - prior[0])
    # At the maximum, the likelihood's gradient balances the pull towards the mean.
    np.testing.assert_allclose(fitted.coef_[0] - mean, 0.05 * errors @ features, atol=2e-3)
    assert abs(errors.mean()) < 1e-3


def test_the_persons_trials_overrule_the_prior():
    features, labels, prior = two_classes()
    unrelated = np.roll(prior, 1, axis=1)
    trusts = [TangentClassifier(prior=each).fit(features, labels).trust_ for each in (prior, unrelated, -prior)]
    assert trusts == pytest.approx([1, 0, -1], abs=0.3)


@pytest.mark.parametrize(
    ("name", "twin"), [("C3", "C4"), ("fc6", "FC5"), ("Cz", "Cz"), ("T9", "T10"), ("FCC3h", "FCC4h"), ("Ch1", None)]
)
def test_electrodes_have_twins(name, twin):
    assert mirror_electrode(name) == twin


def test_the_builtin_model_is_antisymmetric_for_the_side_and_symmetric_for_rest():
    model = load_model("builtin")
    twins = [SENSORIMOTOR.index(mirror_electrode(name)) for name in SENSORIMOTOR]
    side = to_matrices(np.diff(model.arrays["weights_0"])[:, 0], 21)
    rest = to_matrices(model.arrays["rest_weights"], 21)
    np.testing.assert_allclose(side[:, twins][:, :, twins], -side, atol=1e-9)
    np.testing.assert_allclose(rest[:, twins][:, :, twins], rest, atol=1e-9)
    assert min(np.abs(side).max(), np.abs(rest).max()) > 0.01


def test_a_population_is_scored_on_imagery_and_not_on_real_movements():
    people = []
    for subject in (201, 202):
        for number in (3, 4):
            run = simulate(10 * subject + number, trials=6 * (number - 2), channels=("C3", "Cz", "C4"))
            people.append(replace(run, name=f"S{subject}R{number:02}.edf", subject=f"S{subject}"))
    assert train(people, "population").manifest.validation.trials == 2 * 12
    only_moved = {"left": "hands", "right": "feet", "rest": "rest"}
    mixed = [replace(run, classes=only_moved) if run.name.endswith("3.edf") else run for run in people]
    with pytest.warns(UserWarning, match="never share a run"):
        assert train(mixed, "population").manifest.validation.trials == 2 * 18
    assert load_model("builtin").manifest.validation.trials == 13 * 45


@pytest.mark.parametrize(
    ("recording", "settings", "description"),
    [
        ({}, {}, "the built-in model;"),
        ({"channels": ("C3", "C4")}, {}, "the built-in model;"),
        ({"classes": ("left", "right", "feet")}, {}, "the built-in model;"),
        ({}, {"builtin_prior": False}, "none"),
        ({"classes": ("hands", "feet")}, {}, "none, because the built-in model knows only left against right"),
        ({"channels": ("C3", "Cz", "Oz")}, {}, "none, because the built-in model needs a named electrode"),
        ({}, {"bands_hz": [(8, 30)]}, "none, because the built-in model has other bands"),
        ({}, {"delays": 4}, "none, because the built-in model serves at most 64 channels, counting their delayed"),
    ],
)
def test_the_builtin_model_is_the_prior_wherever_it_suits(recording, settings, description):
    runs = [simulate(1, trials=9, **recording)]
    choice = choose_prior(choose_recipe(settings), runs)
    assert choice.description.startswith(description)
    assert (choice.recipe.prior is not None) == description.startswith("the built-in")
    assert choose_prior(choice.recipe, runs).recipe == choice.recipe


@pytest.mark.parametrize("channels", [SENSORIMOTOR, ("C3", "Cz", "C4")])
def test_the_default_prior_helps_a_calibration_that_shows_little(channels):
    own = simulate(20, 6, weakening=0.05, channels=channels)
    test = simulate(21, 24, channels=channels)
    helped, alone = (labels_of(train(own, builtin_prior=each), test) for each in (True, False))
    assert np.equal(helped, truths_of(test)).mean() > max(0.85, np.equal(alone, truths_of(test)).mean())


def test_train_says_which_prior_it_used_and_no_prior_turns_it_off(cli, run_file, tmp_path):
    output = tmp_path / "me.rolandic"
    assert "prior       the built-in model" in cli("train", run_file, "-o", output).out
    assert len(load_model(output).manifest.prior_data) == 13 * 6
    assert "prior       none" in cli("train", run_file, "--no-prior", "-o", output).out
    assert load_model(output).manifest.prior_data == ()
    assert "exclude each other" in cli("train", run_file, "--no-prior", "--prior", "builtin", "-o", output, code=2).err


def test_a_subject_of_the_builtin_model_is_scored_without_it_and_with_a_warning(runs):
    known = replace(runs[0], subject="S007")
    with pytest.warns(UserWarning, match="S007: Scored without the built-in prior"):
        table = evaluate(known, folds=2)
    # The column of settings repeats what was asked for, and so differs.
    without_prior = evaluate(known, folds=2, builtin_prior=False)
    assert table.drop(columns="settings").equals(without_prior.drop(columns="settings"))
    with pytest.warns(UserWarning, match="S007: The prior was made from other recordings of this person"):
        evaluate(known, folds=2, prior=load_model("builtin"))


def test_predict_tells_the_priors_recordings_from_the_models_own(cli, data, run_file, tmp_path):
    output = tmp_path / "me.rolandic"
    cli("train", run_file, "-o", output)
    outcome = cli("predict", output, next(data.glob("physionet/**/S007R04.edf")))
    assert "a prior that was trained on this file" in outcome.err and "which its prior was trained on" in outcome.out
    assert "which it was trained on" in cli("predict", output, run_file).out


def test_a_renamed_copy_of_one_of_its_recordings_is_recognised(data):
    recording = read_recording(next(data.glob("physionet/**/S007R04.edf")))
    copy = replace(recording, name="mine.edf", subject="", sha256="", path=None)
    assert choose_prior(choose_recipe({}), [copy]).is_withheld
    assert was_trained_on(train(simulate(1, trials=6)), copy)
