"""A whole first day on an emulated Cyton that loses packets, read by BrainFlow's real driver."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from rolandic import load_model, read_recording
from rolandic.recordings.simulated import SimulatedBrain
from rolandic.transport.lsl.loopback import write_loopback_config
from tests.support.browser import site, visiting
from tests.support.devices.cyton import CHANNELS
from tests.support.devices.launch import emulated_cyton
from tests.support.live import has_label, serving, unique
from tests.support.processes import ROLANDIC, Child

pytestmark = [pytest.mark.slow, pytest.mark.needs("brainflow"), pytest.mark.timeout(480)]

NAMES = CHANNELS[:8]
SHORT = ["--trials", "4", "--imagery", "2", "--rest", "0.5", "--idle-seconds", "0"]
SOME_LOSS = re.compile(r"Packet loss: [1-3]\.\d% in the last 10 s")


def test_a_lossy_cyton_is_calibrated_and_then_served(page, broker, subscriber, tmp_path):
    model = tmp_path / "me.rolandic"
    name = unique("cyton")
    env = {"LSLAPICFG": str(write_loopback_config(tmp_path))}
    # The emulator's own hum is that of a poor contact, which the check rightly points out.
    hum = 15 * np.sin(2 * np.pi * 50 * np.arange(250 * 120) / 250)
    signal = SimulatedBrain(250.0, NAMES).next(len(hum)) + 40_000 + hum[:, None]
    with emulated_cyton(signal, loss=0.02, clean=True) as device:
        board = [*device.flags, "--channel-names", ",".join(NAMES)]
        with site("calibrate", "-o", model, *board, *SHORT, ends_cleanly=True, env=env) as url, visiting(page, url):
            expect(page.locator("#contact")).to_have_text("8 of 8 electrodes look good")
            expect(page.locator("#packet-loss")).to_contain_text(SOME_LOSS)
            page.get_by_role("button", name="Start").click()
            expect(page.locator("#saved")).to_contain_text("me.rolandic", timeout=240_000)
        assert load_model(model).manifest.validation.trials == 8
        assert "are lost in" in " ".join(read_recording(tmp_path / "me.vhdr").warnings)

        with (
            Child(*ROLANDIC, "headset", *board, "--name", name, env=env) as headset,
            serving(model, "--stream", name, "--broker", broker.url, env=env),
            site("dashboard", "--broker", broker.url) as url,
        ):
            headset.wait_for("Streaming")
            predictions = subscriber.wait("prediction", count=120)[20:120]
            with visiting(page, url):
                expect(page.locator("#remarks")).to_contain_text(re.compile(r"Few packets lost [1-3]\.\d%"))
    assert sum(map(has_label, predictions)) >= 95
