"""The commands that work on files (`predict`, `train`, `inspect` and `plot`), and the library's example."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import matplotlib.image
import pytest

from rolandic.recordings.recording import Cue
from tests.support.decisions import truths_of
from tests.support.writers import write_raw

ROOT = Path(__file__).parents[2]


def test_predict_lists_trials_and_commands(cli, model_file, run, run_file):
    outcome = cli("predict", model_file, run_file, "--json")
    trials = outcome.json["trials"]
    commands = outcome.json["commands"]
    decided = [(trial["onset"], trial["truth"], trial["label"]) for trial in trials]
    assert decided == [(cue.onset_s, cue.marker, cue.marker) for cue in run.trials()]
    assert [command["label"] for command in commands] == truths_of(run)
    assert (outcome.json["accuracy"], outcome.err) == (1.0, "")
    assert "accuracy 1.000 (6 of 6 trials)" in cli("predict", model_file, run_file).out


def test_a_model_remembers_its_options_and_its_training_data(cli, run, tmp_path):
    codes = {"left": "2", "right": "3", "rest": "1"}
    numbered = tuple(replace(cue, marker=codes[cue.marker]) for cue in run.cues)
    nameless = replace(run, cues=numbered, channels=tuple(f"Ch{number}" for number in range(21)))
    path = write_raw(nameless, tmp_path / "a.edf")
    model = tmp_path / "m.rolandic"
    cli("train", path, "--classes", "2=left,3=right", "--channel-names", ",".join(run.channels[:14]), "-o", model)
    outcome = cli("predict", model, path, "--json")
    assert [trial["truth"] for trial in outcome.json["trials"]] == truths_of(run)
    assert "was in the model's training data" in outcome.err


def test_markers_cannot_steer_the_terminal(cli, run, tmp_path):
    path = write_raw(replace(run, cues=(Cue(1.0, "\x1b[2Jgone"),)), tmp_path / "a_raw.fif")
    assert r"\x1b[2Jgone" in cli("inspect", path).out


def test_plot_draws_a_recording_and_a_model(cli, run_file, tmp_path):
    cli("plot", run_file, "-o", tmp_path)
    cli("plot", ROOT / "tests/fixtures/format-1-csp-mlp.rolandic", "-o", tmp_path)
    kinds = ["traces", "spectra", "band-power", "scalp-map", "erd-ers", "patterns", "features", "training-curves"]
    for kind in kinds:
        (path,) = tmp_path.glob(f"*-{kind}.png")
        colours = matplotlib.image.imread(path)[..., :3]
        assert colours.std() > 0.05, f"{path.name} is blank"


@pytest.mark.filterwarnings("ignore")
def test_plot_opens_mnes_browser(cli, run, run_file, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setenv("MNE_BROWSER_BACKEND", "matplotlib")
    matplotlib.use("agg")
    from matplotlib import pyplot

    cli("plot", run_file, "--interactive")
    assert tuple(pyplot.gcf().mne.ch_names) == run.channels
    pyplot.close("all")


def test_the_library_example(model_file, run, run_file):
    command = [sys.executable, ROOT / "examples/decoder.py", model_file, run_file]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    reported = [line.split("trial ")[1] for line in lines if "trial" in line]
    assert reported == [f"{truth}, truly {truth}" for truth in truths_of(run)]


def test_inspect_describes_a_model(cli, model, model_file, run_file):
    said = cli("inspect", model_file, run_file).out
    accuracy = f"{model.manifest.validation.accuracy:.3f} on 24 trials"
    for part in ("simulated EEG", "tangent", "left, right", "21 at 160 Hz", accuracy, "simulated-1, simulated-2"):
        assert part in said
    assert run_file.name in said
    found = cli("inspect", "builtin", "--json").json
    assert (found["name"], found["recipe"], len(found["training_data"])) == ("builtin", "population", 78)
