"""A user's mistake exits 2 with its cause and its remedy, and harms no file."""

import socket
import subprocess
from dataclasses import replace

import pytest

from tests.support.processes import ROLANDIC
from tests.support.writers import write_raw

# Each command line, and a part of the cause that it must print.
MISTAKES = {
    "train empty.edf -o old.rolandic": "is empty",
    "train text.edf -o old.rolandic": "cannot be read as EDF",
    "train absent.edf -o old.rolandic": "does not exist",
    "train old.rolandic -o old.rolandic": "not in a format",
    "train baseline.edf -o old.rolandic": "no cues",
    "train run.edf --channels C3,Q9 -o old.rolandic": "no usable channel Q9",
    "train run.edf --classes left,feet -o old.rolandic": "class feet",
    "train run.edf run.edf -o old.rolandic": "the same recording",
    "train run.edf --recipe magic -o old.rolandic": "no recipe 'magic'",
    "train run.edf --set windows=2 -o old.rolandic": "unknown field `windows`",
    "train run.edf --bands 8-90 -o old.rolandic": "cannot hold",
    "train run.edf --unit furlong -o old.rolandic": "not a unit",
    "train run.edf --config text.edf -o old.rolandic": "not valid TOML",
    "train run.edf --eog-regression -o old.rolandic": "needs EOG channels",
    "train run.edf --channels FC1,CPz --bands 60-70 --min-accuracy 0.99 -o old.rolandic": "below --min-accuracy",
    "train run.edf -o baseline.edf": "is not a model",
    "train --dataset physionet --subjects 110 -o old.rolandic": "cannot use '110'",
    "train -o old.rolandic": "either files or a dataset",
    "predict damaged.rolandic run.edf": "damaged",
    "train baseline.edf --idle run.edf -o old.rolandic": "is not idle",
    "train run.edf --classes left -o old.rolandic": "2 to 32 classes",
    "evaluate run.edf --idle baseline.edf": "serve only commands",
    "predict old.rolandic run.edf --channels C3": "no usable channel",
    "evaluate run.edf --protocol luck": "no protocol",
    "replay run.edf --speed 0": "--speed cannot be",
    "replay run.edf --drop 2": "out of range",
    "record -o taken.vhdr": "never overwritten",
    "listen --broker http://127.0.0.1": "http://, which is not supported",
    "serve": "either a model or --config",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory, run, model_file):
    """A folder with the files that the mistaken commands name."""
    folder = tmp_path_factory.mktemp("mistakes")
    model = model_file.read_bytes()
    contents = {
        "empty.edf": b"",
        "text.edf": b"some text" * 99,
        "taken.eeg": b"1234",
        "old.rolandic": model,
        "damaged.rolandic": model[:5000],
    }
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    write_raw(run, folder / "run.edf")
    write_raw(replace(run, cues=()), folder / "baseline.edf")
    return folder


@pytest.mark.parametrize("command", MISTAKES)
def test_a_mistake(cli, folder, monkeypatch, command):
    monkeypatch.chdir(folder)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    cause, remedy = cli(*command.split(), code=2).err.splitlines()[-2:]
    assert cause.startswith("error: ")
    assert MISTAKES[command] in cause
    assert remedy
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("serve damaged.rolandic --broker-port {}", "damaged"),
        ("serve old.rolandic --broker-port {}", "already in use"),
        ("serve old.rolandic --broker-port 0 --metrics-port {}", "already in use"),
        ("dashboard --no-browser --port {0} --broker 127.0.0.1:{0}", "already in use"),
    ],
)
def test_a_server_that_cannot_start(folder, command, cause):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        arguments = command.format(taken.getsockname()[1]).split()
        done = subprocess.run([*ROLANDIC, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 2
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
