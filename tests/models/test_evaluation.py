"""`evaluate`: its protocols, its agreement with the live decoder, its workers and its cache of results."""

import csv
import io
import json
import re
import shutil
import signal
import subprocess
from dataclasses import replace
from statistics import fmean

import msgspec
import numpy as np
import pandas
import psutil
import pytest

from rolandic import evaluate, read_recording, train
from rolandic.decoder.manifest import Calibration
from rolandic.eeg.source_options import SourceOptions
from rolandic.models.evaluation.results import collect
from rolandic.models.evaluation.run import cache_key
from rolandic.models.evaluation.scoring import Job, score
from rolandic.models.recipes.table import choose_recipe
from rolandic.models.training.protocols import PROTOCOLS
from rolandic.recordings.datasets.selection import Selection
from rolandic.recordings.simulated import simulate
from rolandic.report.tables import tables
from tests.support.decisions import odds, trials_of
from tests.support.devices.radio import lost_mask
from tests.support.processes import ROLANDIC, Child, free_port, wait_for
from tests.support.writers import write_raw

NOBODY = Selection("", SourceOptions())
SIMULATED = ["evaluate", "--dataset", "simulated", "--jobs", "1", "--recipe", "csp-lda"]
FEW_CHANNELS = "--channels=FC3,C3,Cz,FC4,C4"
SLOW_PROTOCOLS = ("kfold", "subject", "online", "ask")


@pytest.mark.parametrize(
    "protocol",
    [
        *(pytest.param(name, marks=[pytest.mark.slow] if name in SLOW_PROTOCOLS else []) for name in PROTOCOLS[1:]),
        pytest.param("run --tune --recipe bandpower-lda --set selected_features=1", marks=pytest.mark.slow),
    ],
)
def test_each_protocol_finds_a_real_effect_and_none_in_shuffled_labels(cli, protocol):
    command = [*SIMULATED, FEW_CHANNELS, "--subjects=1-2", "--runs=1,2", "--json", "--protocol"]
    real = cli(*command, *protocol.split()).json
    shuffled = cli(*command, *protocol.split(), "--shuffle-labels").json
    (control,) = shuffled["summaries"]
    assert real["summaries"][0]["accuracy"] > 0.8 and not real["failures"]
    standard_error = 0.5 / control["trials"] ** 0.5
    assert abs(control["accuracy"] - 0.5) < 2.5 * standard_error


def test_the_online_protocol_counts_commands(cli):
    online = cli(*SIMULATED, FEW_CHANNELS, "--protocol", "online", "--json").json["results"][0]["online"]
    assert online["hits"] > 0.9 * online["trials"] and online["wrong"] == 0
    assert 0.5 < online["seconds_to_command"] < 4 and online["rest_minutes"] > 2


def dropped_to_a_twentieth(signal):
    signal[len(signal) // 3 :] /= 20


def in_millivolts_later(signal):
    signal[len(signal) // 3 :] /= 1000


def louder(signal):
    signal *= 40


def with_gaps(signal):
    signal[:200] = signal[1500:1600] = signal[6000:6700] = np.nan
    signal[lost_mask(len(signal), 0.02, run=4)] = np.nan


# For each kind of damage, the trials that get no label. A drop to a twentieth means that the electrodes have come off,
# from the sixth trial to the last. A factor of 1000 is a change of unit, which is corrected in time for every trial.
# The longest gap covers the fifth trial.
UNLABELLED_TRIALS = {dropped_to_a_twentieth: list(range(5, 16)), in_millivolts_later: [], louder: [], with_gaps: [4]}


def weak_run(seed):
    """Return a run whose imagery is so weak that the probabilities lie well between 0 and 1."""
    return simulate(seed, weakening=0.3, channels=("C3", "Cz", "C4"))


@pytest.fixture(
    scope="module",
    params=["tangent", *(pytest.param(name, marks=pytest.mark.slow) for name in ("csp-lda", "psd-wavelet"))],
)
def uncalibrated(request):
    """A model of `weak_run(1)` whose probabilities are not calibrated, as those of an offline score are not."""
    model = train(weak_run(1), request.param)
    return replace(model, manifest=msgspec.structs.replace(model.manifest, calibration=Calibration()))


@pytest.mark.xdist_group("offline-and-live")
@pytest.mark.parametrize("damage", UNLABELLED_TRIALS)
def test_an_offline_score_is_the_live_score(uncalibrated, damage):
    later = weak_run(2)
    damage(later.signal)
    recipe = choose_recipe({"recipe": uncalibrated.manifest.recipe})
    result = score(Job(NOBODY, "", recipe, "session"), [weak_run(1), later])
    live = trials_of(uncalibrated, later)
    assert result.labels == [uncalibrated.classes.index(trial.label) if trial.label else -1 for trial in live]
    np.testing.assert_allclose(result.probabilities, odds(live), atol=1e-4)
    assert [number for number, label in enumerate(result.labels) if label == -1] == UNLABELLED_TRIALS[damage]


def test_a_session_that_recorded_no_known_outcome_still_gets_its_tables():
    result = score(Job(NOBODY, "", choose_recipe({"recipe": "csp-lda"}), "holdout"), [weak_run(1)])
    result.recorded_outcomes = (0, 0, 0)
    assert tables(collect([result]))[-1].rows == [["", "0", "0", "0", "0.000", "0.000"]]


@pytest.mark.slow
def test_the_library_gives_the_table_of_the_command_line(cli, runs, tmp_path):
    files = [write_raw(run, tmp_path / f"{run.name}_raw.fif") for run in runs]
    printed = cli("evaluate", *files, "--recipe", "csp-lda,tangent", "--jobs", "1", "--csv").out
    expected = pandas.read_csv(io.StringIO(printed))
    table = evaluate(map(read_recording, files), ["csp-lda", "tangent"], jobs=2)
    assert list(table) == list(expected)
    pandas.testing.assert_frame_equal(table.loc[:, "recipe":"interval_high"], expected.loc[:, "recipe":"interval_high"])


@pytest.mark.slow
def test_workers_give_the_scores_of_one_process(cli):
    command = ["evaluate", "--dataset=simulated", "--subjects=1-3", "--recipe=csp-lda", "--no-cache", "--json"]
    parallel = subprocess.run([*ROLANDIC, *command, "--jobs=2"], capture_output=True, check=True)
    assert json.loads(parallel.stdout) == cli(*command, "--jobs=1").json


@pytest.fixture
def interruptible():
    """Lets SIGINT reach the processes that the test starts, as it does those started from a terminal.

    A shell starts a background job with SIGINT ignored. Child processes inherit that, and Python then raises no
    KeyboardInterrupt. A signal that has a handler, on the other hand, gets its default action back in a child.
    """
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.mark.slow
@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize(("victim", "sign"), [("parent", "SIGINT"), ("parent", "SIGKILL"), ("worker", "SIGKILL")])
def test_no_worker_outlives_an_evaluation(victim, sign):
    with Child(*ROLANDIC, "evaluate", "--dataset=simulated", "--subjects=all", "--no-cache", "--jobs=2") as child:
        parent = psutil.Process(child.process.pid)

        def watchful_workers():
            """Return the workers that have started their second thread, which watches the parent."""
            return [each for each in parent.children() if "popen" in str(each.cmdline()) and each.num_threads() > 1]

        wait_for(lambda: len(watchful_workers()) == 2)
        workers = watchful_workers()
        target = parent if victim == "parent" else workers[0]
        target.send_signal(getattr(signal, sign))
        code = child.process.wait(60)
        wait_for(lambda: not any(map(is_at_work, workers)))
        assert "Traceback" not in child.output
        if victim == "worker":
            assert code == 2 and "Lower --jobs" in child.output


def is_at_work(process):
    """Return whether a process still runs. An orphan that has exited may stay a zombie."""
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_results_are_kept_by_data_and_settings(cli, monkeypatch):
    command = [*SIMULATED, FEW_CHANNELS, "--json", "--subjects", "31"]
    first = cli(*command).json
    monkeypatch.setattr("rolandic.models.evaluation.scoring.score", lambda *_: 1 / 0)
    assert cli(*command).json == first
    for change in (["--set", "components=2"], ["--runs", "1,4"], ["--no-cache"]):
        assert "ZeroDivisionError" in cli(*command, *change, code=2).err


def test_the_key_of_a_kept_result_covers_the_recording_the_prior_and_the_libraries(run, model, monkeypatch):
    job = Job(NOBODY, "", choose_recipe({}, model))
    changes = {"is_cut": True, "file_classes": {"7": "feet"}, "simulated": False, "flat_channels": ("C3",)}
    keys = [cache_key(job, [replace(run, **{name: value})]) for name, value in changes.items()]
    moved_prior = replace(model, arrays=model.arrays | {"reference": 2 * model.arrays["reference"]})
    keys += [cache_key(job, [run]), cache_key(replace(job, recipe=choose_recipe({}, moved_prior)), [run])]
    assert cache_key(job, [replace(run)]) in keys
    monkeypatch.setattr("rolandic.models.evaluation.provenance.library_versions", lambda: {"scikit-learn": "99"})
    assert len({*keys, cache_key(job, [run])}) == len(keys) + 1


def test_the_key_of_a_kept_result_does_not_change_when_the_recording_is_used(run):
    job = Job(NOBODY, "", choose_recipe({}))
    recording = replace(run)
    before = cache_key(job, [recording])
    recording.is_marked_bad(0.0, 1.0)
    assert cache_key(job, [recording]) == before


@pytest.mark.slow
def test_a_bad_subject_stops_nothing_and_names_stay_text(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("=good<b>", "bad"):
        (tmp_path / name).mkdir()
    write_raw(simulate(1), tmp_path / "=good<b>/a_raw.fif")
    (tmp_path / "bad/a.edf").write_text("nonsense")
    outcome = cli(
        "evaluate", "=good<b>/a_raw.fif", "bad/a.edf", "--recipe", "csp-lda,tangent", "--csv", "--report", "r"
    )
    rows = list(csv.DictReader(io.StringIO(outcome.out)))
    page = (tmp_path / "r/index.html").read_text()
    assert [(row["subject"], bool(row["error"])) for row in rows] == [("'=good<b>", False)] * 2 + [("bad", True)] * 2
    assert "good&lt;b&gt;" in page and "<b>" not in page
    assert re.findall(r'(?:src|href)="(.{5})', page) == ["data:"] * 3


@pytest.mark.slow
@pytest.mark.needs("distributed")
def test_dask_gives_the_local_scores(cli):
    from distributed import LocalCluster

    command = [*SIMULATED, "--subjects", "1-2", "--no-cache", "--json"]
    pages = {"dashboard_address": f"127.0.0.1:{free_port()}", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", **pages) as cluster:
        assert cli(*command, "--scheduler", cluster.scheduler_address).json == cli(*command).json


@pytest.mark.slow
def test_the_causal_csp_keeps_up_with_the_zero_phase_reference(cli, data):
    dataset = ["--dataset", "physionet", "--data", data, "--experiments", "left-right-moved,left-right-imagined"]
    moved, imagined = cli("evaluate", *dataset, "--recipe", "csp-lda", "--json").json["summaries"]
    assert moved["subjects"] == imagined["subjects"] == 13
    assert moved["accuracy"] > 0.651 - 0.02 and imagined["accuracy"] > 0.619 - 0.02


@pytest.mark.slow
def test_physionet_runs_all_six_experiments(cli, data, tmp_path):
    shutil.copytree(data / "physionet/S001", tmp_path / "S001")
    found = cli("evaluate", "--dataset", "physionet", "--data", tmp_path, "--recipe", "csp-lda", "--json").json
    assert [summary["trials"] for summary in found["summaries"]] == [45, 45, 90] * 2
    assert found["accuracy"]["csp-lda"] == fmean(summary["accuracy"] for summary in found["summaries"])
