"""What `rolandic run` remembers, what it hands to its parts, and how it ends. tests/web has its page."""

import shutil
import socket
import tomllib
from pathlib import Path

import pytest

from rolandic.cli import run_system, shutdown
from rolandic.cli.options import WebFlags
from rolandic.forward.keys import usual_keys
from tests.support.live import unique
from tests.support.processes import free_port, wait_for
from tests.support.system import Run, have_ended, running

OSC = ["--osc", "127.0.0.1:7400"]


@pytest.fixture
def folder(model_file, tmp_path, monkeypatch):
    shutil.copy(model_file, tmp_path / "me.rolandic")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def plan(cli, folder, monkeypatch):
    """Runs the command as far as its parts, and returns the arguments that each would get."""

    class UnheardRelay:
        def is_paused(self, decoder_id):
            return None

    def pretend_to_run(system, site, remember):
        parts.update({part.arguments()[0]: " ".join(part.arguments()[1:]) for part in system._parts(UnheardRelay())})
        parts["environment"] = system._environment
        remember(system._model_path, has_worked)

    def call(*arguments, has_signal=True):
        nonlocal has_worked
        has_worked = has_signal
        parts.clear()
        parts["said"] = cli("run", "me.rolandic", *arguments).err
        return dict(parts)

    parts = {}
    has_worked = True
    monkeypatch.setattr(WebFlags, "open_site", lambda flags: None)
    monkeypatch.setattr(run_system.System, "run", pretend_to_run)
    monkeypatch.setattr(shutdown, "run_until_signal", lambda work, also_on: None)
    return call


def remembered():
    return tomllib.loads(Path("me.run.toml").read_text())


@pytest.mark.needs("brainflow")
def test_the_second_day_needs_no_options(plan, folder):
    board = ["--board", "cyton", "--serial-port", "COM3", "--board-command", "~5", "--channel-names", "C3,C4"]
    first = plan(*board, *OSC, "--no-signal", "--log", "log.jsonl", "--max-age", "2", "--token", "sesame")
    assert first["headset"] == (
        "--board=cyton --serial-port=COM3 --board-command=~5 --name=rolandic-cyton --channel-names=C3,C4"
    )
    assert "--no-signal" in first["serve"] and "--channel-names" not in first["serve"]
    assert first["forward"] == "--id=rolandic-cyton --osc=127.0.0.1:7400 --max-age=2.0 --broker=mqtt://127.0.0.1:1883"
    assert "sesame" not in Path("me.run.toml").read_text()

    second = plan()
    assert (second["headset"], second["forward"]) == (first["headset"], first["forward"])
    assert second["serve"] == first["serve"].replace("log.jsonl", str(folder / "log.jsonl"))
    assert "No keys are pressed. OSC goes to 127.0.0.1:7400." in second["said"]

    assert "headset" not in plan("--stream", "mistyped", has_signal=False)
    assert plan()["headset"] == first["headset"]
    assert plan("--board", "synthetic")["headset"] == "--board=synthetic --name=rolandic-synthetic"
    assert "headset" not in plan("--stream", "other")
    plan("--forget", "--keys", "none")
    assert remembered() == {"keys": "none"}


def test_an_option_wins_over_the_environment_and_that_over_the_file(plan, monkeypatch):
    Path("me.run.toml").write_text('# My own remark.\nkeys = "none"\nbudget = 1\nid = "file"\nclock = "arrival"\n')
    monkeypatch.setenv("ROLANDIC_BUDGET", "3")
    monkeypatch.setenv("ROLANDIC_ID", "variable")
    found = plan("--id", "typed")
    assert found["serve"].startswith("--id=typed --budget=3.0 --clock=arrival")
    assert "ROLANDIC_ID" not in found["environment"]
    assert remembered() == {"keys": "none", "budget": 1, "id": "typed", "clock": "arrival"}
    assert "# My own remark." in Path("me.run.toml").read_text()


def test_a_password_is_neither_remembered_nor_shown_among_the_arguments(plan):
    found = plan(*OSC, "--broker", "mqtt://lab:hunter2@127.0.0.1:1884")
    assert remembered()["broker"] == "mqtt://lab@127.0.0.1:1884"
    assert "hunter2" in found.pop("environment")["ROLANDIC_BROKER"]
    assert "hunter2" not in str(found)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("bord = 'cyton'", "has bord, which `run` does not remember"),
        ("hold = 'yes'", "me.run.toml is wrong"),
        ("log = 3", "me.run.toml is wrong"),
        ("keys = ", "not valid TOML"),
    ],
)
def test_a_mistake_in_the_file_is_named_and_the_file_is_left_alone(cli, folder, content, cause):
    Path("me.run.toml").write_text(content)
    assert cause in cli("run", "me.rolandic", code=2).err
    assert Path("me.run.toml").read_text() == content


def test_the_usual_keys_follow_the_movements(model):
    from msgspec.structs import replace

    assert usual_keys(model.manifest) == "left=Left,right=Right,switch=space"
    renamed = replace(model.manifest, classes=("yes", "sing", "feet", "rest"), markers={"right": "yes"})
    assert usual_keys(renamed) == "yes=Right,feet=Down,sing=Left,switch=space"


@pytest.mark.slow
def test_without_a_display_it_says_so_and_its_parts_end_when_it_is_killed(folder):
    flags = ["--stream", unique("none"), "--port", 0, "--broker-port", 0]
    with running("me.rolandic", *flags, env={"DISPLAY": ""}) as run:
        assert "No keys are pressed. " in run.output
        parts = run.parts()
        assert parts.keys() == {"serve"}
        run.process.kill()
        wait_for(lambda: have_ended(parts.values()))


@pytest.mark.slow
@pytest.mark.parametrize("option", ["--broker-port", "--metrics-port"])
def test_a_part_that_cannot_start_ends_it_and_nothing_is_remembered(folder, option):
    with socket.create_server(("127.0.0.1", 0)) as other:
        flags = ["--keys", "none", "--port", 0, "--no-browser", "--broker-port", 0, option, other.getsockname()[1]]
        with Run("me.rolandic", *flags) as run:
            assert run.process.wait(120) == 2
            assert run.output.splitlines()[-1].startswith(f"Choose another with {option}")
    assert not Path("me.run.toml").exists()


@pytest.mark.slow
@pytest.mark.needs("brainflow")
def test_a_board_that_is_not_plugged_in_is_waited_for_and_reported_once(folder):
    board = ["--board", "cyton", "--serial-port", folder / "absent", "--name", unique("absent")]
    with running("me.rolandic", *board, "--keys", "none", "--port", 0, "--broker-port", free_port()) as run:
        starts = set()
        wait_for(lambda: starts.add(run.part("headset").pid) or len(starts) == 3)
        assert run.output.count("Starting it again.") == 1, run.output
