"""Every view of `rolandic run`'s page with a simulated person, judged by axe at two widths and in both themes."""

import re
import shutil

import pytest
from playwright.sync_api import expect

from rolandic import save_model, train
from rolandic.transport.lsl.loopback import write_loopback_config
from tests.support.browser import site, visiting
from tests.support.processes import ROLANDIC, Child, free_port, wait_for
from tests.support.requirements import NODE_FILES
from tests.support.system import running

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("people"), pytest.mark.timeout(600)]


def check_looks(page):
    """Fail on any serious finding of axe, and on a page that is wider than its window."""
    page.evaluate(NODE_FILES["axe-core"].read_text())
    for width in (360, 1280):
        for theme in ("light", "dark"):
            page.set_viewport_size({"width": width, "height": 760})
            page.emulate_media(color_scheme=theme)
            expect(page.locator("html")).to_have_attribute("data-theme", theme)
            findings = page.evaluate("axe.run()")["violations"]
            serious = [each for each in findings if each["impact"] in ("serious", "critical")]
            assert [(each["id"], [node["target"] for node in each["nodes"]]) for each in serious] == []
            assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def open_view(page, name):
    page.get_by_role("link", name=name, exact=True).click()
    expect(page.locator("#views [aria-current]")).to_have_text(name)


def begin(page, name):
    """Open a session from its view, and wait for a good electrode check."""
    open_view(page, name)
    page.get_by_role("button", name="Begin").click()
    expect(page.locator("#course")).to_be_visible()
    expect(page.locator("#contact")).to_have_text("21 of 21 electrodes look good")


def simulated_person(folder, speed):
    """Start a simulated person, and return them with the arguments and options of a `run` that reads them."""
    port = free_port()
    env = {"LSLAPICFG": str(write_loopback_config(folder))}
    person = Child(*ROLANDIC, "replay", "--headset", "--speed", speed, "--broker", f"127.0.0.1:{port}", env=env)
    arguments = ["me.rolandic", "--broker-port", port, "--port", 0, "--budget", 20, "--osc", f"127.0.0.1:{free_port()}"]
    return person, arguments, {"env": env, "cwd": folder}


@pytest.mark.needs("axe-core", "pythonosc")
def test_every_view_works_and_passes_axe(page, model_file, tmp_path):
    model = tmp_path / "me.rolandic"
    shutil.copy(model_file, model)
    person, arguments, options = simulated_person(tmp_path, speed=3)
    with person, running(*arguments, **options) as run, visiting(page, run.url):
        expect(page.locator("#steering")).to_contain_text("simulated")
        for key, command in (("ArrowLeft", "left"), ("ArrowRight", "right")):
            page.wait_for_timeout(2000)
            page.keyboard.down(key)
            expect(page.locator("#last-command")).to_have_text(command)
            page.keyboard.up(key)
        expect(page.get_by_role("meter")).to_have_count(2)
        check_looks(page)
        for name in ("Signal", "Questions", "Check"):
            open_view(page, name)
            check_looks(page)

        begin(page, "Check")
        check_looks(page)
        page.get_by_role("button", name="Start").click()
        expect(page.locator("#views")).to_be_hidden()
        expect(page.locator("#day-figures")).to_contain_text("of 8", timeout=200_000)
        assert page.inner_text("#day-result") in ("Ready", "So few trials cannot tell")
        check_looks(page)
        page.get_by_role("button", name="Go to Use").click()
        expect(page.locator("#headline-title")).to_have_text("Paused")
        check_looks(page)

        begin(page, "Practice")
        # Keys that are resumed while a session is open are paused again by its next step.
        open_view(page, "Use")
        page.get_by_role("button", name="Resume").click()
        run.wait_for("Going on.")
        open_view(page, "Practice")
        page.get_by_role("button", name="Start").click()
        expect(page.locator("#play")).to_be_enabled()
        wait_for(lambda: run.output.count("Paused.") == 2)
        check_looks(page)

        begin(page, "Calibration")
        page.get_by_role("button", name="Start").click()
        expect(page.locator("#choice")).to_contain_text("me.rolandic, has not been replaced", timeout=400_000)
        check_looks(page)
        assert model.read_bytes() == model_file.read_bytes()
        page.get_by_role("button", name="Use the new model").click()
        expect(page.locator("#saved")).to_contain_text("The earlier model is kept as me-before-1.rolandic")
        run.wait_for("Now decoding with the new me.rolandic")
    assert (tmp_path / "me-before-1.rolandic").read_bytes() == model_file.read_bytes()


@pytest.mark.needs("pythonosc")
def test_a_switch_has_one_meter_and_no_sides(page, runs, tmp_path):
    save_model(train(runs, switch=True), tmp_path / "me.rolandic")
    person, arguments, options = simulated_person(tmp_path, speed=2)
    with person, running(*arguments, **options) as run, visiting(page, run.url):
        expect(page.locator("#headline-title")).to_have_text("Working")
        expect(page.locator("#meters strong")).to_have_text(["switch"])
        open_view(page, "Signal")
        expect(page.locator("#panel")).to_contain_text("switch")
        assert not re.search("left|right", page.inner_text("#panel"))


def test_practice_says_why_it_cannot_be_played_without_its_broker(page, model_file, tmp_path):
    person, _, options = simulated_person(tmp_path, speed=1)
    practice = ["practice", model_file, "--stream", "rolandic-simulated", "--broker", f"127.0.0.1:{free_port()}"]
    with person, site(*practice, "--sessions", tmp_path, **options) as url, visiting(page, url):
        expect(page.locator("#contact")).to_have_text("21 of 21 electrodes look good")
        page.get_by_role("button", name="Start").click()
        expect(page.locator("#game-problem")).to_contain_text("Start that broker, or leave out --broker.")
        expect(page.locator("#play")).to_be_disabled()


def test_a_tab_that_is_left_open_shows_the_next_command_on_its_port(page, broker, tmp_path):
    # The browser itself reports each attempt to reach the port while nothing listens there.
    page.expected_faults.append("WebSocket connection to")
    shared = ["--port", free_port(), "--no-browser"]
    with Child(*ROLANDIC, "dashboard", "--broker", broker.url, *shared) as dashboard:
        dashboard.wait_for("The page is at")
        page.goto(re.search(r"http://\S+", dashboard.output)[0] + "#signal")
        expect(page.get_by_text("No decoder on this broker yet")).to_be_visible()
    expect(page.get_by_role("alert")).to_contain_text("does not answer")
    env = {"LSLAPICFG": str(write_loopback_config(tmp_path))}
    with Child(*ROLANDIC, "calibrate", "-o", tmp_path / "me.rolandic", *shared, env=env):
        expect(page.get_by_text("Choose your headset")).to_be_visible()
        expect(page.get_by_role("alert")).to_be_hidden()
        page.goto("about:blank")
