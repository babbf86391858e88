"""The page of `rolandic ask` in Chromium, with a simulated person on real LSL and Mosquitto."""

import csv
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from rolandic.transport.lsl.loopback import write_loopback_config
from tests.support.browser import record_sounds, site, visiting
from tests.support.live import serving, unique
from tests.support.processes import ROLANDIC, Child

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("people")]


@contextmanager
def at_the_page(page, broker, subscriber, model_file, folder):
    """Start a simulated person who always means "no", the service and the page."""
    name = unique("person")
    env = {"LSLAPICFG": str(write_loopback_config(folder))}
    headset = ["replay", "--headset", "--speed", 2, "--name", name, "--broker", broker.url, "--answer", "no"]
    with (
        Child(*ROLANDIC, *headset, env=env),
        serving(model_file, "--broker", broker.url, "--stream", name, env=env),
        site("ask", "--broker", broker.url) as url,
        visiting(page, url),
    ):
        subscriber.wait("status", lambda status: status["state"] == "decoding", count=3)
        expect(page.locator("#simulated")).to_be_visible()
        expect(page.locator("#ask")).to_be_enabled()
        yield


def tab_to(page, selector):
    """Press Tab until the element has the focus."""
    for _ in range(40):
        if page.locator(selector).evaluate("node => node === document.activeElement"):
            return
        page.keyboard.press("Tab")
    pytest.fail(f"The keyboard does not reach {selector}.")


def fits_the_window(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.parametrize(("width", "has_voice"), [(1280, True), (360, False)])
def test_a_question_runs_from_typing_to_answer_by_keyboard(
    page, broker, subscriber, model_file, tmp_path, width, has_voice
):
    question = "=<img src=x onerror=alert(1)>AreYouInPainOrDoYouFeelQuiteWellToday?"
    page.set_viewport_size({"width": width, "height": 740})
    record_sounds(page, has_voice)
    with at_the_page(page, broker, subscriber, model_file, tmp_path):
        tab_to(page, "#question")
        page.keyboard.type(question)
        page.keyboard.press("Enter")
        expect(page.locator("#asked")).to_have_text(question)
        expect(page.locator("#asking:not(.explaining)")).to_contain_text("For noImagine moving your right hand")
        expect(page.locator("#carer")).to_be_hidden()
        assert fits_the_window(page)
        expect(page.locator("#answer")).to_have_text("Answer: no")
        expect(page.locator("#answer")).to_be_focused()
        assert fits_the_window(page)
        assert page.locator("main img").count() == 0

        spoken, tones_hz = page.evaluate("[spoken, tones]")
        if has_voice:
            assert spoken[0] == question
            assert "yes, no, now. yes: Left hand. no: Right hand." in spoken
        assert (bool(spoken), {392, 784} <= set(tones_hz)) == (has_voice, not has_voice)

        page.reload()
        expect(page.locator("#log li")).to_have_count(1)
        tab_to(page, "#save")
        with page.expect_download() as download:
            page.keyboard.press("Enter")
        (row,) = csv.DictReader(download.value.path().read_text(encoding="utf-8-sig").splitlines())
    assert (row["question"], row["answer"], row["eeg"]) == (f"'{question}", "no", "simulated")


def test_controls_mistakes_and_the_ways_to_end_a_question(page, broker, subscriber, model_file, tmp_path):
    with at_the_page(page, broker, subscriber, model_file, tmp_path):
        page.get_by_role("button", name="Is snow cold?").click()
        page.keyboard.press("Enter")
        expect(page.locator("#controls")).to_contain_text("0 right, 1 wrong")
        expect(page.locator("#controls")).to_contain_text("Do not rely")

        page.fill("#options", "tea, Tea")
        page.click("#ask")
        expect(page.locator("#refusal")).to_contain_text("read the same")

        # The person's answer is not among these options, so the question goes on until it is ended.
        for count, end in ((2, lambda: page.keyboard.press("Escape")), (3, page.reload)):
            page.fill("#question", "Which?")
            page.fill("#options", "tea, coffee")
            page.click("#ask")
            expect(page.locator("#asking:not(.explaining)")).to_be_visible()
            end()
            expect(page.locator("#log li")).to_have_count(count)
            expect(page.locator("#detail")).to_contain_text("That does not mean no. The question was cancelled.")
            assert subscriber.wait("answer", count=count)[-1]["reason"] == "cancelled"
