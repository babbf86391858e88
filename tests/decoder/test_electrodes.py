"""Decoding and training with electrodes that are flat, railed, missing or absent."""

from dataclasses import replace

import numpy as np
import pytest

from rolandic import Command, Decoder, Prediction, RolandicError, Trial, load_model, train
from rolandic.eeg.channels import SENSORIMOTOR
from rolandic.models.data.spans import intentions
from rolandic.models.training.commands.counting import CommandCount
from rolandic.recordings.playback import Playback
from rolandic.recordings.simulated import simulate
from tests.decoder.test_model_file import SMALL
from tests.support.decisions import labels_of, odds, only, truths_of

pytestmark = pytest.mark.xdist_group("decoder-electrodes")

# This montage has only one electrode over each motor cortex.
EIGHT = ("Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2")


@pytest.fixture(scope="module")
def eight_channel_model():
    return train(simulate(1, channels=EIGHT))


@pytest.fixture(scope="module")
def model_without_prior(runs):
    return train(runs, builtin_prior=False)


def failing(run, names, value, span=np.s_[1600:]):
    """Return the run with the named electrodes stuck at a value, by default from 10 s on."""
    signal = run.signal.copy()
    signal[span, np.isin(run.channels, names)] = value
    return replace(run, signal=signal)


def played(model, recording):
    """Decode a recording, and return its decisions and its warnings as one text."""
    playback = Playback(model, recording)
    return list(playback), " ".join(playback.warnings())


@pytest.mark.parametrize("value", [0, 187_500, np.nan, np.inf])
@pytest.mark.parametrize("rate_hz", [160.0, pytest.param(250.0, marks=pytest.mark.slow)])
def test_it_carries_on_without_a_quarter_of_the_electrodes(model, model_without_prior, csp_model, value, rate_hz):
    run = simulate(3, trials=6, rate_hz=rate_hz)
    names = ["FC5", "C3", "Cz", "C4", "CP6"]
    # The default model's prior comes from real heads. It fits the simulated one less well, which costs commands here.
    for each, fewest_hits in ((model, 3), (model_without_prior, 4), (csp_model, 4)):
        decisions, warnings = played(each, failing(run, names, value))
        assert all(p.label for p in only(Prediction, decisions) if p.time_s > 13)
        assert [trial.label for trial in only(Trial, decisions)] == truths_of(run)
        assert all(f"{name} at " in warnings for name in names)
        count = CommandCount()
        count.add([(command.time_s, command.label) for command in only(Command, decisions)], intentions(run, 4), 0.0)
        assert count.hits >= fewest_hits
        assert count.wrong == 0


def test_an_absent_channel_is_like_a_dead_one(model, run):
    kept = [name for name in SENSORIMOTOR if name not in ("C3", "FC4")]
    absent = Decoder(model, channels=kept).push(run.keeping(kept).signal)
    assert absent == Decoder(model).push(failing(run, ["C3", "FC4"], np.nan, np.s_[:]).signal)
    assert labels_of(model, run.keeping(kept)) == truths_of(run)
    with pytest.raises(RolandicError, match="no usable channel FC5, FC3"):
        Decoder(model, channels=SENSORIMOTOR[6:])
    with pytest.raises(RolandicError, match="no usable channel Cz"):
        Decoder(load_model(SMALL), channels=["C3", "C4"])


@pytest.mark.parametrize("value", [187_500, np.nan])
def test_an_electrode_is_taken_back_without_a_break(csp_model, run, value):
    damaged = failing(run, ["C3"], value, np.s_[1600:3200])
    clean = only(Prediction, Decoder(csp_model).push(run.signal))
    mended = only(Prediction, Decoder(csp_model).push(damaged.signal))
    assert all(each.label for each in mended if each.time_s > 13)
    assert np.abs(odds(mended[140:190]) - odds(clean[140:190])).max() > 1e-3
    np.testing.assert_allclose(odds(mended[240:]), odds(clean[240:]), atol=1e-6)


@pytest.mark.parametrize("value", [0, np.nan])
def test_it_stops_and_says_why(model, eight_channel_model, run, value):
    decisions, warnings = played(model, failing(run, SENSORIMOTOR[:6], value))
    assert "more than a quarter of the 21 electrodes" in warnings
    assert not [each for each in decisions if each.time_s > 10.5 and each.label]

    run = simulate(2, channels=EIGHT, trials=6)
    assert labels_of(eight_channel_model, failing(run, ["Fp1", "O2"], value)) == truths_of(run)
    decisions, warnings = played(eight_channel_model, failing(run, ["C3"], value))
    assert "no electrode over the left motor cortex works" in warnings
    assert not [each for each in decisions if each.time_s > 10.5 and each.label]


@pytest.mark.slow
def test_training_uses_a_run_in_which_an_electrode_fails(runs):
    model = train([runs[0], failing(runs[1], ["C3"], 187_500, np.s_[3000:9000])])
    assert len(model.channels) == 21 and model.manifest.validation.accuracy > 0.9
