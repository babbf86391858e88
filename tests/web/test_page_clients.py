"""Web pages as clients of the embedded broker, in Chromium: the example page, MQTT.js, and pages of other origins."""

import re
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from playwright.sync_api import expect

from rolandic.transport.lsl.loopback import write_loopback_config
from tests.support.browser import FOREIGN_HOST, visiting
from tests.support.live import serving
from tests.support.processes import ROLANDIC, Child, Subscriber, free_port
from tests.support.requirements import NODE_FILES

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("people")]

ROOT = Path(__file__).parents[2]


@pytest.fixture
def examples_port():
    """The port on which the examples are served, as the example page's own comment says to."""
    port = free_port()
    with Child(sys.executable, "-u", "-m", "http.server", port, "--bind", "127.0.0.1", cwd=ROOT / "examples") as server:
        server.wait_for("Serving HTTP")
        yield port


def start_service(stack, model_file, folder, *flags):
    """Start a simulated person and a service with its embedded broker. Return it with its plain and WebSocket ports."""
    port = free_port()
    env = {"LSLAPICFG": str(write_loopback_config(folder))}
    person = ["replay", "--headset", "--speed", 2, "--broker", f"127.0.0.1:{port}", "--answer", "no"]
    stack.enter_context(Child(*ROLANDIC, *person, env=env))
    ports = ["--broker-port", port, "--websocket-port", 0]
    service = stack.enter_context(serving(model_file, "--id", "me", *ports, *flags, env=env))
    service.wait_for("The embedded broker is at")
    return service, port, re.search(r"ws://127.0.0.1:(\d+)", service.output)[1]


def test_the_example_page_receives_commands_and_asks(page, examples_port, model_file, tmp_path):
    with ExitStack() as stack:
        _, port, websocket_port = start_service(stack, model_file, tmp_path)
        steering = stack.enter_context(Subscriber(port))
        stack.enter_context(visiting(page, f"http://127.0.0.1:{examples_port}/page.html?port={websocket_port}"))
        expect(page.locator("#state")).to_have_text("me is decoding, on simulated EEG.")
        steering.wait("wearer", count=3)
        steering.client.publish("rolandic/me/steer", '{"movement": "left"}')
        expect(page.locator("#commands")).to_contain_text("left")
        steering.client.publish("rolandic/me/steer", '{"movement": "rest"}')
        page.fill("#question", "Ça va ? " * 30)
        page.click("#ask")
        expect(page.locator("#prompt")).to_contain_text("For no, imagine: right.")
        expect(page.locator("#prompt")).to_have_text("Answer: no")


def test_a_page_from_another_origin_is_refused_unless_it_is_allowed(page, examples_port, model_file, tmp_path):
    origin = f"http://{FOREIGN_HOST}:{examples_port}"
    page.expected_faults += [origin, "WebSocket connection to"]
    with ExitStack() as stack:
        service, _, port = start_service(stack, model_file, tmp_path)
        with visiting(page, f"{origin}/page.html?port={port}"):
            service.wait_for(f"If you trust that site, add --allow-origin {origin}")
            expect(page.locator("#state")).to_contain_text("it has refused this page")
    with ExitStack() as stack:
        _, _, port = start_service(stack, model_file, tmp_path, "--allow-origin", origin)
        with visiting(page, f"{origin}/page.html?port={port}"):
            expect(page.locator("#state")).to_contain_text("me is decoding")


@pytest.mark.needs("mqtt.js")
def test_the_manuals_code_for_mqtt_js_subscribes_and_asks(page, examples_port, model_file, tmp_path):
    manual = (ROOT / "docs/subscribing.md").read_text(encoding="utf-8")
    code = re.search(r"```html\n.*?<script>(.*?)</script>", manual, re.DOTALL)[1]
    with ExitStack() as stack:
        service, _, port = start_service(stack, model_file, tmp_path)
        service.wait_for("me: decoding")
        stack.enter_context(visiting(page, f"http://127.0.0.1:{examples_port}/page.html?port={port}"))
        expect(page.locator("#ask")).to_be_enabled()
        page.expected_faults.append("blob:")  # MQTT.js starts a worker for its timers.
        page.add_script_tag(path=NODE_FILES["mqtt.js"])
        with page.expect_console_message(lambda message: message.text == "answer no"):
            page.add_script_tag(content=code.replace("9001", port) + "ask('Is it raining?');")
