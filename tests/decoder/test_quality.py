"""The artifact gate: which windows get no label, and how its limits adapt."""

from dataclasses import replace

import numpy as np
import pytest

from rolandic import Command, Decoder, Prediction, read_recording, train
from rolandic.eeg.channels import SENSORIMOTOR
from rolandic.recordings.playback import play
from rolandic.recordings.simulated import SimulatedBrain, simulate
from tests.support.decisions import labels_of, odds, only, trials_of, truths_of
from tests.support.writers import write_raw

C3 = SENSORIMOTOR.index("C3")


# Each of these damages a piece of signal in place.


def blink(piece):
    piece[:48] += 400 * np.hanning(48)[:, None]


def clench(piece):
    piece[:, :10] += np.random.default_rng(0).normal(0, 80, (len(piece), 10))


def pop(piece):
    piece[5, C3] += 3000


# A flat or railed piece needs over a quarter of the electrodes, because fewer are predicted from the others.
def flat(piece):
    piece[:, :10] = 0


def railed(piece):
    piece[:, :10] = 187_500


def lost(piece):
    piece[:] = np.nan


def overflow(piece):
    piece[3] = np.inf


@pytest.fixture(scope="module")
def resting(model, csp_model):
    """Forty seconds of clean rest, and each model with its last 50 predictions for it."""
    clean = SimulatedBrain(seed=5).next(160 * 40)
    return clean, [(each, only(Prediction, Decoder(each).push(clean))[-50:]) for each in (model, csp_model)]


@pytest.mark.parametrize(
    ("damage", "spoilt_until_s"),
    # A window lasts 1 s, so labels return about that long after the damage ends, or later if the filters ring.
    [(blink, 21.5), (clench, 23.3), (pop, 21.4), (flat, 22.9), (railed, 23.6), (lost, 22.9), (overflow, 21.0)],
)
def test_an_artifact_gives_no_label_and_no_command(resting, damage, spoilt_until_s):
    clean, endings = resting
    damaged = clean.copy()
    damage(damaged[160 * 20 : 160 * 22])
    for model, unharmed in endings:
        decisions = Decoder(model).push(damaged)
        spoilt = [p for p in only(Prediction, decisions) if 20.3 < p.time_s < spoilt_until_s]
        assert {(p.label, p.quality == "ok") for p in spoilt} == {(None, False)}
        assert not [command for command in only(Command, decisions) if 20 < command.time_s < 27]
        recovered = only(Prediction, decisions)[-50:]
        np.testing.assert_allclose(odds(recovered), odds(unharmed), atol=0.15)


def test_a_bad_window_does_not_move_the_running_mean(model, run):
    endings = []
    for size in (1e3, 1e5):
        signal = run.signal.copy()
        signal[3205, C3] += size
        signal[3206:3400] = np.nan  # This gap makes both sizes spoil the same windows.
        endings.append(only(Prediction, Decoder(model).push(signal))[-100:])
    assert endings[0] == endings[1]


def test_a_trial_is_decided_from_its_good_windows(model, run):
    signal = run.signal.copy()
    first, second, *_ = map(run.sample_of, run.trials())
    pop(signal[first + 560 :])
    # A trial is longer than a window, so it takes a gap in every window, too long to fill, to leave it no label.
    for start in range(second + 80, second + 640, 100):
        lost(signal[start : start + 9])
    trials = trials_of(model, run, signal)
    assert (trials[0].label, trials[0].quality) == (truths_of(run)[0], "ok")
    assert (trials[1].label, trials[1].quality) == (None, "gap")


def test_the_gate_adapts_to_a_noisy_person(model, run):
    noisy = run.signal + np.random.default_rng(0).normal(0, 40, (len(run.signal), 1))
    assert labels_of(model, run, noisy).count(None) == 0


@pytest.mark.slow
def test_the_gate_finds_real_blinks_and_clenches(data):
    recording = read_recording(min((data / "formats/openbci").glob("*.txt")))
    model = train([simulate(1, rate_hz=250.0, channels=recording.channels)], "csp-lda")
    predictions = only(Prediction, play(model, recording))

    def qualities(start_s, end_s):
        return {p.quality for p in predictions if start_s < p.time_s < end_s}

    clenches = qualities(82.8, 85)
    blinks = qualities(16, 17.7)  # The window of 1 s has left the last of these blinks behind by 17.8 s.
    sitting_still = qualities(28, 75)
    assert clenches == blinks == {"artifact"}
    assert sitting_still == {"ok"}


def test_a_first_sample_at_half_the_offset_sets_no_limit(model, csp_model, run):
    signal = run.signal / 3 - 150_000
    signal[0] /= 2
    for each in (model, csp_model):
        assert labels_of(each, run, signal) == truths_of(run)
        predictions = only(Prediction, Decoder(each).push(signal))
        assert predictions[0].label is None and all(p.label for p in predictions if p.time_s > 5)
    assert train([replace(run, signal=signal)]).manifest.validation.accuracy > 0.8


@pytest.mark.parametrize("channels", [np.s_[:], np.s_[C3], np.s_[:11]])
@pytest.mark.parametrize("start_s", [0, pytest.param(10, marks=pytest.mark.slow)])
def test_no_transient_sets_the_limits_for_good(model, channels, start_s):
    signal = SimulatedBrain(seed=5).next(160 * 130)
    burst = signal[160 * start_s : 160 * (start_s + 40), channels]
    burst += np.random.default_rng(0).normal(0, 1e6, burst.shape)
    blink(signal[160 * 125 :])
    predictions = only(Prediction, Decoder(model).push(signal))
    assert {p.quality for p in predictions if start_s + 50 < p.time_s < 125} == {"ok"}
    assert {p.quality for p in predictions if 125.3 < p.time_s < 126} == {"artifact"}


def test_a_run_with_no_good_window_is_named(cli, run, run_file, tmp_path):
    broken = simulate(9, trials=6)
    broken.signal[np.arange(len(broken.signal)) % 100 < 9] = np.nan
    path = write_raw(broken, tmp_path / "broken_raw.fif")
    assert "no good window in broken_raw.fif" in cli("train", path, "-o", tmp_path / "m.rolandic", code=2).err
    assert "no good window: broken_raw.fif" in cli("train", path, run_file, "-o", tmp_path / "m.rolandic").err
