"""What the decoder does when the scale changes, the cap is refitted, or the signal is not EEG."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from rolandic import Command, Decoder, Prediction, Trial, read_recording, train
from rolandic.decoder.engine import Engine
from rolandic.eeg.channels import SENSORIMOTOR
from rolandic.models.data.spans import intentions
from rolandic.recordings.playback import Playback, play
from rolandic.recordings.simulated import simulate
from tests.support.decisions import only, truths_of

pytestmark = pytest.mark.xdist_group("decoder-changed-signal")


@pytest.fixture(scope="module")
def long_run():
    """A simulated run of 132 s, with a trial every 8 s."""
    return simulate(4, trials=16)


def assert_in_control(model, run, signal, start_s, most_repeats=0):
    """Check that from ``start_s`` on every trial gives its own command, and that no other command comes.

    ``most_repeats`` is how often in all a trial may send its command again.
    """
    decisions = play(model, replace(run, signal=signal))
    commands = [each for each in only(Command, decisions) if each.time_s > start_s]
    trials = [each for each in intentions(run, 4) if each.onset_s > start_s]
    in_trials = 0
    for trial in trials:
        labels = [each.label for each in commands if trial.first_s < each.time_s <= trial.last_s]
        assert set(labels) == {trial.truth}
        in_trials += len(labels)
    assert len(commands) == in_trials
    assert len(commands) - len(trials) <= most_repeats


def settling_times_s(model, signal):
    """Return the start of each half second after which the engine holds back commands to settle."""
    engine = Engine(model, 160, learn=False)
    times_s = []
    for start in range(0, len(signal), 80):
        decisions = engine.push(signal[start : start + 80])
        if decisions and engine.is_settling:
            times_s.append(start / 160)
    return times_s


def slow(*values):
    """Return a case that only the whole suite runs."""
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("start_s", "factor"),
    [
        (0, 0.25),
        (57, 4),
        *(slow(0, factor) for factor in (0.5, 2, 4, 1e-6)),
        *(slow(57, factor) for factor in (0.25, 0.5, 2, 1e-6)),
    ],
)
def test_commands_carry_on_within_seconds_of_a_new_scale(model, csp_model, long_run, factor, start_s):
    signal = long_run.signal.copy()
    signal[160 * start_s :] *= factor
    assert_in_control(csp_model, long_run, signal, start_s + 10)
    # After a change in mid-stream, the tangent model's evidence can dip once within a trial, which rearms the trigger.
    assert_in_control(model, long_run, signal, start_s + 10, most_repeats=1 if start_s else 0)
    if start_s:
        settling = settling_times_s(model, signal)
        assert start_s <= settling[0] and settling[-1] < start_s + 5


def test_a_refitted_cap_is_settled_within_seconds(model, long_run):
    signal = long_run.signal.copy()
    signal[160 * 57 :] *= np.exp(np.random.default_rng(0).normal(0, 0.5, 21)).astype(np.float32)
    settling = settling_times_s(model, signal)
    assert settling[0] > 57 and settling[-1] < 72
    assert not settling_times_s(model, long_run.signal)
    # As after a change of scale, one trial may send its command twice.
    assert_in_control(model, long_run, signal, 75, most_repeats=1)


def test_settling_does_not_hide_a_signal_that_is_then_lost(model, long_run):
    signal = long_run.signal[: 160 * 64].copy()
    engine = Engine(model, 160, learn=False)
    signal[160 * 57 :, 1::2] *= -1  # This changes the covariance but not the scale.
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


# These are kinds of noise that an amplifier gives when the headset is off.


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


@pytest.fixture(scope="module")
def four_channel_model(runs):
    return train(runs, "csp-lda", channels=("FC3", "C3", "C4", "CP4"))


@pytest.mark.parametrize("noise", [slow(white), slow(faint), pink, slow(hum), floating_reference, partly_shared])
@pytest.mark.parametrize("model_name", ["csp_model", slow("four_channel_model")])
def test_noise_gets_no_label_however_long_and_eeg_does_again(request, long_run, noise, model_name):
    model = request.getfixturevalue(model_name)
    eeg = long_run.keeping(model.channels).signal
    headset_off = noise(np.random.default_rng(0), (160 * 200, len(model.channels)))
    signal = np.concatenate([eeg[:3200], headset_off, eeg[3200:]])
    decisions = Decoder(model).push(signal)
    assert not [each for each in decisions if 28 < each.time_s < 220 and each.label]
    assert all(each.label for each in only(Prediction, decisions) if 226 < each.time_s < 260)


def test_noise_from_the_start_gets_no_label(model):
    assert not [each for each in Decoder(model).push(white(np.random.default_rng(0), (16000, 21))) if each.label]


@pytest.fixture(scope="module")
def subject_7(data):
    """A model of PhysioNet's subject 7, and a run that it was not trained on."""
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
@pytest.mark.slow
def test_real_eeg_is_decoded_through_a_fault(subject_7, damage, warning):
    model, run = subject_7
    signal = run.signal.copy()
    damage(signal)
    playback = Playback(model, replace(run, signal=signal))
    decisions = list(playback)
    assert sum(each.label == each.truth for each in only(Trial, decisions)) >= 14
    assert len(only(Command, decisions)) >= 0.65 * len(only(Command, play(model, run))) > 6
    assert warning in " ".join(playback.warnings())


@pytest.mark.slow
def test_a_real_headset_taken_off_stops_within_two_seconds(subject_7):
    model, run = subject_7
    signal = np.concatenate([run.signal[:3200], white(np.random.default_rng(0), (16000, 21))])
    assert 19.5 < max(each.time_s for each in Decoder(model).push(signal) if each.label) < 22
