"""An installed Rolandic works outside the checkout: the demo, and the whole path from a board to a key press.

Only Rolandic itself is installed. Its dependencies come from the environment that runs the tests.
"""

import os
import shutil
import subprocess
import sys
import tarfile
import zipfile
from contextlib import ExitStack

import pytest

from rolandic import read_recording
from tests.packaging.wheel import OFFLINE, PIP, ROOT, build_wheel
from tests.support.boards import write_board_table
from tests.support.desktop import Desktop, OscReceiver
from tests.support.live import unique
from tests.support.processes import Child, Subscriber, free_port, wait_for

pytestmark = pytest.mark.slow


def install(source, folder):
    """Install Rolandic in a folder. Return where it went, and the environment variables that run it from there.

    Nothing is compiled at first, so a __pycache__ that appears later proves that the installed copy ran.
    """
    target = folder / "installed"
    subprocess.run([*PIP, "install", *OFFLINE, "--no-compile", "--target", target, source], check=True)
    assert (target / "rolandic/web/static/index.html").is_file()
    return target, {"PYTHONPATH": str(target), "PYTHONDONTWRITEBYTECODE": ""}


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """The wheel of this checkout."""
    return build_wheel(tmp_path_factory.mktemp("wheel"))


def copy_project(folder):
    """Copy what a build needs into a new folder, and return the folder."""
    shutil.copytree(ROOT / "rolandic", folder / "rolandic")
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    return folder


def demo_from(source, folder, *flags):
    """Install from a wheel or a URL, run the demo from that install, and return the finished process."""
    target, environment = install(source, folder)
    # The demo's service drops decisions that are 2 s late, so the speed must be one that a busy machine keeps up with.
    command = [target / "bin/rolandic", "demo", "--speed", "10", "--no-browser", *flags]
    done = subprocess.run(command, cwd=folder, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert list(target.glob("rolandic/service/__pycache__/*")), "the checkout ran in place of the install"
    return done


def test_a_wheel_runs_the_demo_on_physionet(wheel, data, tmp_path):
    out = demo_from(wheel, tmp_path, "--data", data / "physionet").stdout
    assert "14 of 15 trials right" in out or "15 of 15 trials right" in out
    assert "The page is at http://127.0.0.1:" in out
    assert out.splitlines()[-1] == "yes", "the simulated person's answer ends the demo"


@pytest.mark.needs("Xvfb", "brainflow", "pynput", "pythonosc")
def test_a_wheel_goes_from_a_board_with_real_eeg_to_keys_and_osc(wheel, data, tmp_path):
    names = "C3,C4,Cz,FC1,FC2,FC5,FC6,CP1,CP2,CP5,CP6"
    run = read_recording(data / "imagery/xdf/run003.xdf", channel_names=names, classes="2=left,3=right")
    # These 16 s, from 50 s on at 125 Hz, hold a trial that the built-in model sees clearly.
    excerpt = run.signal[50 * 125 :][:2048]
    board = [*write_board_table(tmp_path / "table.csv", "cyton-daisy", excerpt), "--board-command", "loopback_true"]
    target, environment = install(wheel, tmp_path)
    name = unique("board")
    port = free_port()
    with ExitStack() as stack:
        desktop = stack.enter_context(Desktop())
        receiver = stack.enter_context(OscReceiver())

        def start(*arguments, ready):
            child = Child(target / "bin/rolandic", *arguments, env=environment | desktop.env, cwd=tmp_path)
            stack.enter_context(child).wait_for(ready)

        start("serve", "builtin", "--stream", name, "--broker-port", port, "--budget", 20, ready="embedded broker")
        subscriber = stack.enter_context(Subscriber(port))
        outputs = ["--keys", "left=Left,right=Right", "--osc", receiver.target]
        start("forward", "--broker", f"127.0.0.1:{port}", *outputs, "--max-age", 20, ready="Listening")
        start("headset", *board, "--name", name, "--channel-names", names, ready="Streaming")
        wait_for(lambda: len(desktop.keys) >= 2 and receiver.of("command"), timeout=150)
        label = subscriber.wait("command")[0]["label"]
        assert desktop.keys[:2] == [f"+{label.title()}", f"-{label.title()}"]
        assert receiver.of("command")[0][0] == label
        kinds = ("command", "probabilities", "evidence", "state")
        assert {address for address, _ in receiver.received} >= {f"/rolandic/{name}/{kind}" for kind in kinds}
        assert ("decoding",) in receiver.of("state")
        assert sum(receiver.of("probabilities")[-1]) == pytest.approx(1)
    for package in ("headset", "service", "forward"):
        assert list(target.glob(f"rolandic/{package}/__pycache__/*")), "the checkout ran in place of the install"


@pytest.mark.needs("git")
def test_a_git_url_runs_the_demo_with_no_data_and_no_network(tmp_path):
    repository = copy_project(tmp_path / "repository")
    git = ["git", "-C", repository, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "test"]):
        subprocess.run([*git, *step], check=True)
    done = demo_from(f"git+{repository.as_uri()}", tmp_path)
    assert "Using simulated EEG instead" in done.stderr
    assert "of 16 trials right on simulated EEG" in done.stdout


def test_the_javascript_tools_stay_out_of_the_wheel_and_the_sdist(tmp_path):
    project = copy_project(tmp_path / "project")
    for folder in (project, project / "rolandic/web/static"):
        (folder / "node_modules").mkdir()
        (folder / "node_modules/tool.js").touch()
    subprocess.run([sys.executable, "-m", "hatchling", "build"], cwd=project, check=True)
    (wheel_path,) = project.glob("dist/*.whl")
    (sdist_path,) = project.glob("dist/*.tar.gz")
    with zipfile.ZipFile(wheel_path) as wheel, tarfile.open(sdist_path) as sdist:
        for names in (wheel.namelist(), sdist.getnames()):
            assert any(name.endswith("static/page.js") for name in names)
            assert [name for name in names if "node_modules" in name] == []
