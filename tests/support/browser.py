"""Chromium tabs that fail a test on any console error, and the commands that serve the page."""

import re
import shutil
from contextlib import contextmanager

import pytest

from tests.support.processes import ROLANDIC, Child
from tests.support.requirements import require

#: This name leads to loopback too, but to a browser it is another site.
FOREIGN_HOST = "elsewhere.test"
# Chromium must look up no host but loopback, and call nobody by itself.
HOSTS = f"MAP {FOREIGN_HOST} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
FLAGS = ["--disable-gpu", "--disable-quic", "--no-proxy-server", f"--host-resolver-rules={HOSTS}"]


@pytest.fixture
def new_tab(pytestconfig):
    """Opens tabs in which any console error, or any request that leaves the server, fails the test.

    A test that provokes one names a part of its text in the tab's list ``expected_faults``.
    """
    require(pytestconfig, "chromium", "playwright")
    from playwright.sync_api import expect, sync_playwright

    faults = []
    expected = []

    def note_console(message):
        if message.type == "error":
            faults.append(f"{message.text} ({message.location['url']})")

    def note_request(request):
        if not request.url.startswith("http://127.0.0.1:"):
            faults.append(request.url)

    def open_tab():
        tab = browser.new_page(reduced_motion="reduce")
        tab.set_default_timeout(60_000)
        tab.on("console", note_console)
        tab.on("pageerror", lambda error: faults.append(error.stack))
        tab.on("request", note_request)
        tab.expected_faults = expected
        return tab

    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        yield open_tab
        browser.close()
    assert [fault for fault in faults if not any(text in fault for text in expected)] == []


@pytest.fixture
def page(new_tab):
    """One tab from `new_tab`."""
    return new_tab()


@contextmanager
def site(*arguments, ends_cleanly=False, **options):
    """Run a command that serves a page, and yield the page's address.

    The command is killed at the end. With ``ends_cleanly`` it is asked to stop instead, as one that runs a board needs.
    """
    with Child(*ROLANDIC, *arguments, "--port", "0", "--no-browser", **options) as server:
        server.wait_for("The page is at")
        yield re.search(r"http://\S+", server.output)[0]
        if ends_cleanly:
            assert server.stop() == 0, server.output
        assert "Traceback" not in server.output, server.output


@contextmanager
def visiting(tab, url):
    """Show the page at this address in the tab, and leave it at the end of the block.

    Use it inside `site`. A tab that outlived its server would report the file that it was just loading as an error.
    """
    tab.goto(url)
    try:
        yield
    finally:
        tab.goto("about:blank")


def record_sounds(tab, has_voice):
    """Keep what the page speaks in its variable ``spoken``, and the pitch of each of its tones in ``tones``.

    A headless Chromium has no voices, so the speech engine is a stand-in. It always offers a remote voice, which the
    page must not use.
    """
    script = """
        const voices = [{ lang: "en-GB", localService: false }];
        if (HAS_VOICE) voices.push({ lang: "en-US", localService: true });
        Object.assign(window, { spoken: [], tones: [] });
        window.SpeechSynthesisUtterance = class { constructor(text) { this.text = text; } };
        speechSynthesis.getVoices = () => voices;
        speechSynthesis.speak = (utterance) => {
            if (!utterance.voice.localService) throw new Error("A remote voice was used.");
            spoken.push(utterance.text);
            utterance.onend();
        };
        const start = OscillatorNode.prototype.start;
        OscillatorNode.prototype.start = function (when) {
            tones.push(this.frequency.value);
            start.call(this, when);
        };
    """
    tab.add_init_script(script.replace("HAS_VOICE", str(has_voice).lower()))
