import numpy as np
import pytest

from rolandic import Command, Decoder, Prediction, Trial, read_recording, train
from rolandic.channels import SENSORIMOTOR
from rolandic.recordings.playback import play
from rolandic.recordings.simulated import SimulatedBrain, simulate
from tests.support.decisions import labels_of, odds, only, trials_of, truths_of

C3 = SENSORIMOTOR.index("C3")


def blink(piece):
    piece[:48] += 400 * np.hanning(48)[:, None]


def clench(piece):
    piece[:, :10] += np.random.default_rng(0).normal(0, 80, (len(piece), 10))


def pop(piece):
    piece[5, C3] += 3000


def flat(piece):
    piece[:, C3] = 0


def railed(piece):
    piece[:, C3] = 187_500


def lost(piece):
    piece[:] = np.nan


def overflow(piece):
    piece[3, 3] = np.inf


@pytest.mark.parametrize("damage", [blink, clench, pop, flat, railed, lost, overflow])
def test_an_artifact_gives_no_label_and_no_command(model, csp_model, damage):
    clean = SimulatedBrain(seed=5).next(160 * 40)
    damaged = clean.copy()
    damage(damaged[160 * 20 : 160 * 22])
    for each in (model, csp_model):
        decisions = Decoder(each).push(damaged)
        spoilt = [p for p in only(Prediction, decisions) if 20.3 < p.time_s < 22]
        assert {(p.label, p.quality == "ok") for p in spoilt} == {(None, False)}
        assert not [command for command in only(Command, decisions) if 20 < command.time_s < 27]
        recovered, unharmed = only(Prediction, decisions)[-50:], only(Prediction, Decoder(each).push(clean))[-50:]
        np.testing.assert_allclose(odds(recovered), odds(unharmed), atol=0.15)


def test_a_bad_window_does_not_move_the_running_mean(model, run):
    endings = []
    for size in (1e3, 1e5):
        signal = run.signal.copy()
        signal[3205, C3] += size
        signal[3206:3400] = np.nan  # so that both sizes spoil the same windows
        endings.append(only(Prediction, Decoder(model).push(signal))[-100:])
    assert endings[0] == endings[1]


def test_a_trial_is_decided_from_its_good_windows(model, run):
    signal, (first, second, *_) = run.signal.copy(), map(run.sample_of, run.trials())
    pop(signal[first + 560 :])
    lost(signal[second + 320 : second + 340])
    trials = trials_of(model, run, signal)
    assert (trials[0].label, trials[0].quality) == (truths_of(run)[0], "ok")
    assert (trials[1].label, trials[1].quality) == (None, "gap")


def test_the_gate_adapts_to_a_noisy_person(model, run):
    noisy = run.signal + np.random.default_rng(0).normal(0, 40, (len(run.signal), 1))
    assert labels_of(model, run, noisy).count(None) == 0


def test_the_gate_finds_real_blinks_and_clenches(data):
    recording = read_recording(min((data / "formats/openbci").glob("*.txt")))
    model = train([simulate(1, rate_hz=250.0, channels=recording.channels)], "csp-lda")
    predictions = only(Prediction, play(model, recording))
    clenches, blinks, sitting_still = (
        {p.quality for p in predictions if start_s < p.time_s < end_s}
        for start_s, end_s in ((82.8, 85), (16, 18), (28, 75))
    )
    assert clenches == blinks == {"artifact"}
    assert sitting_still == {"ok"}


def test_each_intention_gives_one_command_and_rest_gives_none(model):
    brain, plan = (
        SimulatedBrain(seed=8),
        ["rest"] * 4 + ["left", "rest", "rest", "right", "rest", "rest", "left", "rest"],
    )
    commands = only(Command, Decoder(model).push(np.concatenate([brain.next(160 * 6, each) for each in plan])))
    assert [(each.label, plan[int(each.time_s // 6)]) for each in commands] == [
        (name, name) for name in ("left", "right", "left")
    ]


def test_a_lower_rate_of_false_commands_gives_a_higher_threshold():
    weak = [simulate(seed, weakening=0.3) for seed in (1, 2, 3)]
    strict, lax = (train(weak, "csp-logreg", false_commands_per_minute=rate).manifest.commands for rate in (0, 20))
    assert strict.false_per_minute == 0 < lax.false_per_minute <= 20
    assert strict.threshold > lax.threshold


def test_probabilities_stay_modest_where_there_is_nothing_to_learn():
    model = train([simulate(seed, weakening=0) for seed in (1, 2, 3)])
    assert odds(trials_of(model, simulate(4, weakening=0))).max(axis=1).mean() < 0.65


def test_learning_comes_after_each_decision_and_improves_a_poor_model():
    poor, run = train([simulate(seed, weakening=0) for seed in (5, 6)]), simulate(4, trials=40)
    fixed, learning = (only(Trial, play(poor, run, learn)) for learn in (False, True))
    assert learning[0] == fixed[0]
    assert sum(t.label == t.truth for t in learning[-20:]) >= 18 > sum(t.label == t.truth for t in fixed[-20:])
