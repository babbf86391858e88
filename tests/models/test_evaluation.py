import csv
import io
import json
import re
import shutil
import signal
import subprocess
import sys
from statistics import fmean

import psutil
import pytest

from rolandic.models.evaluation.protocols import PROTOCOLS
from rolandic.recordings.simulated import simulate
from tests.support.processes import ROLANDIC, Child, free_port, wait_for
from tests.support.writers import write_raw

SIMULATED = ["evaluate", "--dataset", "simulated", "--jobs", "1", "--recipe", "csp-lda"]


@pytest.mark.parametrize("protocol", [*PROTOCOLS[1:], "run --tune --recipe bandpower-lda --set selected_features=1"])
def test_each_protocol_finds_a_real_effect_and_none_in_shuffled_labels(cli, protocol):
    command = [*SIMULATED, "--channels=FC3,C3,Cz,FC4,C4", "--subjects=1-2", "--runs=1,2", "--json", "--protocol"]
    real, shuffled = (cli(*command, *protocol.split(), *flag).json for flag in ([], ["--shuffle-labels"]))
    (control,) = shuffled["summaries"]
    assert real["summaries"][0]["accuracy"] > 0.8 and not real["failures"]
    assert abs(control["accuracy"] - 0.5) < 2.5 * 0.5 / control["trials"] ** 0.5


def test_the_online_protocol_counts_commands(cli):
    online = cli(*SIMULATED, "--protocol", "online", "--json").json["results"][0]["online"]
    assert online["hits"] > 0.9 * online["trials"] and online["wrong"] == 0
    assert 0.5 < online["seconds_to_command"] < 4 and online["rest_minutes"] > 2


def test_csp_lda_is_evaluated_without_the_slow_imports(tmp_path):
    files = [write_raw(simulate(seed, trials=8), tmp_path / f"{seed}.edf") for seed in (1, 2)]
    command = [sys.executable, "-X", "importtime", "-m", "rolandic", "evaluate", *files, "--recipe", "csp-lda"]
    done = subprocess.run([*command, "--no-cache"], capture_output=True, text=True, check=True)
    imported = set(re.findall(r"\| +(\w+)", done.stderr))
    assert "numpy" in imported and not imported & {"scipy", "sklearn", "mne"}


def test_forked_workers_give_the_scores_of_one_process(cli):
    command = ["evaluate", "--dataset=simulated", "--subjects=1-3", "--recipe=csp-lda", "--no-cache", "--json"]
    forked = subprocess.run([*ROLANDIC, *command, "--jobs=2"], capture_output=True, check=True)
    assert json.loads(forked.stdout) == cli(*command, "--jobs=1").json


@pytest.mark.parametrize(("victim", "sign"), [("parent", "SIGINT"), ("parent", "SIGKILL"), ("worker", "SIGKILL")])
def test_no_worker_outlives_an_evaluation(victim, sign):
    with Child(*ROLANDIC, "evaluate", "--dataset=simulated", "--subjects=all", "--no-cache", "--jobs=2") as child:
        parent = psutil.Process(child.process.pid)
        wait_for(lambda: len(parent.children()) >= 2 and all(each.num_threads() > 1 for each in parent.children()[-2:]))
        workers = parent.children()[-2:]
        (parent if victim == "parent" else workers[0]).send_signal(getattr(signal, sign))
        code = child.process.wait(60)
        wait_for(lambda: not any(map(is_at_work, workers)))
        assert "Traceback" not in child.output
        assert victim == "parent" or (code == 2 and "Lower --jobs" in child.output)


def is_at_work(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_results_are_kept_by_data_and_settings(cli, monkeypatch):
    command = [*SIMULATED, "--json", "--subjects", "31"]
    first = cli(*command).json
    monkeypatch.setattr("rolandic.models.evaluation.scoring.score", lambda *_: 1 / 0)
    assert cli(*command).json == first
    for change in (["--set", "components=2"], ["--runs", "1,4"], ["--no-cache"]):
        assert "ZeroDivisionError" in cli(*command, *change, code=2).err


def test_a_bad_subject_stops_nothing_and_names_stay_text(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("=good<b>", "bad"):
        (tmp_path / name).mkdir()
    write_raw(simulate(1), tmp_path / "=good<b>/a_raw.fif")
    (tmp_path / "bad/a.edf").write_text("nonsense")
    outcome = cli(
        "evaluate", "=good<b>/a_raw.fif", "bad/a.edf", "--recipe", "csp-lda,tangent", "--csv", "--report", "r"
    )
    rows, page = list(csv.DictReader(io.StringIO(outcome.out))), (tmp_path / "r/index.html").read_text()
    assert [(row["subject"], bool(row["error"])) for row in rows] == [("'=good<b>", False)] * 2 + [("bad", True)] * 2
    assert "good&lt;b&gt;" in page and "<b>" not in page
    assert re.findall(r'(?:src|href)="(.{5})', page) == ["data:"] * 3


@pytest.mark.needs("distributed")
def test_dask_gives_the_local_scores(cli):
    from distributed import LocalCluster

    command = [*SIMULATED, "--subjects", "1-2", "--no-cache", "--json"]
    pages = {"dashboard_address": f"127.0.0.1:{free_port()}", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", **pages) as cluster:
        assert cli(*command, "--scheduler", cluster.scheduler_address).json == cli(*command).json


def test_the_causal_csp_keeps_up_with_the_zero_phase_reference(cli, data):
    dataset = ["--dataset", "physionet", "--data", data, "--experiments", "left-right-moved,left-right-imagined"]
    moved, imagined = cli("evaluate", *dataset, "--recipe", "csp-lda", "--json").json["summaries"]
    assert moved["subjects"] == imagined["subjects"] == 13
    assert moved["accuracy"] > 0.651 - 0.02 and imagined["accuracy"] > 0.619 - 0.02


def test_physionet_runs_all_six_experiments(cli, data, tmp_path):
    shutil.copytree(data / "physionet/S001", tmp_path / "S001")
    found = cli("evaluate", "--dataset", "physionet", "--data", tmp_path, "--recipe", "csp-lda", "--json").json
    assert [summary["trials"] for summary in found["summaries"]] == [45, 45, 90] * 2
    assert found["accuracy"]["csp-lda"] == fmean(summary["accuracy"] for summary in found["summaries"])
