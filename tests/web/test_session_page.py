"""Calibration and practice in Chromium, with simulated people on real LSL."""

import json
import re
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
import pytest
from playwright.sync_api import Page, expect

from rolandic import load_model
from rolandic.eeg.channels import SENSORIMOTOR, default_channels
from rolandic.recordings.simulated import SimulatedBrain
from rolandic.session.checkup.contact import check_electrodes
from rolandic.transport.lsl.loopback import write_loopback_config
from tests.support import makers
from tests.support.boards import write_board_table
from tests.support.browser import site
from tests.support.live import unique
from tests.support.processes import ROLANDIC, Child

LONG_MS = 240_000
CALIBRATE = ["calibrate", "-o", "me.rolandic", "--idle-seconds", "30"]

# A hurried person takes most of a core. Side by side they fall behind, and late commands are dropped.
in_turn = pytest.mark.xdist_group("people")
pytestmark = pytest.mark.timeout(480)


@dataclass
class Person:
    tab: Page
    folder: Path

    def press(self, name):
        self.tab.get_by_role("button", name=name).click(timeout=LONG_MS)

    def sees(self, selector, text):
        expect(self.tab.locator(selector)).to_contain_text(text, timeout=LONG_MS)

    def result(self):
        self.sees("#result", "commands hit")
        return json.loads(max(self.folder.glob("*-practice/*.json")).read_text())

    def verdict(self):
        self.sees("#figures", "commands hit")
        return self.tab.inner_text("#verdict")

    def play(self):
        self.press("Try it live")
        self.press("Play")
        result = self.result()
        assert result["trials"] == 12
        expect(self.tab.locator("#rounds .hit")).to_have_count(result["hits"])
        return result


@contextmanager
def seated(tab, folder, wearer, *command):
    """In an LSL session of their own, or they would follow another test's cues."""
    person = Person(tab, folder)
    name = unique("<b>headset")
    env = {"LSLAPICFG": str(write_loopback_config(folder))}
    with (
        Child(*ROLANDIC, "replay", "--headset", "--wearer", wearer, "--speed", 3, "--name", name, env=env),
        site(*command, env=env, cwd=folder) as url,
    ):
        tab.goto(url)
        person.press(name)
        person.sees("#contact", "21 of 21 electrodes look good")
        yield person


@in_turn
def test_a_person_with_a_clear_left_and_right_is_told_so_and_plays(page, tmp_path):
    (tmp_path / "me.eeg").write_text("an earlier recording")
    with seated(page, tmp_path, "clear", *CALIBRATE) as person:
        person.press("Test the signal")
        expect(page.locator("#findings .good")).to_have_count(2)
        person.press("Start")
        person.sees("#feedback", "other people's model")
        page.wait_for_function("() => cue.style.getPropertyValue('--share') > 0.3")
        person.sees("#feedback", "Block 2")
        page.keyboard.press("Space")
        person.sees("#feedback", "your own model")
        person.press("Continue")
        assert person.verdict() == "You control left and right"
        expect(page.locator("#feet")).to_be_hidden()
        result = person.play()
    assert result["commands"] == ["left", "right"] and result["hits"] >= 9
    cues = list(mne.io.read_raw_brainvision(tmp_path / "me-2.vhdr", verbose="ERROR").annotations.description)
    assert cues.count("Comment/left") == cues.count("Comment/right") == 10
    assert (tmp_path / "me.eeg").read_text() == "an earlier recording"
    manifest = load_model(tmp_path / "me.rolandic").manifest
    assert manifest.simulated and manifest.commands.from_idle


@in_turn
def test_a_person_with_only_a_switch_is_told_so_and_plays(page, tmp_path):
    with seated(page, tmp_path, "switch", *CALIBRATE) as person:
        person.press("Start")
        assert person.verdict() == "You control a switch"
        result = person.play()
    assert result["commands"] == ["switch"] and result["hits"] >= 9


@in_turn
def test_a_person_with_nothing_is_told_so_tries_the_feet_and_plays(page, tmp_path):
    with seated(page, tmp_path, "none", *CALIBRATE, "--trials", "6") as person:
        person.press("Start")
        assert person.verdict() == "No control yet"
        person.press("with the feet")
        person.sees("#saved", "me-2.vhdr")
        assert person.verdict() == "No control yet"
        assert person.play()["hits"] < 9


@in_turn
def test_practice_retrains_the_built_in_model_and_draws_progress(page, tmp_path):
    """With the cap's sides swapped, the built-in model is sure to lose to one that has learned."""
    mirrored = ",".join(np.reshape(SENSORIMOTOR, (3, 7))[:, ::-1].flat)
    earlier = {"ended": "2026-01-02T10:00:00+00:00", "classes": ["feet"], "commands": ["switch"], "model_created": ""}
    earlier |= {"simulated": True, "trials": 4, "hits": 1, "wrong": 0, "false": 0, "rest_s": 9, "seconds_to_command": 2}
    (folder := tmp_path / "mine-practice").mkdir()
    (folder / "session-001.json").write_text(json.dumps(earlier))
    (folder / "session-002.json").write_text("{")
    (tmp_path / "mine.rolandic").write_text("an earlier model")
    with seated(page, tmp_path, "clear", "practice", "builtin", "--channel-names", mirrored) as player:
        player.press("Start")
        player.press("Play")
        player.sees("#rounds", "★")
        player.sees("#call", "Hush")
        page.reload()
        player.press("Continue")
        assert player.result()["trials"] == 12
        expect(page.get_by_label(re.compile(r"Hits by session: 25%, \d+%$"))).to_be_visible()
        player.press("Retrain")
        player.sees("#retraining", "trials that neither had seen")
        assert "saved as mine.rolandic, and the old one as mine-before-1.rolandic" in page.inner_text("#retraining")
        player.sees("#command", "rolandic serve mine.rolandic")
    assert (tmp_path / "mine-before-1.rolandic").read_text() == "an earlier model"
    trained_on = [each.name for each in load_model(tmp_path / "mine.rolandic").manifest.training_data]
    assert [name for name in trained_on if name.startswith("session")] == ["session-003.vhdr"]


@pytest.mark.needs("brainflow")
def test_a_board_is_started_named_on_the_head_map_and_remembered(page, tmp_path):
    names = ["FC3", "C3", "CP3", "Cz", "FC4", "C4", "CP4", "FCz"]
    board = write_board_table(tmp_path / "table.csv", "cyton", SimulatedBrain(250.0, names).next(250 * 150))
    flags = ["--trials", "4", "--imagery", "2", "--rest", "0.5", "--idle-seconds", "0", "--stream", unique("board")]
    person = Person(page, tmp_path)
    env = {"LSLAPICFG": str(write_loopback_config(tmp_path))}
    with site("calibrate", "-o", tmp_path / "me.rolandic", *board, *flags, env=env) as url:
        page.goto(url)
        person.sees("#advice", "only where the maker suggests")
        for name in ("Name the electrodes", "Over the motor cortex", "8: CPz"):
            person.press(name)
        page.get_by_role("button", name="FCz", exact=True).click()
        person.press("Use these names")
        expect(page.locator("#advice")).not_to_contain_text("only where the maker suggests")
        person.press("Start")
        person.press("Try it live")
        expect(page.locator("#play")).to_be_enabled()
    manifest = load_model(tmp_path / "me.rolandic").manifest
    assert list(manifest.channels) == list(manifest.corrections.channel_names) == names


def test_the_makers_streams_go_through_to_try_it(page, new_tab, tmp_path):
    """Side by side, since each runs in real time. Their wearers ignore the cues."""
    flags = ["--trials", "4", "--imagery", "2", "--rest", "0.5", "--idle-seconds", "0"]
    with ExitStack() as stack:
        tabs = []
        for make in (makers.biosemi, makers.unicorn, makers.openbci_gui):
            rig = make(trials=24)
            model = tmp_path / f"{make.__name__}.rolandic"
            rig.options.pop("classes", None)
            stack.enter_context(makers.Playing(rig.streams, speed=1, waits=False))
            tab = new_tab() if tabs else page
            tab.goto(stack.enter_context(site("calibrate", "-o", model, *flags, *rig.flags)))
            tab.get_by_role("button", name=rig.name).click()
            count = len(rig.run.channels)
            expect(tab.locator("#contact")).to_have_text(f"{count} of {count} electrodes look good")
            tab.get_by_role("button", name="Start").click()
            tabs.append((tab, rig, model))
        for tab, rig, model in tabs:
            tab.get_by_role("button", name="Try it live").click()
            expect(tab.locator("#command")).to_have_text(f"rolandic serve {model} --stream {rig.name}")
            expect(tab.locator("#play")).to_be_enabled()  # once decisions come
            assert set(load_model(model).channels) == set(default_channels(rig.run.channels))
            assert load_model(model).manifest.validation.trials == 8


def test_the_electrode_check_gives_plain_advice():
    signal = SimulatedBrain().next(480) + 1e5
    signal[:, 0] = 0
    signal[:, 1] += np.random.default_rng(0).normal(0, 300, 480)
    signal[:, 2] += 300 * np.sin(2 * np.pi * 60 * np.arange(480) / 160)
    check = check_electrodes(signal, SENSORIMOTOR, 160.0, "uV")
    assert check.states == ["flat", "noisy", "hum"] + ["ok"] * 18
    assert all(name in line for name, line in zip(("FC5", "FC3", "FC1"), check.advice, strict=True))
    assert "motor cortex" in check_electrodes(signal[:, 5:7], ["AF7", "TP9"], 160.0, "uV").advice[0]
