import csv
import io
import re
import shutil
from statistics import fmean

import pytest

from rolandic.models.chance import chance_threshold
from rolandic.models.evaluation import metrics
from rolandic.models.evaluation.jobs import PROTOCOLS
from rolandic.recordings.simulated import simulate
from tests.support.processes import free_port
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


def test_measures_against_known_values():
    assert chance_threshold(20, 0.5) == 0.7
    assert chance_threshold(100, 0.25) == 0.32
    assert metrics.bits_per_decision(1.0, 4) == 2
    assert metrics.bits_per_decision(0.9, 2) == pytest.approx(0.531, abs=1e-3)
    assert metrics.accuracy_interval(15, 15) == pytest.approx((0.782, 1), abs=1e-3)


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
