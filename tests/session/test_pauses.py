"""What counts as rest in a session's recording: neither a pause, nor the end of a long trial."""

from dataclasses import replace

import numpy as np
import pytest

from rolandic.models.data.spans import intentions, paused_spans_s
from rolandic.models.evaluation.online import OnlineTally
from rolandic.models.recipes.table import choose_recipe
from rolandic.models.training.splits import list_trials
from rolandic.recordings.recording import Cue
from rolandic.recordings.simulated import SimulatedBrain, simulate
from rolandic.session.personal_model import fit_person
from rolandic.session.verdict import judge

CHANNELS = ("FC3", "C3", "CP3", "Cz", "FC4", "C4", "CP4")
FIDGETING = [("pause", "left", 4), *[(None, doing, 4) for doing in ("rest", "right", "rest", "left") * 7]]


def session(imagery_s=4, pause=()):
    """Return a calibration of 12 trials with the page's markers, which state no durations, and a pause in the middle.

    Each step is a marker or None, what the person does, and for how many seconds.
    """
    half = [("rest", "rest", 3)]
    for side in ("left", "right") * 3:
        half += [("cross", "rest", 1), (side, side, imagery_s), ("rest", "rest", 4)]
    steps = [*half, *pause, *half, ("pause", "rest", 1)]
    brain = SimulatedBrain(channels=CHANNELS, seed=1, weakening=0.8)
    pieces = [brain.next(160 * seconds, doing) for _, doing, seconds in steps]
    onsets_s = np.cumsum([0, *map(len, pieces)]) / 160
    cues = tuple(Cue(float(onset_s), step[0]) for onset_s, step in zip(onsets_s, steps, strict=False) if step[0])
    return replace(simulate(trials=2, channels=CHANNELS), signal=np.concatenate(pieces), cues=cues)


def test_what_a_person_does_in_a_pause_changes_nothing():
    still = [(marker, "rest", seconds) for marker, _, seconds in FIDGETING]
    recording = session(pause=FIDGETING)
    fidgeting, resting = (fit_person([each], [], choose_recipe({})) for each in (recording, session(pause=still)))
    assert fidgeting.control.rule.threshold == resting.control.rule.threshold
    assert fidgeting.control.count.rest_s < 60
    assert judge([fidgeting], may_choose=True)[1].title == "You control left and right"

    tally = OnlineTally()
    tally.play(fidgeting.model, recording, list_trials([recording], 4.0))
    assert tally.cued.false <= 1 and tally.cued.rest_s < 60


def test_a_pause_lasts_until_the_next_marker_and_so_does_a_wait_for_the_first(run):
    trial = (Cue(30, "rest"), Cue(32, "cross"), Cue(33, "left"), Cue(37, "rest"))
    cues = (*trial, Cue(40, "pause"), Cue(41, "BAD_gap"), Cue(50, "rest"))
    assert paused_spans_s(replace(run, cues=cues)) == [(0, 30), (40, 50)]


def test_a_tab_that_is_closed_in_a_trial_ends_that_trial(run):
    recording = replace(run, cues=(Cue(0, "rest"), Cue(3, "cross"), Cue(4, "left"), Cue(6, "pause"), Cue(130, "rest")))
    assert paused_spans_s(recording) == [(6, 130)]
    assert intentions(recording, 4.0)[0].last_s == 7


def test_a_rest_long_after_a_cue_does_not_stretch_its_trial(run):
    recording = replace(run, cues=(Cue(12, "cross"), Cue(13, "right"), Cue(60, "rest")))
    assert intentions(recording, 4.0)[0].last_s == 18


def test_another_programs_pause_between_trials_stays_rest(run):
    cues = (Cue(9, "cross"), Cue(10, "left"), Cue(14, "pause"), Cue(18, "right"), Cue(22, "pause"))
    assert paused_spans_s(replace(run, cues=cues)) == []


def test_a_long_trial_lasts_until_its_rest():
    recording = session(imagery_s=10)
    assert [each.last_s - each.onset_s for each in intentions(recording, 5.0)] == pytest.approx([11] * 12)
    count = fit_person([recording], [], choose_recipe({"trial_end_s": 5.0})).control.count
    assert count.hits >= 11 and count.rest_s < 12 * 5
