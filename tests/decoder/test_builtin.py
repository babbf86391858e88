"""The built-in model: what its file holds, how it fits itself to other montages, and how well it decodes."""

import zipfile
from pathlib import Path

import numpy as np
import pytest

from rolandic import Decoder, RolandicError, load_model, read_recording, train
from rolandic.decoder.model_file import model_path
from rolandic.recordings.simulated import simulate
from rolandic.service.config import make_config
from tests.support.decisions import trials_of
from tests.support.live import Device, has_label, serving, unique


def share_right(model, recordings):
    """Return the share of the cued trials that the model labels correctly."""
    trials = []
    for recording in recordings:
        trials += trials_of(model, recording)
    return np.mean([trial.label == trial.truth for trial in trials if trial.truth])


def test_it_is_small_and_credited_and_holds_no_signal():
    path = model_path(Path("builtin"))
    model = load_model("builtin")
    assert path.stat().st_size < 2e6
    assert "PhysioNet" in model.manifest.settings["credit"]
    assert len({file.name[:4] for file in model.manifest.training_data}) == 13
    with zipfile.ZipFile(path) as file:
        members = {name.partition(".")[0] for name in file.namelist()}
    weights = {"kernels", "spatial", "weights_0", "bias_0", "rest_weights", "rest_bias", "patterns"}
    assert members == {"manifest", "reference", "covariance"} | weights


@pytest.mark.parametrize(
    ("channels", "rate_hz"),
    [(("C4", "C3"), 125.0), (("Fz", "C3", "Cz", "C4", "Pz", "Oz"), 250.0), (("CP3", "C3", "F5", "C4", "CP4"), 1000.0)],
)
def test_it_fits_itself_to_the_electrodes_and_the_rate(channels, rate_hz):
    run = simulate(5, trials=12, rate_hz=rate_hz, channels=channels, weakening=0.8)
    assert share_right(load_model("builtin"), [run]) > 0.9
    assert Decoder(load_model("builtin"), channels=channels, rate_hz=rate_hz).push(run.signal[:2000])[-1].label


def test_one_side_is_not_enough():
    with pytest.raises(RolandicError, match=r"each motor cortex.*--channel-names"):
        Decoder(load_model("builtin"), channels=["C3", "CP3", "Cz"])


@pytest.mark.slow
def test_it_is_a_prior_for_a_few_electrodes():
    runs = [simulate(seed, trials=8, channels=("C3", "Cz", "C4", "Oz")) for seed in (1, 2)]
    assert share_right(train(runs[0], prior=load_model("builtin")), runs[1:]) > 0.8


def test_a_file_of_that_name_wins(model_file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = tmp_path / "lab.toml"
    config.write_text("[[decoder]]\nmodel = 'builtin'")
    assert load_model(make_config({}, config).decoder[0].model).manifest.recipe == "population"
    (tmp_path / "builtin").write_bytes(model_file.read_bytes())
    assert load_model(make_config({}, config).decoder[0].model).manifest.recipe == "tangent"
    assert load_model("builtin").manifest.recipe == "tangent"


@pytest.mark.slow
def test_it_is_served_to_three_electrodes_and_learns_beside_the_user(broker, subscriber, tmp_path):
    name = unique("few")
    run = simulate(5, trials=6, channels=("C3", "Cz", "C4"), weakening=0.8)
    with serving("builtin", "--stream", name, "--broker", broker.url, "--learn", cwd=tmp_path) as service:
        with Device(name, run):
            trials = subscriber.wait("trial", has_label, count=6)
        service.stop()
    assert sum(each["label"] == each["truth"] for each in trials) >= 5
    assert load_model(tmp_path / "builtin-learned.rolandic").channels == run.channels


@pytest.mark.slow
def test_it_decodes_an_openbci_user_with_no_training(data):
    options = {"classes": "2=left,3=right", "channel_names": "C3,C4,Cz,FC1,FC2,FC5,FC6,CP1,CP2,CP5,CP6"}
    runs = [read_recording(path, **options) for path in sorted(data.glob("imagery/xdf/run00[3-8].xdf"))]
    assert share_right(load_model("builtin"), runs) >= 0.72


@pytest.mark.slow
def test_a_recording_that_it_was_made_from_is_flagged(data, cli):
    file = next(data.glob("physionet/**/S007R04.edf"))
    outcome = cli("predict", "builtin", file, "--json")
    assert "training data" in outcome.err and outcome.json["trained_on"] == [file.name]
    assert "prior was trained on" in cli("evaluate", file, "--prior", "builtin", code=2).err
