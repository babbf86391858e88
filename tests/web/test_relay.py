"""The page's pause, between the relay and a forwarder, with the test in the place of the broker."""

import json

from rolandic.forward.reporter import Reporter
from rolandic.transport.mqtt.client import Broker
from rolandic.transport.mqtt.messages import PauseRequest
from rolandic.web.relay import Relay
from tests.forward.test_forwarder import Bench


class Pair:
    """A forwarder for the decoder "me" and a relay, between which messages pass only while `is_linked`."""

    def __init__(self):
        self.is_linked = True
        self.reports = []
        self.bench = Bench(decoder_id="me")
        self.relay = Relay(Broker(), lambda event: self.reports.append(event["message"]), None, is_quiet=True)
        reporter = Reporter(self.bench.output, [], "F8")
        reporter.send = lambda *sent: self.is_linked and self.relay.take(*sent)
        self.relay._sender.send = lambda *sent: self.is_linked and self.bench.forwarder.take(*sent)
        self.bench.forwarder._reporter = reporter
        self.bench.wait(0)

    def ask(self, action, decoder="me"):
        self.relay.receive(json.dumps({"action": action, "id": decoder}), tab=None)
        self.bench.wait(0.05)


def test_the_page_is_told_of_the_key_and_its_pause_releases_it():
    pair = Pair()
    command = pair.bench.command("left")
    pair.bench.wait(0.05)
    report = pair.reports[-1]
    assert (report.pressed.key, report.pressed.timestamp, report.down) == ("a", command.timestamp, True)

    pair.ask("pause")
    pair.bench.command("right")
    pair.bench.wait(1)
    assert pair.bench.keys == ["+a", "-a"]
    assert (pair.reports[-1].paused, pair.reports[-1].down, pair.reports[-1].pressed.key) == (True, False, "a")


def test_the_hotkey_ends_the_pages_pause_for_good():
    pair = Pair()
    pair.ask("pause")
    pair.bench.forwarder.toggle_pause()
    for _ in range(3):
        pair.bench.wait(1)
    assert (pair.reports[-1].paused, pair.relay.is_paused("me")) == (False, False)


def test_a_pause_that_is_lost_is_sent_again_but_a_resume_is_not():
    pair = Pair()
    for action in ("pause", "resume"):
        pair.is_linked = False
        pair.ask(action)
        pair.is_linked = True
        pair.bench.wait(1)
        pair.bench.wait(1)
        assert pair.reports[-1].paused


def test_a_pause_for_another_decoder_and_a_malformed_request_do_nothing():
    pair = Pair()
    pair.bench.forwarder.take("other", PauseRequest(paused=True))
    pair.ask("pause", decoder="#")
    pair.ask("steer")
    pair.relay.receive("{", tab=None)
    pair.bench.wait(1)
    assert not pair.reports[-1].paused
