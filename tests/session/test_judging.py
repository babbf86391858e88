"""The verdict, the signal tests, the referee and retraining, without a browser."""

from dataclasses import replace

import numpy as np
import pytest

from rolandic import RolandicError, read_recording, train
from rolandic.eeg.channels import SENSORIMOTOR
from rolandic.eeg.column_layout import lay_out
from rolandic.eeg.source_options import Clues, Declared, SourceOptions
from rolandic.models.recipes.table import choose_recipe
from rolandic.models.training.commands.counting import CommandCount
from rolandic.models.training.commands.mode_selection import Candidate, beats_luck, choose
from rolandic.recordings.formats.brainvision_writer import BrainVisionWriter
from rolandic.recordings.simulated import SimulatedBrain, simulate
from rolandic.session.checkup.electrode_names import channel_names
from rolandic.session.checkup.signal_tests import PHASES, judge_tests
from rolandic.session.personal_model import fit_person, read_own
from rolandic.session.practice.referee import Referee
from rolandic.session.practice.retraining import is_clear_lead, retrain
from rolandic.session.verdict import judge
from tests.support.writers import write_raw


def test_choosing_among_equals_does_not_inflate_the_score():
    random = np.random.default_rng(0)
    best = []
    told = []
    for _ in range(300):
        hits = random.random((3, 20)) < 0.4
        best.append(hits.sum(axis=1).max() / 20)
        counts = [[CommandCount(1, hit_delays_s=[2.0] * int(hit)) for hit in each] for each in hits]
        told.append(choose([Candidate(each, 1) for each in counts])[1].net_share)
    assert np.mean(best) > 0.47
    assert np.mean(told) == pytest.approx(0.4, abs=0.025)


def test_separate_commands_that_never_come_lose_to_any_working_switch():
    silent = [CommandCount(1)] * 20
    weak_switch = [CommandCount(1, hit_delays_s=[2.0] * (number % 4 == 0)) for number in range(20)]
    assert choose([Candidate(silent, 2), Candidate(weak_switch, 1)])[0] == 1
    assert choose([Candidate(weak_switch, 1), Candidate(weak_switch, 2)])[0] == 1


def test_hits_among_many_false_commands_are_luck():
    count = CommandCount(20, rest_s=70.0, hit_delays_s=[2.0] * 10, trial_s=20 * 4.7)
    assert beats_luck(count, 1) and not beats_luck(replace(count, false=10), 1)
    assert not beats_luck(replace(count, trial_s=20 * 40.0), 1)


def test_the_feet_win_where_only_they_work():
    hands = fit_person([simulate(1, trials=16, weakening=0)], [], choose_recipe({}))
    feet = fit_person([simulate(2, trials=12, classes=["feet"], weakening=0.9)], [], choose_recipe({"switch": True}))
    assert judge([hands], may_choose=True)[1].level == "chance"
    model, verdict = judge([hands, feet], may_choose=True)
    assert (model.manifest.actions, verdict.title) == (("feet",), "You control a switch")
    counted = (verdict.score.hits - verdict.score.false) / verdict.score.trials
    assert verdict.expected_range[0] < verdict.expected_net_share == pytest.approx(0.8 * counted)
    assert f"expect about {round(8 * counted)} of 10" in verdict.outlook


def test_classes_that_were_asked_for_are_kept_and_the_switch_is_only_advised():
    run = simulate(1, trials=20, classes=["hands"], weakening=0.9)
    sides = iter(np.random.default_rng(0).permutation(["left", "right"] * 10).tolist())
    cues = tuple(replace(cue, marker=next(sides)) if cue.marker == "hands" else cue for cue in run.cues)
    names = {name: name for name in ("left", "right", "rest")}
    training = fit_person([replace(run, cues=cues, classes=names)], [], choose_recipe({}))
    assert judge([training], may_choose=True)[0].manifest.command_names == ("switch",)
    model, verdict = judge([training], may_choose=False)
    assert model.manifest.command_names == ("left", "right") and verdict.level == "chance"
    assert "--switch" in verdict.advice[0]


@pytest.mark.parametrize(
    ("responses", "seen"),
    [({}, [False, False]), ({"fists": "hands"}, [False, True]), ({"eyes-closed": "eyes-closed"}, [True, False])],
)
def test_the_signal_tests_see_what_is_there_despite_lost_packets(responses, seen):
    brain = SimulatedBrain(seed=1, weakening=0.8)
    pieces = {}
    for marker, seconds in PHASES:
        piece = brain.next(round(160 * seconds), responses.get(marker, "rest")) + 5e4
        piece[100] = np.nan
        pieces.setdefault(marker, []).append(piece)
    assert [each.is_seen for each in judge_tests(pieces, SENSORIMOTOR, 160.0)] == seen
    pieces["fists"] = [np.full((600, 21), np.nan)]
    assert "was lost" in judge_tests(pieces, SENSORIMOTOR, 160.0)[0].text


def test_names_from_the_page_pass_over_triggers_and_sensors():
    labels = ("Trig1", "Ch1", "Accelerometer X", "Ch2", "EOG1", "Ch3", "Counter")
    names = channel_names("C3,Ch2,C4", lay_out(labels))
    layout = SourceOptions(channel_names=tuple(names)).settle(Declared(labels), Clues())[1]
    assert (layout.eeg, layout.eog, layout.triggers) == ({"C3": 1, "Ch2": 3, "C4": 5}, {"EOG1": 4}, {"Trig1": 0})
    for wrong in ("C3,C3,C4", "C3"):
        with pytest.raises(RolandicError):
            channel_names(wrong, lay_out(labels))


def test_the_referee_counts_first_commands_and_nothing_in_a_pause():
    referee = Referee(("left", "right"), imagery_s=4.0)
    script = (
        "0 rest, 2 left, 6 rest, 10 right, 14 rest, 18 left, 22 rest, 25 pause, 100 hush, 112 rest, 113 hush, 125 pause"
    )
    for time_s, marker in map(str.split, script.split(",")):
        referee.mark(float(time_s), marker)
    for command in [
        (4.5, "left"),
        (4.5, "left"),
        (11, "left"),
        (13, "right"),
        (18.1, "left"),
        (50, "left"),
        (120, "left"),
    ]:
        referee.command(*command)
    assert referee.outcomes() == ["hit", "wrong", "missed", "still", "stirred"]
    count = referee.count(200.0)
    assert (count.trials, count.hit_delays_s, count.wrong, count.false) == (3, [2.5], 1, 2)
    assert count.rest_s == pytest.approx(50 - 3 * 4.7)


def written(run, path):
    """Save a recording as a session would, and return its path."""
    writer = BrainVisionWriter(path, run.channels, ["µV"] * len(run.channels), run.rate_hz, simulated=True)
    writer.write_samples(run.signal)
    for cue in run.cues:
        writer.write_marker(run.sample_of(cue), cue.marker)
    writer.close()
    return path


@pytest.mark.parametrize(("calibrated", "practised", "improves"), [(0.0, 0.9, True), (0.9, 0.9, False)])
def test_retraining_replaces_only_a_model_that_it_beats(tmp_path, calibrated, practised, improves):
    few = {"channels": ("C3", "Cz", "C4", "CP3", "CP4")}
    cued = written(simulate(1, trials=12, weakening=calibrated, **few), tmp_path / "me.vhdr")
    idle = written(replace(simulate(2, trials=4, weakening=0, **few), cues=()), tmp_path / "me-idle.vhdr")
    session = written(simulate(3, trials=12, weakening=practised, **few), tmp_path / "session-001.vhdr")
    model = train(read_own([cued], ("left", "right")), idle=read_own([idle]))
    found = retrain(model, [session], tmp_path)
    assert (found.old.trials, found.new.trials, found.model is not None) == (12, 12, improves)
    if found.model:
        assert {each.name for each in found.model.manifest.training_data} == {cued.name, idle.name, session.name}
        with pytest.raises(RolandicError, match="too few new trials"):
            retrain(found.model, [session], tmp_path)


def test_retraining_uses_files_of_any_format_and_names_those_that_it_lacks(tmp_path):
    few = {"channels": ("C3", "Cz", "C4", "CP3", "CP4"), "trials": 8}
    (tmp_path / "elsewhere").mkdir()
    paths = [tmp_path / "beside_raw.fif", tmp_path / "elsewhere/moved_raw.fif"]
    model = train(
        [read_recording(write_raw(simulate(seed, **few), path)) for seed, path in enumerate(paths)], "csp-lda"
    )
    found = retrain(model, [written(simulate(3, **few), tmp_path / "session-001.vhdr")], tmp_path)
    assert (found.trained_on, found.trials) == (["beside_raw.fif", "session-001.vhdr"], 16)
    assert found.missing == ["moved_raw.fif"]


@pytest.mark.parametrize(
    ("wins", "losses", "is_clear"),
    [(0, 0, False), (1, 0, False), (4, 0, False), (5, 0, True), (6, 2, False), (9, 2, True)],
)
def test_a_lead_must_be_more_than_noise(wins, losses, is_clear):
    new = [1] * wins + [0] * losses + [1]
    old = [0] * wins + [1] * losses + [1]
    assert is_clear_lead(new, old) == is_clear


def test_many_small_wins_do_not_outweigh_a_burst_of_false_commands():
    assert not is_clear_lead([1] * 9 + [-10], [0] * 10)
