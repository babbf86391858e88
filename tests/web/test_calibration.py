import re
import threading
from contextlib import ExitStack, closing, contextmanager

import mne
import numpy as np
from playwright.sync_api import expect

from rolandic import load_model
from rolandic.channels import SENSORIMOTOR, default_channels
from rolandic.recordings.simulated import SimulatedBrain
from rolandic.transport.liblsl import local_clock
from rolandic.transport.outlets import signal_outlet
from rolandic.web.electrodes import check_electrodes
from tests.support import makers
from tests.support.live import unique
from tests.support.processes import ROLANDIC, Child
from tests.web.conftest import site

SHORT = ["--trials", "6", "--imagery", "2.4", "--rest", "0.5", "--cue-seed", "0"]


def calibrate(page, url, name):
    page.goto(url)
    page.get_by_role("button", name=name).click()
    expect(page.locator("#contact")).to_have_text("21 of 21 electrodes look good")
    page.get_by_role("button", name="Start").click()


def test_a_headset_that_follows_the_cues_is_decoded_live(page, tmp_path):
    name, model = unique("<b>headset"), tmp_path / "me.rolandic"
    (tmp_path / "me.eeg").write_text("an earlier recording")
    with Child(*ROLANDIC, "replay", "--headset", "--name", name), site("calibrate", "-o", model, *SHORT) as url:
        calibrate(page, url, name)
        expect(page.locator("#count")).to_have_text("2 of 12 trials")
        page.keyboard.press("Space")
        page.get_by_role("button", name="Continue").click()
        expect(page.locator("#verdict")).to_have_text("Better than chance", timeout=120_000)
        page.get_by_role("button", name="Try it live").click()
        page.get_by_role("button", name="Test me with cues").click()
        expect(page.locator(".trials .figure")).to_contain_text(re.compile(r"(9|10) of 10 right"))
    cues = list(mne.io.read_raw_brainvision(tmp_path / "me-2.vhdr", verbose="ERROR").annotations.description)
    assert cues.count("Comment/left") == cues.count("Comment/right") == 6
    assert (tmp_path / "me.eeg").read_text() == "an earlier recording"
    assert load_model(model).manifest.simulated


@contextmanager
def ignoring_cues(name):
    """One hop of simulated rest, over and over: all windows are alike, so not even luck can pass."""
    block, stopping = SimulatedBrain().next(160)[-16:], threading.Event()
    outlet, origin = signal_outlet(name, SENSORIMOTOR, (), 160.0, simulated=True), local_clock()

    def push():
        sent = 1
        while not stopping.wait(max(0, origin + sent / 10 - local_clock())):
            outlet.push_chunk(block, origin + sent / 10)
            sent += 1

    (thread := threading.Thread(target=push)).start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()


def test_a_headset_that_ignores_the_cues_gets_an_honest_verdict(page, tmp_path):
    name = unique("headset")
    flags = ["-o", tmp_path / "me.rolandic", *SHORT, "--trials", "4", "--recipe", "csp-logreg"]
    with ignoring_cues(name), site("calibrate", *flags) as url:
        calibrate(page, url, name)
        expect(page.locator("#verdict")).to_have_text("No better than chance", timeout=120_000)
        expect(page.locator("#tips")).to_contain_text("C3 and C4")


def test_the_makers_streams_go_through_to_try_it(page, tmp_path):
    """Side by side, since each runs in real time. Their wearers ignore the cues."""
    flags = ["--trials", "4", "--imagery", "2", "--rest", "0.5"]
    with ExitStack() as stack:
        tabs = []
        for make in (makers.biosemi, makers.unicorn, makers.openbci_gui):
            rig, model = make(trials=24), tmp_path / f"{make.__name__}.rolandic"
            rig.options.pop("classes", None)
            stack.enter_context(makers.Playing(rig.streams, speed=1, waits=False))
            tab = stack.enter_context(closing(page.context.browser.new_page())) if tabs else page
            tab.goto(stack.enter_context(site("calibrate", "-o", model, *flags, *rig.flags)))
            tab.get_by_role("button", name=rig.name).click()
            count = len(rig.run.channels)
            expect(tab.locator("#contact")).to_have_text(f"{count} of {count} electrodes look good")
            tab.get_by_role("button", name="Start").click()
            tabs.append((tab, rig, model))
        for tab, rig, model in tabs:
            tab.get_by_role("button", name="Try it live").click()
            expect(tab.locator("#command")).to_have_text(f"rolandic serve {model} --stream {rig.name}")
            expect(tab.locator("#panel")).to_contain_text(re.compile("decoding", re.IGNORECASE))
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
