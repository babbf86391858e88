import re
import shutil
from contextlib import contextmanager

import pytest

from tests.support.processes import ROLANDIC, Child
from tests.support.requirements import require

# Chromium must look up no host but loopback, and call nobody by itself.
FLAGS = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]


@pytest.fixture
def new_tab(pytestconfig):
    """Opens tabs in which any console error, or any request that leaves the server, fails the test."""
    require(pytestconfig, "chromium", "playwright")
    from playwright.sync_api import expect, sync_playwright

    def open_tab():
        tab = browser.new_page(reduced_motion="reduce")
        tab.set_default_timeout(60_000)
        tab.on("console", lambda message: message.type == "error" and faults.append(message.text))
        tab.on("pageerror", lambda error: faults.append(error.stack))
        tab.on("request", lambda request: request.url.startswith("http://127.0.0.1:") or faults.append(request.url))
        return tab

    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        faults = []
        yield open_tab
        browser.close()
    # A tab that outlives its server at the end of a test is told so.
    assert [fault for fault in faults if "ERR_CONNECTION_REFUSED" not in fault] == []


@pytest.fixture
def page(new_tab):
    return new_tab()


@contextmanager
def site(*arguments, ends_cleanly=False, **options):
    """The address of a page that a command serves. At the end it is killed, unless it has to stop a board."""
    with Child(*ROLANDIC, *arguments, "--port", "0", "--no-browser", **options) as server:
        server.wait_for("The page is at")
        yield re.search(r"http://\S+", server.output)[0]
        if ends_cleanly:
            assert server.stop() == 0, server.output
        assert "Traceback" not in server.output, server.output
