"""A new scale, a refitted cap, and signal that is not EEG."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from rolandic import Command, Decoder, Prediction, Trial, read_recording, train
from rolandic.decoder.engine import Engine
from rolandic.eeg.channels import SENSORIMOTOR
from rolandic.models.data.spans import intentions
from rolandic.models.training.commands.counting import CommandCount
from rolandic.recordings.playback import Playback, play
from rolandic.recordings.simulated import simulate
from tests.support.decisions import only, truths_of


@pytest.fixture(scope="module")
def long_run():
    return simulate(4, trials=16)


def assert_in_control(model, run, signal, start_s):
    """From then on every trial gives its command, and at most two more come."""
    commands = [each for each in only(Command, play(model, replace(run, signal=signal))) if each.time_s > start_s]
    count = CommandCount()
    meant = [each for each in intentions(run, 4) if each.onset_s > start_s]
    count.add([(each.time_s, each.label) for each in commands], meant, 0)
    assert count.hits == len(meant) >= len(commands) - 2


def settling_times_s(model, signal):
    engine = Engine(model, 160, learn=False)
    return [at / 160 for at in range(0, len(signal), 80) if engine.push(signal[at : at + 80]) and engine.is_settling]


@pytest.mark.parametrize("factor", [0.25, 0.5, 2, 4, 1e-6])
@pytest.mark.parametrize("start_s", [0, 57])
def test_commands_carry_on_within_seconds_of_a_new_scale(model, csp_model, long_run, factor, start_s):
    signal = long_run.signal.copy()
    signal[160 * start_s :] *= factor
    for each in (model, csp_model):
        assert_in_control(each, long_run, signal, start_s + 10)
    if start_s:
        settling = settling_times_s(model, signal)
        assert start_s <= settling[0] and settling[-1] < start_s + 5


def test_a_refitted_cap_is_settled_within_seconds(model, long_run):
    signal = long_run.signal.copy()
    signal[160 * 57 :] *= np.exp(np.random.default_rng(0).normal(0, 0.5, 21)).astype(np.float32)
    settling = settling_times_s(model, signal)
    assert settling[0] > 57 and settling[-1] < 72 and not settling_times_s(model, long_run.signal)
    assert_in_control(model, long_run, signal, 75)


def test_settling_does_not_hide_a_signal_that_is_then_lost(model, long_run):
    signal = long_run.signal[: 160 * 64].copy()
    engine = Engine(model, 160, learn=False)
    signal[160 * 57 :, 1::2] *= -1  # another pattern, at the same scale
    for second in np.split(signal, 64):
        if engine.push(second) and engine.is_settling:
            break
    assert engine.is_settling
    engine.push(np.full((800, 21), np.nan))
    assert not engine.is_settling


def test_a_burst_that_looks_like_a_new_scale_is_undone(model, long_run):
    signal = long_run.signal.copy()
    engine = Engine(model, 160, learn=False)
    signal[160 * 30 : 160 * 34] *= 2.2
    engine.push(signal[: 160 * 34])
    assert engine.gain < 0.6
    engine.push(signal[160 * 34 : 160 * 44])
    assert engine.gain == 1


def test_a_model_trained_on_pieces_under_a_second_takes_the_stream_as_it_comes(run):
    pieces = simulate(1)
    pieces.signal[np.arange(len(pieces.signal)) % 144 < 9] = np.nan
    model = train(pieces, "csp-lda", window_s=0.4)
    playback = Playback(model, run)
    assert [each.label for each in only(Trial, playback)] == truths_of(run)
    assert not model.manifest.signal.levels and not playback.warnings()


def white(random, shape):
    return random.normal(0, 25, shape)


def faint(random, shape):
    return random.normal(0, 3, shape)


def pink(random, shape):
    return lfilter([1], [1, -0.9], random.normal(0, 6, shape), axis=0)


def hum(random, shape):
    return 500 * np.sin(2 * np.pi * 50 * np.arange(shape[0]) / 160)[:, None] + random.normal(0, 8, shape)


def floating_reference(random, shape):
    return pink(random, (shape[0], 1)) + random.normal(0, 0.1, shape)


def partly_shared(random, shape):
    return random.normal(0, 8, (shape[0], 1)) + random.normal(0, 8, shape)


@pytest.mark.parametrize("noise", [white, faint, pink, hum, floating_reference, partly_shared])
@pytest.mark.parametrize("channels", [SENSORIMOTOR, ("FC3", "C3", "C4", "CP4")], ids=len)
def test_noise_gets_no_label_however_long_and_eeg_does_again(runs, long_run, noise, channels):
    model = train(runs, "csp-lda", channels=channels)
    eeg = long_run.keeping(channels).signal
    signal = np.concatenate([eeg[:3200], noise(np.random.default_rng(0), (160 * 200, len(channels))), eeg[3200:]])
    decisions = Decoder(model).push(signal)
    assert not [each for each in decisions if 28 < each.time_s < 220 and each.label]
    assert all(each.label for each in only(Prediction, decisions) if 226 < each.time_s < 260)


def test_noise_from_the_start_gets_no_label(model):
    assert not [each for each in Decoder(model).push(white(np.random.default_rng(0), (16000, 21))) if each.label]


@pytest.fixture(scope="module")
def subject_7(data):
    *training, test = (
        read_recording(data / f"physionet/S007/S007R{run:02}.edf", channels=SENSORIMOTOR) for run in (4, 8, 12)
    )
    return train(training), test


def first_sample_halved(signal):
    signal[:] = signal / 3 - 150_000
    signal[0] /= 2


def railed(signal):
    signal[3200:, 0] = 187_500


def louder(signal):
    signal *= 4


@pytest.mark.parametrize(
    ("damage", "warning"), [(first_sample_halved, "multiplied"), (railed, "FC5 at 20 s"), (louder, "multiplied by 0.2")]
)
def test_real_eeg_is_decoded_through_a_fault(subject_7, damage, warning):
    model, run = subject_7
    damage(signal := run.signal.copy())
    decisions = list(playback := Playback(model, replace(run, signal=signal)))
    assert sum(each.label == each.truth for each in only(Trial, decisions)) >= 14
    assert len(only(Command, decisions)) >= 0.65 * len(only(Command, play(model, run))) > 6
    assert warning in " ".join(playback.warnings())


def test_a_real_headset_taken_off_stops_within_two_seconds(subject_7):
    model, run = subject_7
    signal = np.concatenate([run.signal[:3200], white(np.random.default_rng(0), (16000, 21))])
    assert 19.5 < max(each.time_s for each in Decoder(model).push(signal) if each.label) < 22
