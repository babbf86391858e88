"""Whole calibrations and games of simulated people, driven through the session logic with no browser."""

import asyncio
from functools import partial
from pathlib import Path

import mne
import pytest

from rolandic import load_model
from rolandic.models.recipes.table import choose_recipe
from rolandic.service.config import DecoderConfig
from rolandic.session.calibration import Calibration
from rolandic.session.protocol import Protocol, Task
from tests.session.scripted_person import ScriptedPerson

# The game shuffles its 12 targets without a seed, so the number of hits may vary. This many shows control.
MANY_HITS = 9


@pytest.fixture
def new_person(tmp_path, monkeypatch):
    """Makes the test's person, given the kind of wearer. The session's files go to the working directory."""
    monkeypatch.chdir(tmp_path)
    # A busy machine falls behind the fast signal, and the usual latency budget would then drop the commands.
    monkeypatch.setattr("rolandic.session.feedback.DecoderConfig", partial(DecoderConfig, budget=60))
    people = []

    def make(wearer):
        people.append(ScriptedPerson(runner, tmp_path, wearer))
        return people[-1]

    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        yield make
        for person in people:
            person.leave()


def start_calibration(person, trials=10, idle_s=30.0):
    """Begin as `rolandic calibrate -o me.rolandic` does, with a fixed order of cues."""
    protocol = Protocol(
        output=Path("me.rolandic"),
        recording=None,
        task=Task(("left", "right"), trials),
        imagery_s=4.0,
        rest_s=3.0,
        idle_s=idle_s,
        seed=1,
        recipe=choose_recipe({}),
        tune=False,
        may_choose=True,
    )
    person.sit_down(Calibration(person.stage, protocol, broker=None))


def try_it_live(person):
    """Go on from the verdict to a game, and return its result."""
    person.press("try")
    result = person.play()
    assert result["trials"] == 12
    assert person.game["outcomes"].count("hit") == result["hits"]
    return result


@pytest.mark.slow
def test_a_person_with_a_clear_left_and_right_is_told_so_and_plays(new_person, tmp_path):
    (tmp_path / "me.eeg").write_text("an earlier recording")
    person = new_person("clear")
    start_calibration(person)
    person.follow_cues(8)
    assert person.state["feedback"] == "others"
    person.press("refit")
    person.wait_until(lambda: person.state["feedback"] == "own")
    assert person.calibrate().title == "You control left and right"
    assert not person.state["offers_feet"]

    result = try_it_live(person)
    assert result["commands"] == ["left", "right"]
    assert result["hits"] >= MANY_HITS

    cues = list(mne.io.read_raw_brainvision(tmp_path / "me-2.vhdr", verbose="ERROR").annotations.description)
    assert cues.count("Comment/left") == cues.count("Comment/right") == 10
    assert (tmp_path / "me.eeg").read_text() == "an earlier recording"
    manifest = load_model(tmp_path / "me.rolandic").manifest
    assert manifest.simulated
    assert manifest.commands.from_idle


@pytest.mark.slow
def test_a_person_with_only_a_switch_is_told_so_and_plays(new_person):
    person = new_person("switch")
    start_calibration(person)
    assert person.calibrate().title == "You control a switch"
    result = try_it_live(person)
    assert result["commands"] == ["switch"]
    assert result["hits"] >= MANY_HITS


@pytest.mark.slow
def test_a_person_with_nothing_is_told_so_tries_the_feet_and_plays(new_person):
    person = new_person("none")
    start_calibration(person, trials=6)
    assert person.calibrate().title == "No control yet"
    assert person.state["offers_feet"]

    person.press("feet")
    assert person.calibrate().title == "No control yet"
    assert person.state["schedule"] == ["feet"] * 9
    assert person.state["recordings"] == ["me.vhdr", "me-2.vhdr", "me-idle.vhdr"]
    assert not person.state["offers_feet"]
    result = try_it_live(person)
    assert result["hits"] < MANY_HITS


@pytest.mark.slow
def test_a_calibration_goes_on_after_the_stream_was_lost(new_person, tmp_path):
    person = new_person("clear")
    start_calibration(person, trials=4, idle_s=0)
    person.follow_cues(4)
    person.switch_off()
    person.wait_for_step("choose")
    assert "What was recorded is kept" in person.state["problem"]

    person.wait_until(lambda: not person.state["streams"])
    person.switch_on()
    person.pass_the_check()
    assert person.state["presets"] is None, "the electrodes must keep their names"
    person.calibrate()
    assert person.state["recordings"] == ["me.vhdr", "me-2.vhdr"]
    assert load_model(tmp_path / "me.rolandic").manifest.validation.trials == 8


@pytest.mark.slow
def test_a_calibration_with_no_control_leaves_the_working_model_until_it_is_chosen(new_person, model_file, tmp_path):
    working = model_file.read_bytes()
    model = tmp_path / "me.rolandic"
    model.write_bytes(working)
    person = new_person("none")
    start_calibration(person, trials=6)
    assert person.calibrate().title == "No control yet"
    assert (person.state["model"], person.state["earlier"]) == ("me-new.rolandic", "me.rolandic")

    person.press("try")
    person.wait_for_step("live")
    person.press("again")
    person.wait_for_step("verdict")
    assert model.read_bytes() == working

    person.press("adopt")
    assert person.wait_until(lambda: person.state["backup"]) == "me-before-1.rolandic"
    assert (tmp_path / "me-before-1.rolandic").read_bytes() == working
    assert load_model(model).manifest.validation.trials == 12
    assert not (tmp_path / "me-new.rolandic").exists()
