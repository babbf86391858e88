"""The dashboard in Chromium, and who may talk to the server behind the page."""

import json
import re
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from rolandic import RolandicError
from rolandic.web.server import Site
from tests.support.browser import site, visiting
from tests.support.live import replaying, serving, unique
from tests.support.processes import Subscriber

CLASS = re.compile("left|right")


@pytest.mark.slow
def test_the_dashboard_follows_a_replay_through_a_broker_restart(page, broker, model_file, run_file):
    name = unique("<img src=x onerror=alert(1)>")
    with site("dashboard", "--broker", broker.url) as url, visiting(page, url):
        expect(page.get_by_text("No decoder on this broker yet")).to_be_visible()
        with (
            serving(model_file, "--stream", name, "--broker", broker.url),
            replaying(run_file, "--name", name, "--loop", speed=5),
        ):
            expect(page.locator("#headline-title")).to_have_text("Working")
            expect(page.locator("#last-command")).to_have_text(CLASS)
            expect(page.locator("#outputs")).to_contain_text("No program has reported")
            expect(page.locator("#steering")).to_be_hidden()
            page.get_by_role("link", name="Signal").click()
            expect(page.locator(".trials .figure")).to_contain_text("100%")
            expect(page.get_by_label("21 electrodes, all good")).to_be_visible()
            expect(page.locator(".facts")).to_contain_text(name)
            assert page.locator("main img").count() == 0

            broker.kill()
            expect(page.get_by_role("alert")).to_contain_text("does not answer")
            expect(page.locator(".grid")).to_contain_class("stale")
            broker.start()
            expect(page.get_by_role("alert")).to_be_hidden()
            expect(page.locator(".grid")).not_to_contain_class("stale")

            page.set_viewport_size({"width": 360, "height": 740})
            assert page.evaluate("document.documentElement.scrollWidth") <= 360
        expect(page.locator(".state [role=status]")).to_have_text("offline")


def test_odd_messages_harm_nothing_and_the_keyboard_works(page, broker):
    status = {"schema": 1, "seq": 1, "state": "degraded", "reason": "<b>bold</b>"}
    common = {"seq": 1, "timestamp": 1e300, "latency_ms": 0, "quality": "ok", "label": "__proto__", "probabilities": {}}
    messages = {
        "a/prediction": common | {"rest": None, "compute_ms": 0, "model": ""},
        "a/trial": common | {"onset": 0, "truth": "constructor"},
        "a/command": common | {"confidence": 1},
        "a/signal": common | {"rate_hz": 1e-9, "channels": ["<i>"], "samples_uv": [[], [1e308]], "channel_quality": []},
        "a/forward": {"seq": 1, "sender": "x", "paused": True, "keys": {"__proto__": "<i>"}},
        "b/trial": {"seq": "junk"},
        "a/status": status,
        "b/status": status | {"state": "offline", "reason": "second"},
    }
    with site("dashboard", "--broker", broker.url) as url, Subscriber(broker.port, "none") as publisher:
        publisher.client.publish("rolandic/a/status", json.dumps(status), retain=True)
        with visiting(page, f"{url}#signal"):
            expect(page.locator(".reason")).to_have_text("<b>bold</b>")
            for topic, message in messages.items():
                publisher.client.publish(f"rolandic/{topic}", json.dumps(message))
            expect(page.locator(".trials")).to_contain_text("__proto__")
            expect(page.locator("#decoders button")).to_have_count(2)
            page.locator("#theme").focus()
            for key in ("Enter", "Tab", "Tab", "Enter"):
                page.keyboard.press(key)
            expect(page.locator(".reason")).to_have_text("second")
            expect(page.locator("html")).to_have_attribute("data-theme", "dark")
            page.get_by_role("link", name="Use").click()
            page.locator("#decoders button").first.click()
            expect(page.locator("#last-command")).to_have_text("__proto__")


def answer(url, route="/", **headers):
    """Return the HTTP status with which the site at this address answers a request."""
    connection = HTTPConnection("127.0.0.1", urlsplit(url).port)
    connection.request("GET", route, headers=headers)
    return connection.getresponse().status


def test_host_origin_and_token_are_checked(broker):
    with site("dashboard", "--broker", broker.url, "--token", "sesame") as url:
        assert [answer(url, route) for route in ("/", "/?token=wrong", "/events")] == [401] * 3
        for route in ("/", "/dashboard.html", "/ask.html", "/calibrate.html"):
            assert answer(url, f"{route}?token=sesame") == 200
        assert answer(url, "/?token=sesame", Host="elsewhere.test") == 403
        assert answer(url, "/events?token=sesame", Origin="http://elsewhere.test") == 403


@pytest.mark.parametrize(("is_local", "has_token"), [(True, False), (False, True)])
def test_beyond_loopback_a_token_is_made(monkeypatch, is_local, has_token):
    monkeypatch.setattr("rolandic.web.server.is_loopback", lambda host: is_local)
    assert ("?token=" in Site("127.0.0.1", 0, None).url) == has_token


def test_a_second_page_takes_another_port_unless_one_was_asked_for(monkeypatch):
    port = urlsplit((first := Site("127.0.0.1", 0, None)).url).port
    monkeypatch.setattr("rolandic.web.server._USUAL_PORT", port)
    assert Site("127.0.0.1", None, None).url != first.url
    with pytest.raises(RolandicError, match="already in use"):
        Site("127.0.0.1", port, None)
