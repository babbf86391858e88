import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from rolandic import RolandicError
from rolandic.recordings.datasets import Dataset
from tests.support import writers


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A folder served on loopback, in place of the datasets' hosts."""
    (folder := tmp_path / "mirror").mkdir()
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        monkeypatch.setenv("ROLANDIC_MIRROR", f"http://127.0.0.1:{server.server_port}")
        yield folder
        server.shutdown()


def test_physionet_is_downloaded_once_and_checked(data, mirror, tmp_path):
    (mirror / "S007").mkdir()
    for run in (4, 8):
        shutil.copy(data / "physionet/S007/S007R04.edf", mirror / f"S007/S007R{run:02}.edf")
    dataset = Dataset("physionet", tmp_path / "data")
    with pytest.raises(RolandicError, match="checksum is wrong"):
        dataset.fetch(7, [4, 8])
    shutil.rmtree(mirror / "S007")
    assert dataset.fetch(7, [4]) == [path for path in (tmp_path / "data").rglob("*") if path.is_file()]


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
    (path := tmp_path / layout / "S002R04.edf").touch()
    dataset = Dataset("physionet", tmp_path)
    assert (dataset.subjects("local"), dataset.fetch(2, [4])) == ([2], [path])
