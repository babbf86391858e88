"""Tests finding the built-in datasets on disk, and downloading them from servers on loopback."""

import re
import shlex
import shutil
import ssl
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import trustme

from rolandic import RolandicError, load_model
from rolandic.recordings.datasets import catalogue, download
from rolandic.recordings.datasets.catalogue import Dataset
from rolandic.recordings.formats.graz import IV2B
from tests.support import writers
from tests.support.processes import ROLANDIC, Child, Subscriber, free_port


class Handler(SimpleHTTPRequestHandler):
    """Serves files, notes each request, and first answers with the server's ``refusals``."""

    def do_GET(self):
        self.server.asked.append(self.path)
        if self.server.refusals:
            return self.send_error(self.server.refusals.pop())
        return super().do_GET()


@contextmanager
def hosting(folder, refusals=(), tls=None):
    """Serve a folder on loopback. ``refusals`` are HTTP statuses to answer with first, and ``tls`` an SSL context."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        server.asked = []
        server.refusals = list(refusals)
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        scheme = "https" if tls else "http"
        server.url = f"{scheme}://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        try:
            yield server
        finally:
            server.shutdown()


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A folder served on loopback, in place of the datasets' hosts."""
    folder = tmp_path / "mirror"
    folder.mkdir()
    with hosting(folder) as server:
        monkeypatch.setenv("ROLANDIC_MIRROR", server.url)
        yield folder


@pytest.mark.slow
def test_the_manuals_commands_train_on_t_and_replay_e(mirror, tmp_path):
    sessions = {"T": writers.graz_runs(1, trials=12), "E": writers.graz_runs(7, runs=1, trials=4)}
    for session, runs in sessions.items():
        writers.write_bnci(runs, mirror / f"001-2014/A01{session}.mat")
    manual = (Path(__file__).parents[2] / "docs/recordings.md").read_text()
    lines = re.search(r"```sh\n(rolandic train --dataset iv2a.*?)```", manual, re.DOTALL)[1].splitlines()
    train, serve, replay = ([*ROLANDIC, *shlex.split(line.rstrip("& "), comments=True)[1:]] for line in lines)
    port = free_port()
    settings = {"ROLANDIC_DATA": str(tmp_path / "data"), "ROLANDIC_BROKER_PORT": str(port)}
    # Other tests' streams are on this machine too.
    options = {"cwd": tmp_path, "env": settings | {"ROLANDIC_STREAM": "rolandic-replay", "ROLANDIC_BUDGET": "60"}}
    with Child(*train, **options) as training:
        assert training.process.wait(120) == 0, training.output
    assert [each.name for each in load_model(tmp_path / "a1.rolandic").manifest.training_data] == ["A01T.mat"]
    with Child(*serve, **options), Subscriber(port) as subscriber, Child(*replay, **options) as player:
        player.wait_for("Playing A01E.mat")
        assert subscriber.wait("trial")[0]["truth"] == sessions["E"][0].cues[0].marker


@pytest.mark.slow
def test_evaluate_fetches_both_sessions_or_says_that_it_has_one(cli, mirror, tmp_path):
    for seed, place in [(1, "data/MNE-bnci-data/~bci/database/004-2014/B01T.mat"), (5, "mirror/004-2014/B01E.mat")]:
        runs = writers.graz_runs(seed, montage=IV2B, classes=("left", "right"))
        writers.write_bnci(runs, tmp_path / place, IV2B)
    command = ["evaluate", "--dataset=iv2b", "--data", tmp_path / "data", "--recipe=csp-lda", "--jobs=1", "--json"]
    at_hand = cli(*command)
    whole = cli(*command, "--subjects=1")
    assert "Only session T is at hand" in at_hand.err
    assert [each.json["results"][0]["trials"] for each in (at_hand, whole)] == [16, 32]


@pytest.mark.parametrize(
    ("refusals", "first_is_asked", "second_is_asked"), [([503] * 2, 3, 0), ([503] * 9, 5, 1), ([404], 1, 1)]
)
def test_a_busy_host_is_asked_again_and_then_the_next(
    mirror, tmp_path, monkeypatch, refusals, first_is_asked, second_is_asked
):
    writers.write_bnci(writers.graz_runs(1, 1, 1), mirror / "001-2014/A01T.mat")
    monkeypatch.setattr(download, "_BACK_OFF_S", [0.01] * 4)
    with hosting(mirror, refusals) as first, hosting(mirror) as second:
        monkeypatch.setattr(catalogue, "_BNCI_URLS", (first.url, second.url))
        monkeypatch.delenv("ROLANDIC_MIRROR")
        assert Dataset("iv2a", tmp_path / "data").fetch(1, "T")[0].is_file()
    assert (len(first.asked), len(second.asked)) == (first_is_asked, second_is_asked)


def test_certificates_are_verified(tmp_path, monkeypatch):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    trustme.CA().issue_cert("127.0.0.1").configure_cert(context)
    with hosting(tmp_path, tls=context) as server, pytest.raises(RolandicError, match="certificate cannot be verified"):
        monkeypatch.setenv("ROLANDIC_MIRROR", server.url)
        Dataset("iv2a", tmp_path / "data").fetch(1, "T")


def test_physionet_is_downloaded_once_and_checked(data, mirror, tmp_path):
    (mirror / "S007").mkdir()
    for run in (4, 8):
        shutil.copy(data / "physionet/S007/S007R04.edf", mirror / f"S007/S007R{run:02}.edf")
    dataset = Dataset("physionet", tmp_path / "data")
    with pytest.raises(RolandicError, match="checksum is wrong"):
        dataset.fetch(7, [4, 8])
    shutil.rmtree(mirror / "S007")
    assert dataset.fetch(7, [4]) == [path for path in (tmp_path / "data").rglob("*") if path.is_file()]


@pytest.mark.slow
def test_iv2a_is_downloaded_by_subject_and_session(cli, mirror, tmp_path):
    writers.write_bnci(writers.graz_runs(1, trials=12), mirror / "001-2014/A03E.mat")
    dataset = ["--dataset", "iv2a", "--subjects", "3", "--data", tmp_path / "data", "-o", tmp_path / "m.rolandic"]
    outcome = cli("train", *dataset, "--sessions", "E", "--recipe", "csp-lda")
    assert "left, right, feet, tongue" in outcome.out and "2 marked as rejected" in outcome.out
    assert "100%" in outcome.err
    assert "404" in cli("train", *dataset, "--sessions", "T", code=2).err


def test_an_error_page_is_not_kept_as_a_recording(mirror, tmp_path):
    (mirror / "004-2014").mkdir()
    (mirror / "004-2014/B01T.mat").write_text("<html>Moved</html>")
    with pytest.raises(RolandicError, match="other than a MATLAB file"):
        Dataset("iv2b", tmp_path / "data").fetch(1, ["T"])
    assert not list((tmp_path / "data").rglob("*.mat"))


@pytest.mark.parametrize("layout", ["S002", "MNE-eegbci-data/files/eegmmidb/1.0.0/S002"])
def test_files_at_hand_are_found(tmp_path, layout):
    (tmp_path / layout).mkdir(parents=True)
    path = tmp_path / layout / "S002R04.edf"
    path.touch()
    dataset = Dataset("physionet", tmp_path)
    assert (dataset.subjects("local"), dataset.fetch(2, [4])) == ([2], [path])
