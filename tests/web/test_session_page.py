"""The page of `calibrate` and `practice` in Chromium, with simulated people on real LSL.

These tests check what only a page can show. tests/session/test_journeys.py checks the verdicts and scores of whole
sessions, which it can run much faster.
"""

import json
import re
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import Page, expect

from rolandic import load_model, read_recording
from rolandic.eeg.channels import SENSORIMOTOR, default_channels
from rolandic.recordings.simulated import SimulatedBrain
from rolandic.transport.lsl.loopback import write_loopback_config
from tests.support import makers
from tests.support.boards import write_board_table
from tests.support.browser import record_sounds, site, visiting
from tests.support.live import unique
from tests.support.processes import ROLANDIC, Child

LONG_MS = 200_000
CALIBRATE = ["calibrate", "-o", "me.rolandic", "--cue-seed", "1"]
SHORT_TRIALS = ["--trials", "4", "--imagery", "2", "--rest", "0.5", "--idle-seconds", "0"]

# Chromium, a fast headset and its decoder take most of a core. The page times the cues by the real clock, so tests
# that ran side by side would fall behind, and the decoder would drop their commands as late.
in_turn = pytest.mark.xdist_group("people")
pytestmark = pytest.mark.timeout(480)


@dataclass
class Person:
    """Someone at the page of a session, whose files go to ``folder``."""

    tab: Page
    folder: Path

    def press(self, name):
        self.tab.get_by_role("button", name=name).click(timeout=LONG_MS)

    def sees(self, selector, text):
        expect(self.tab.locator(selector)).to_contain_text(text, timeout=LONG_MS)

    def verdict(self):
        """Wait for the verdict, and return its title."""
        self.sees("#figures", "commands hit")
        self.sees("#outlook", "In later use, expect about")
        return self.tab.inner_text("#verdict")

    def result(self):
        """Wait for the end of a game, check that the page marks the rounds as they were saved, and return those."""
        self.sees("#result", "commands hit")
        result = json.loads(max(self.folder.glob("*-practice/*.json")).read_text())
        # A round that is still to come shows a star too, so only its class tells a hit from it.
        expect(self.tab.locator("#rounds .hit")).to_have_text(["★"] * result["hits"])
        expect(self.tab.locator("#rounds .wrong")).to_have_text(["✕"] * result["wrong"])
        return result

    def play_until_a_hit(self):
        """Go on from the verdict to a game, end it after the first hit, and return its result."""
        self.press("Try it live")
        self.press("Play")
        expect(self.tab.locator("#rounds .hit").first).to_have_text("★")
        self.press("Pause")
        self.press("End")
        return self.result()


@contextmanager
def seated(tab, folder, wearer, *command, speed=4):
    """Start a simulated headset and the command, and yield a person who has reached a good electrode check.

    The two have an LSL session of their own, or the wearer would follow another test's cues.
    """
    person = Person(tab, folder)
    name = unique("<b>headset")
    env = {"LSLAPICFG": str(write_loopback_config(folder))}
    with (
        Child(*ROLANDIC, "replay", "--headset", "--wearer", wearer, "--speed", speed, "--name", name, env=env),
        site(*command, env=env, cwd=folder) as url,
        visiting(tab, url),
    ):
        person.press(name)
        person.sees("#contact", "21 of 21 electrodes look good")
        yield person


@in_turn
@pytest.mark.slow
def test_a_short_calibration_leads_to_a_hit_in_the_game(page, tmp_path):
    record_sounds(page, has_voice=True)
    with seated(page, tmp_path, "clear", *CALIBRATE, "--trials", "4", "--idle-seconds", "0") as person:
        person.press("Start")
        person.sees("#feedback", "other people's model")
        page.wait_for_function("() => cue.style.getPropertyValue('--share') > 0.3")
        assert person.verdict() == "You control left and right"
        person.sees("#answering", "yes-or-no questions")
        assert (
            sorted(each for each in page.evaluate("spoken") if "hand" in each) == ["Left hand"] * 4 + ["Right hand"] * 4
        )
        expect(page.locator("#feet")).to_be_hidden()
        result = person.play_until_a_hit()
    assert result["commands"] == ["left", "right"]
    assert result["hits"] > 0


@pytest.mark.slow
@in_turn
def test_only_someone_who_can_move_is_told_to_and_a_renamed_class_names_its_movement(page, tmp_path):
    record_sounds(page, has_voice=True)
    with seated(page, tmp_path, "clear", *CALIBRATE, *SHORT_TRIALS, "--classes", "left=yes,right=no") as person:
        person.press("Test the signal")
        person.sees("#findings", "With imagined movement")
        assert not any("lench" in each for each in page.evaluate("spoken"))
        page.check("#can-move")
        person.press("Test the signal")
        person.sees("#findings", "With clenched fists")
        assert any("Clench both fists" in each for each in page.evaluate("spoken"))
        person.press("Start")
        person.sees("#words", "Imagine moving your left hand")
        person.verdict()
    manifest = load_model(tmp_path / "me.rolandic").manifest
    assert {name: manifest.movement_of(name) for name in manifest.classes} == {"yes": "left", "no": "right"}


@pytest.mark.slow
@in_turn
def test_a_person_tests_the_signal_pauses_idles_and_finds_a_switch_in_the_feet(page, tmp_path):
    timing = ["--imagery", "3", "--rest", "2", "--idle-seconds", "30"]
    with seated(page, tmp_path, "feet", *CALIBRATE, *timing, speed=5) as person:
        person.press("Test the signal")
        expect(page.locator("#findings .good")).to_have_count(2)
        person.press("Start")
        person.sees("#feedback", "Block 2")
        page.keyboard.press("Space")
        person.sees("#feedback", "your own model")
        person.press("Continue")
        person.sees("#idle-left", re.compile(r"^\d+ s left$"))
        # The noise differs from run to run here, and now and then luck earns it a weak verdict. The scripted person
        # of tests/session, whose noise is seeded, must get exactly "No control yet".
        assert not person.verdict().startswith("You control")

        person.press("with the feet")
        person.sees("#saved", "me-2.vhdr")
        assert person.verdict() == "You control a switch"
        expect(page.locator("#feet")).to_be_hidden()
        result = person.play_until_a_hit()
    assert result["commands"] == ["switch"]
    assert result["hits"] > 0
    # After the pause, the page neither repeated a cue nor skipped one.
    cues = read_recording(tmp_path / "me.vhdr").marker_counts()
    assert cues["left"] == cues["right"] == 10
    assert load_model(tmp_path / "me.rolandic").manifest.commands.from_idle


@pytest.mark.slow
@in_turn
def test_practice_retrains_the_built_in_model_and_draws_progress(page, tmp_path):
    # On this wearer the built-in model hits most targets already, so whether retraining beats it would be left to
    # chance. With the sides of the cap swapped, it is sure to lose to a model that has learned.
    mirrored = ",".join(np.reshape(SENSORIMOTOR, (3, 7))[:, ::-1].flat)
    earlier = {"ended": "2026-01-02T10:00:00+00:00", "classes": ["feet"], "commands": ["switch"], "model_created": ""}
    earlier |= {"simulated": True, "trials": 4, "hits": 1, "wrong": 0, "false": 0, "rest_s": 9, "seconds_to_command": 2}
    sessions = tmp_path / "mine-practice"
    sessions.mkdir()
    (sessions / "session-001.json").write_text(json.dumps(earlier))
    (sessions / "session-002.json").write_text("{")
    (tmp_path / "mine.rolandic").write_text("an earlier model")
    with seated(page, tmp_path, "clear", "practice", "builtin", "--channel-names", mirrored) as player:
        player.press("Start")
        player.press("Play")
        player.sees("#call", "Hush")
        page.reload()
        player.press("Continue")
        result = player.result()
        assert result["trials"] == 12
        # The page rounds the share of hits to a whole percentage.
        expect(page.get_by_label(f"Hits by session: 25%, {result['hits'] / 12:.0%}", exact=True)).to_be_visible()
        player.press("Retrain")
        # Either outcome has these words, so a wrong one fails at once and not after the timeout.
        player.sees("#retraining", "trials that neither had seen")
        assert "saved as mine.rolandic, and the old one as mine-before-1.rolandic" in page.inner_text("#retraining")
        player.sees("#command", "rolandic serve mine.rolandic")
        player.sees("#command", f"--channel-names {mirrored}")
        player.sees("#retraining", "trained on 12 trials, from session-003.vhdr")
    assert (tmp_path / "mine-before-1.rolandic").read_text() == "an earlier model"
    trained_on = [each.name for each in load_model(tmp_path / "mine.rolandic").manifest.training_data]
    assert [name for name in trained_on if name.startswith("session")] == ["session-003.vhdr"]


@pytest.mark.slow
@pytest.mark.needs("brainflow")
def test_a_board_is_started_named_on_the_head_map_and_remembered(page, tmp_path):
    names = ["FC3", "C3", "CP3", "Cz", "FC4", "C4", "CP4", "FCz"]
    board = write_board_table(tmp_path / "table.csv", "cyton", SimulatedBrain(250.0, names).next(250 * 150))
    flags = [*SHORT_TRIALS, "--stream", unique("board")]
    person = Person(page, tmp_path)
    env = {"LSLAPICFG": str(write_loopback_config(tmp_path))}
    with site("calibrate", "-o", tmp_path / "me.rolandic", *board, *flags, env=env) as url, visiting(page, url):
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


@pytest.mark.slow
def test_the_makers_streams_go_through_to_try_it(page, new_tab, tmp_path):
    """The three calibrations run side by side, because each takes real time. Their wearers ignore the cues."""
    with ExitStack() as stack:
        tabs = []
        for make in (makers.biosemi, makers.unicorn, makers.openbci_gui):
            rig = make(trials=24)
            model = tmp_path / f"{make.__name__}.rolandic"
            rig.options.pop("classes", None)
            stack.enter_context(makers.Playing(rig.streams, speed=1, waits=False))
            tab = new_tab() if tabs else page
            url = stack.enter_context(site("calibrate", "-o", model, *SHORT_TRIALS, *rig.flags))
            stack.enter_context(visiting(tab, url))
            tab.get_by_role("button", name=rig.name).click()
            count = len(rig.run.channels)
            expect(tab.locator("#contact")).to_have_text(f"{count} of {count} electrodes look good")
            tab.get_by_role("button", name="Start").click()
            tabs.append((tab, rig, model))
        for tab, rig, model in tabs:
            tab.get_by_role("button", name="Try it live").click()
            expect(tab.locator("#command")).to_contain_text(f"rolandic serve {model} --stream {rig.name}")
            expect(tab.locator("#play")).to_be_enabled()  # The button is enabled once decisions arrive.
            assert set(load_model(model).channels) == set(default_channels(rig.run.channels))
            assert load_model(model).manifest.validation.trials == 8
