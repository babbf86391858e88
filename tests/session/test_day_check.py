"""The result of the day's check, on simulated recordings."""

from dataclasses import replace

import pytest

from rolandic import train
from rolandic.eeg.channels import mirror_electrode
from rolandic.recordings.simulated import simulate
from rolandic.session.day_check.judging import judge_day
from tests.decoder.test_placement import SWAP, rewired


@pytest.fixture(scope="module")
def check():
    return simulate(5, trials=8)


def test_a_day_like_the_calibration_is_ready(model, check):
    result = judge_day(model, check)
    assert (result.outcome, result.advice, result.score.trials) == ("ready", [], 8)


def test_dead_and_noisy_electrodes_are_named(model, check):
    signal = check.signal.copy()
    signal[:, check.channels.index("C3")] = 0
    signal[:, check.channels.index("CP4")] *= 30
    result = judge_day(model, replace(check, signal=signal))
    assert result.outcome == "electrodes"
    assert [line.partition(".")[0] for line in result.advice] == ["No signal from C3", "Much noise on CP4"]


def test_swapped_leads_are_named(model, check):
    result = judge_day(model, rewired(check, SWAP))
    assert result.outcome == "swapped"
    assert "C3 and C4" in result.meaning


def test_the_trials_show_a_mirrored_cap_on_a_head_that_is_symmetric(model, check):
    result = judge_day(model, rewired(check, mirror_electrode))
    assert (result.outcome, result.placement) == ("swapped", None)


def test_imagery_that_no_longer_shows_needs_a_calibration(model):
    assert judge_day(model, simulate(5, trials=8, weakening=0)).outcome == "calibrate"


def test_sides_that_have_gone_leave_a_switch(model):
    both_hands = simulate(5, trials=8, classes=("hands",), weakening=0.9)
    sides = iter(["left", "right"] * 4)
    cues = tuple(replace(cue, marker=next(sides)) if cue.marker == "hands" else cue for cue in both_hands.cues)
    result = judge_day(
        model, replace(both_hands, cues=cues, classes={name: name for name in ("left", "right", "rest")})
    )
    assert result.outcome in ("calibrate", "unsure")
    assert "--switch" in result.advice[0]


def test_a_model_that_never_had_control_cannot_tell():
    few = {"channels": ("C3", "Cz", "C4", "CP3", "CP4"), "weakening": 0}
    result = judge_day(train([simulate(1, trials=12, **few)], "csp-lda"), simulate(5, trials=8, **few))
    assert (result.outcome, result.title) == ("unsure", "So few trials cannot tell")
