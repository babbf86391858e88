"""A first and a second day on an emulated Cyton: BrainFlow's real driver, the page, and a window that takes keys."""

import os
import re
import signal
import tomllib
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from rolandic import save_model, train
from rolandic.recordings.simulated import simulate
from rolandic.transport.lsl.loopback import write_loopback_config
from tests.support.browser import site, visiting
from tests.support.desktop import Desktop
from tests.support.devices.cyton import CHANNELS
from tests.support.devices.launch import emulated_cyton
from tests.support.processes import wait_for
from tests.support.system import have_ended, running

pytestmark = [
    pytest.mark.slow,
    pytest.mark.needs("brainflow", "Xvfb", "pynput"),
    pytest.mark.timeout(600),
    pytest.mark.xdist_group("daily"),
]

NAMES = ",".join(CHANNELS[:8])
# Other tests run beside these, so the usual ports may be taken, and decisions may be late.
FOR_A_BUSY_MACHINE = {"ROLANDIC_PORT": "0", "ROLANDIC_BROKER_PORT": "0", "ROLANDIC_BUDGET": "20"}


class Day:
    """A person with a Cyton at a desktop. They follow a session's cues, unless they are told what to imagine."""

    def __init__(self, stack, folder, monkeypatch):
        monkeypatch.setenv("LSLAPICFG", str(write_loopback_config(folder)))
        self._orders = folder / "wearer.orders"
        self._orders.touch()
        self.device = stack.enter_context(emulated_cyton(self._orders))
        self.desktop = stack.enter_context(Desktop())
        self.options = {"cwd": folder, "env": self.desktop.env | FOR_A_BUSY_MACHINE}

    def imagine(self, movement):
        self._orders.write_text(movement)

    def try_until(self, page, movement, has_worked):
        """Rest and then imagine, as often as it takes, as a person would. The imagery goes on afterwards."""
        for _ in range(12):
            self.imagine("rest")
            page.wait_for_timeout(4000)
            self.imagine(movement)
            for _ in range(60):
                page.wait_for_timeout(100)
                if has_worked():
                    return
        pytest.fail(f"Imagining {movement} had no effect. {self.desktop.keys}")

    def press(self, page, movement, key):
        """Imagine a movement until the window has had a new press of this key, which may be held."""
        before = self.desktop.keys.count(f"+{key}")
        self.try_until(page, movement, lambda: self.desktop.keys.count(f"+{key}") > before)

    def hold(self, page, movement, key):
        """Imagine a movement until this key is down."""
        self.try_until(page, movement, lambda: self.desktop.keys[-1:] == [f"+{key}"])

    def wait_until_no_key_is_down(self):
        wait_for(lambda: self.desktop.keys[-1].startswith("-"), explain=lambda: self.desktop.keys)


@pytest.fixture
def day(tmp_path, monkeypatch):
    with ExitStack() as stack:
        yield Day(stack, tmp_path, monkeypatch)


def test_after_a_calibration_one_command_presses_keys_and_the_page_pauses_them(page, day, tmp_path):
    board = [*day.device.flags, "--channel-names", NAMES]
    short = ["--classes", "left,right", "--trials", "5", "--idle-seconds", "0"]
    with site("calibrate", "-o", "me.rolandic", *board, *short, ends_cleanly=True, cwd=tmp_path) as url:  # noqa: SIM117
        with visiting(page, url):
            expect(page.locator("#contact")).to_have_text("8 of 8 electrodes look good")
            page.get_by_role("button", name="Start").click()
            expect(page.locator("#run-command")).to_have_text("rolandic run me.rolandic", timeout=300_000)
    remembered = tomllib.loads((tmp_path / "me.run.toml").read_text())
    assert remembered == {"board": "cyton", "serial_port": day.device.flags[-1], "channel_names": NAMES}

    with running("me.rolandic", **day.options) as run, visiting(page, run.url):
        assert "Commands press these keys: Left for left, Right for right" in run.output
        day.press(page, "right", "Right")
        expect(page.locator("#last-key")).to_have_text("pressed Right")

    with running("me.rolandic", "--hold", **day.options) as run, visiting(page, run.url):
        day.hold(page, "left", "Left")
        page.get_by_role("button", name="Pause").click()
        expect(page.locator("#headline-title")).to_have_text("Paused")
        day.wait_until_no_key_is_down()
        events = len(day.desktop.keys)
        day.try_until(page, "right", lambda: page.inner_text("#last-command") == "right")
        expect(page.locator("#last-key")).to_have_text("no key pressed")
        assert len(day.desktop.keys) == events

        day.desktop.type("Control_L", "Alt_L", "p")
        expect(page.locator("#pause-keys")).to_have_text("Pause")
        day.hold(page, "right", "Right")
        run.part("forward").suspend()
        expect(page.locator("#headline-title")).to_have_text("No keys")
    # Even a part that is frozen leaves no key down.
    day.wait_until_no_key_is_down()
    assert tomllib.loads((tmp_path / "me.run.toml").read_text()) == remembered | {"hold": True}


def test_each_part_is_killed_shown_and_restarted_and_ctrl_c_leaves_nothing(page, day, tmp_path):
    runs = [simulate(seed, trials=12, rate_hz=250, channels=CHANNELS[:8], weakening=0.9) for seed in (1, 2)]
    save_model(train(runs), tmp_path / "me.rolandic")
    options = [*day.device.flags, "--channel-names", NAMES, "--hold", "--max-age", "10"]
    remarks = page.locator("#remarks")
    with running("me.rolandic", *options, **day.options) as run, visiting(page, run.url):
        # A restart is over within seconds, so the page's words are collected as they come.
        page.evaluate("""() => {
            window.said = new Set();
            const observer = new MutationObserver(() => said.add(headline.innerText));
            observer.observe(headline, { subtree: true, childList: true });
        }""")
        for command, title in (("headset", "Headset"), ("serve", "Decoder and broker"), ("forward", "Keys")):
            day.hold(page, "left", "Left")
            run.part(command).kill()
            expect(remarks).to_contain_text(re.compile(f"{title}: running It was restarted once"))
            assert any(f"{title}: `rolandic {command}` was ended" in each for each in page.evaluate("[...said]"))
            day.imagine("rest")
            day.wait_until_no_key_is_down()

        day.device.set_plugged(False)
        expect(remarks).to_contain_text("Headset: waiting")
        expect(page.locator("#headline-title")).to_have_text("Not working")
        day.device.set_plugged(True)
        day.hold(page, "right", "Right")
        expect(page.locator("#headline-title")).to_have_text("Working")

        page.get_by_role("button", name="Pause").click()
        expect(page.locator("#keys-state")).to_have_text("Paused")
        run.part("forward").kill()
        expect(remarks).to_contain_text("Keys: running It was restarted 2 times")
        assert "--paused" in run.part("forward").cmdline()
        page.wait_for_timeout(3500)  # The report of the one that was killed counts for three seconds.
        expect(page.locator("#keys-state")).to_have_text("Paused")
        page.get_by_role("button", name="Resume").click()

        day.hold(page, "left", "Left")
        page.goto("about:blank")
        parts = run.parts()
        os.killpg(run.process.pid, signal.SIGINT)
        assert run.process.wait(60) == 0
        assert parts.keys() == {"headset", "serve", "forward"}
        assert have_ended(parts.values())
        day.wait_until_no_key_is_down()
