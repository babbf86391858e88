"""No test data reaches training: not a held-out trial, not a copy of a recording, and not through a prior."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest

from rolandic import RolandicError, evaluate, load_model, read_recording, save_model, train
from rolandic.models.data.filtering import RunCache
from rolandic.models.recipes.table import choose_recipe
from rolandic.models.training import splits
from rolandic.models.training.export import export
from rolandic.models.training.fit import fit
from rolandic.recordings.simulated import simulate
from tests.support.writers import write_raw

CHANNELS = ("FC3", "C3", "Cz", "FC4", "C4")
pytestmark = pytest.mark.xdist_group("leaks")


@pytest.mark.parametrize("recipe", ["tangent", "csp-lda"])
def test_nothing_of_a_held_out_trial_reaches_the_fit(runs, recipe):
    chosen = choose_recipe({"recipe": recipe})
    plan = chosen.plan_for(runs[:1])
    models = []
    for factor in (1.0, 3.0):
        signal = runs[0].signal.copy()
        cue = runs[0].trials()[3]
        signal[runs[0].sample_of(cue) :][:640, :10] *= factor
        fold = splits.holding_out(splits.list_trials([replace(runs[0], signal=signal)], 4.0), [3])
        models.append(export(fit(fold.train, chosen, plan, RunCache(), with_rest=True), fold.train))
    assert models[0].manifest.amplitude_uv == models[1].manifest.amplitude_uv
    for name, array in models[0].arrays.items():
        np.testing.assert_array_equal(models[1].arrays[name], array)


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    """Two folders of three runs each."""
    root = tmp_path_factory.mktemp("people")
    files = {}
    for first_seed, name in ((10, "a"), (20, "b")):
        (root / name).mkdir()
        runs = [simulate(first_seed + run, 8, channels=CHANNELS) for run in range(3)]
        files[name] = [write_raw(run, root / name / f"{number}_raw.fif") for number, run in enumerate(runs)]
    return files


@pytest.fixture(scope="module")
def prior_of_a(people):
    """A population model of the runs in the first folder."""
    return train(map(read_recording, people["a"]), "population")


def test_a_folder_is_one_subject_for_train_and_evaluate_alike(cli, people, tmp_path):
    population = ["--recipe", "population", "-o", tmp_path / "m.rolandic"]
    by_another_way = people["a"][2].parent / "../a" / people["a"][2].name
    one_person = [*people["a"][:2], by_another_way]
    both = [*people["a"], *people["b"]]
    assert "leave one run out" in cli("train", *one_person, *population).out
    assert "needs several" in cli("evaluate", *one_person, "--protocol", "subject", code=2).err
    assert "leave one subject out" in cli("train", *both, *population).out

    table = evaluate(map(read_recording, both), "population", protocol="subject")
    assert table.subject.tolist() == ["a", "b"] and table.trials.tolist() == [24, 24]
    assert table.accuracy.mean() == pytest.approx(load_model(population[-1]).manifest.validation.accuracy)


def test_a_prior_made_from_the_same_recordings_is_refused(cli, people, prior_of_a, tmp_path):
    prior = tmp_path / "prior.rolandic"
    save_model(prior_of_a, prior)
    output = ["-o", tmp_path / "m.rolandic"]
    for command in (["train", *output], ["evaluate", "--jobs", "1"]):
        assert "prior was trained on 1_raw.fif" in cli(*command, *people["a"][1:], "--prior", prior, code=2).err
        cli(*command, *people["b"], "--prior", prior)


def test_a_prior_from_before_fingerprints_is_known_by_its_files(people, prior_of_a):
    files = tuple(msgspec.structs.replace(each, fingerprints="") for each in prior_of_a.manifest.training_data)
    old_prior = replace(prior_of_a, manifest=msgspec.structs.replace(prior_of_a.manifest, training_data=files))
    with pytest.raises(RolandicError, match="prior was trained on"):
        train(map(read_recording, people["a"]), prior=old_prior)


def test_a_recording_is_known_again_in_another_file_unit_and_choice_of_channels(model, runs, tmp_path):
    copy = read_recording(write_raw(runs[0], tmp_path / "copy_raw.fif"), channels="C4,C3")
    for twin in (runs[0], copy, replace(runs[0], signal=runs[0].signal * 1e-6)):
        with pytest.raises(RolandicError, match="prior was trained on"):
            train(twin, prior=model)
        with pytest.raises(RolandicError, match="the same recording"):
            train([*runs, twin])


def test_flat_channels_do_not_make_recordings_twins(runs):
    splits.require_distinct([replace(run, signal=run.signal * (np.arange(21) > 3)) for run in runs])


def test_someone_in_the_prior_is_not_scored_as_a_new_person():
    def run_of(subject, seed):
        return replace(simulate(seed, 8, channels=CHANNELS), name=f"{subject}_run-{seed}_eeg.edf", subject=subject)

    prior = train([run_of("sub-1", 1), run_of("sub-2", 2)], "population")
    later = [run_of("sub-1", 3)]
    assert train(later, prior=prior).manifest.validation.accuracy > 0.8
    with pytest.warns(UserWarning, match="sub-1, who therefore cannot be scored as a new person"):
        table = evaluate([*later, run_of("sub-3", 4)], prior=prior, protocol="subject")
    assert table.subject[table.error.isna()].tolist() == ["sub-3"]


@pytest.mark.parametrize(("hum_hz", "humming"), [(50, 1), (49.9731, 1), (50, 21)])
def test_hum_does_not_make_recordings_twins(runs, hum_hz, humming):
    hummed = []
    for run in runs:
        signal = run.signal.copy()
        phases = 2 * np.pi * hum_hz * np.arange(len(signal))[:, None] / run.rate_hz + np.arange(humming) * 0.3927 + 0.4
        signal[:, :humming] += 1e5 * np.sin(phases)
        hummed.append(replace(run, signal=signal))
    assert np.array_equal(*(np.diff(each.signal[:4096, 0]) > 0 for each in hummed)) or hum_hz != 50
    splits.require_distinct(hummed)
    if humming == 1:
        with pytest.raises(RolandicError, match="the same recording"):
            splits.require_distinct([hummed[0], runs[0]])
