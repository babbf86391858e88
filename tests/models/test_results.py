"""Exported results: their paired comparisons, their provenance, and a run that is repeated from them."""

import csv
import hashlib
import json
from itertools import product

import numpy as np
import pytest
from scipy import stats

from rolandic import evaluate, read_recording
from rolandic.models.evaluation.comparison import compare, holm
from rolandic.recordings.simulated import simulate
from tests.support.writers import write_raw

FEW = ("FC3", "C3", "Cz", "FC4", "C4")


def outcomes(right, trials=40):
    return np.arange(trials) < right


def trials_compared(only_ours, only_theirs, both, trials):
    ours = outcomes(both + only_ours, trials)
    theirs = np.roll(outcomes(both + only_theirs, trials), only_ours)
    (comparison,) = compare("", {"theirs": {"one": theirs}, "ours": {"one": ours}})
    return comparison


def test_subjects_are_compared_by_students_paired_test():
    # Student's own data (1908): the extra hours of sleep under two drugs, here as shares of 10 hours above a base.
    first = [7, -16, -2, -12, -1, 34, 37, 8, 0, 20]
    second = [19, 8, 11, 1, -1, 44, 55, 16, 46, 34]
    by_recipe = [{str(n): outcomes(40 + gain, 100) for n, gain in enumerate(each)} for each in (first, second)]
    (found,) = compare("", dict(zip("ab", by_recipe, strict=True)))
    assert (found.recipe, found.against, found.paired, found.pairs) == ("b", "a", "subjects", 10)
    assert (found.difference, *found.interval, found.p) == pytest.approx((0.158, 0.07001, 0.24599, 0.002833), abs=1e-5)


def test_one_subjects_trials_are_compared_by_mcnemars_exact_test():
    found = trials_compared(only_ours=7, only_theirs=1, both=10, trials=21)
    assert (found.paired, found.pairs) == ("trials", 21)
    assert (found.difference, found.p) == pytest.approx((6 / 21, 2 * 9 / 256))
    assert trials_compared(0, 0, 10, 21).p == 1


@pytest.mark.parametrize(("ours", "theirs"), [(0.1, 0.1), (0.2, 0.03), (0.05, 0.0)])
def test_the_interval_for_trials_covers_the_true_difference(ours, theirs):
    covered = 0
    for counts in product(range(16), range(10)):
        low, high = trials_compared(*counts, both=0, trials=30).interval
        chance = stats.multinomial.pmf([*counts, 30 - sum(counts)], 30, [ours, theirs, 1 - ours - theirs])
        covered += chance * (low <= ours - theirs <= high)
    assert covered > 0.94


def test_holms_correction():
    assert holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])


@pytest.fixture
def files(tmp_path):
    return [write_raw(simulate(seed, 6, channels=FEW), tmp_path / f"run{seed}_raw.fif") for seed in (1, 2)]


def test_a_run_is_repeated_from_its_results_and_a_change_is_named(cli, files, tmp_path):
    config = tmp_path / "settings.toml"
    config.write_text("window_s = 0.5\n")
    # Shuffled labels make the scores depend on the seed.
    settings = ["--recipe=csp-lda,tangent", "--protocol=kfold", "--folds=2", "--seed=7", "--shuffle-labels"]
    first = cli("evaluate", *files, *settings, "--config", config, "--classes=left,right", "--jobs=1", "--json")
    results = tmp_path / "results.json"
    results.write_text(first.out, "utf-16")  # This is how PowerShell saves it.
    config.unlink()
    provenance = first.json["results"][0]["provenance"]
    assert (provenance["seed"], provenance["settings"]["window_s"]) == (7, 0.5)
    assert provenance["files"][1]["sha256"] == hashlib.sha256(files[1].read_bytes()).hexdigest()
    assert provenance["versions"]["numpy"] == np.__version__ and len(first.json["comparisons"]) == 1

    again = cli("evaluate", "--repeat", results, "--jobs=1", "--json")
    assert again.json == first.json and "same label" in again.err and "changed" not in again.err

    results.write_text(first.out.replace(f'"numpy": "{np.__version__}"', '"numpy": "1.0"'))
    write_raw(simulate(3, 6, channels=FEW), tmp_path / "other_raw.fif")
    said = cli("evaluate", "--repeat", results, files[0], tmp_path / "other_raw.fif", "--jobs=1").err
    for change in ("have changed: run2_raw.fif.", "are new: other_raw.fif.", "numpy was 1.0", "scores differ"):
        assert change in said
    assert "every setting from its file" in cli("evaluate", "--repeat", results, "--seed=8", code=2).err
    assert "holds no results" in cli("evaluate", "--repeat", files[0], code=2).err


def test_a_row_of_csv_is_repeated_in_the_library(cli, files):
    options = ["--recipe=csp-lda", "--protocol=holdout", "--seed=3", "--shuffle-labels", "--channels=C3,C4"]
    (row,) = csv.DictReader(cli("evaluate", *files, *options, "--jobs=1", "--csv").out.splitlines())
    read = [read_recording(files[0].with_name(each["name"]), **each["options"]) for each in json.loads(row["files"])]
    again = evaluate(read, **json.loads(row["settings"]))
    assert (again.auc[0], again.files[0], again.settings[0]) == (float(row["auc"]), row["files"], row["settings"])


@pytest.mark.parametrize(
    ("flag", "name", "content"),
    [("--csv", "out.csv", None), ("--csv", "out.csv", "experiment,recipe,subject\n"), ("--json", "out", None)],
)
def test_a_files_name_after_a_flag_that_prints_is_explained(cli, run_file, tmp_path, flag, name, content):
    if content:
        (tmp_path / name).write_text(content)
    outcome = cli("evaluate", run_file, flag, tmp_path / name, code=2)
    assert f"{flag} > " in outcome.err and not outcome.out
