"""The stage: its state, its queue of requests, and which tab may give cues with which timestamps."""

import asyncio
import json
from pathlib import Path

import pytest

from rolandic import load_model
from rolandic.session.practice.flow import Practice
from rolandic.session.stage import Request, Stage
from tests.support.clock import FakeClock

FIXTURES = Path(__file__).parents[1] / "fixtures"


class Bench:
    """A stage with a fake clock, and lists of all that leaves it. It stands in for the LSL outlet too."""

    def __init__(self, monkeypatch):
        monkeypatch.setattr("rolandic.session.stage.marker_outlet", lambda name: self)
        self.clock = FakeClock(1000.0)
        self.sent = []
        self.published = []
        self.heard = []
        self.stage = Stage(lambda event, only=None: self.sent.append((event, only)), self.clock)
        self.stage.cued = ("left", "right")
        self.stage.listeners = [lambda timestamp, marker: self.heard.append((timestamp, marker))]

    def push_sample(self, sample, timestamp):
        self.published.append((timestamp, *sample))

    def ask(self, action, value="", tab="first", **fields):
        self.stage.receive(json.dumps({"action": action, "value": value, **fields}), tab)

    def waiting_requests(self):
        async def drain():
            requests = []
            while (request := await self.stage.next_request(0)).action:
                requests.append(request)
            return requests

        return asyncio.run(drain())


@pytest.fixture
def bench(monkeypatch):
    return Bench(monkeypatch)


def test_the_whole_state_is_sent_but_only_when_it_changes(bench):
    bench.stage.update(step="cues", shown=0)
    bench.stage.update(shown=0)
    bench.stage.update(shown=1)
    assert bench.sent == [
        ({"kind": "calibration", "step": "cues", "shown": 0}, None),
        ({"kind": "calibration", "step": "cues", "shown": 1}, None),
    ]


@pytest.mark.parametrize(("version", "certainty"), [(1, 0.0), (2, 0.85)])
def test_the_game_is_told_the_certainty_that_the_models_commands_need(bench, tmp_path, version, certainty):
    path = FIXTURES / f"format-{version}-tangent.rolandic"
    Practice(bench.stage, load_model(path), path, tmp_path / "me.rolandic", folder=None, broker=None)
    assert bench.stage.state["game"]["certainty"] == pytest.approx(certainty)


def test_a_cue_is_stamped_with_the_moment_at_which_the_page_showed_it(bench):
    bench.ask("show", "cross")
    bench.clock.advance(1.25)
    bench.ask("show", "left", age_ms=250)
    assert bench.published == bench.heard == [(1000.0, "cross"), (1001.0, "left")]
    assert bench.waiting_requests() == []


@pytest.mark.parametrize(("age_ms", "timestamps"), [(-101, []), (-100, [1000.1]), (5000, [995.0]), (5001, [])])
def test_a_cue_of_an_implausible_age_is_dropped(bench, age_ms, timestamps):
    bench.ask("show", "left", age_ms=age_ms)
    assert [timestamp for timestamp, _ in bench.published] == timestamps


def test_only_expected_markers_are_published(bench):
    for marker in ("feet", "", "rest", "hush", "right"):
        bench.ask("show", marker)
    bench.stage.cued = ()
    for marker in ("rest", "right"):
        bench.ask("show", marker)
    assert [marker for _, marker in bench.published] == ["rest", "hush", "right"]


def test_a_second_tab_is_busy_until_the_first_pauses(bench):
    bench.ask("show", "left")
    bench.ask("show", "right", tab="second")
    bench.ask("show", "pause", tab="second")
    assert bench.sent == [({"kind": "busy"}, "second")] * 2

    bench.clock.advance(4)
    bench.ask("show", "pause")
    bench.clock.advance(1)
    bench.ask("show", "right", tab="second")
    assert bench.published == [(1000.0, "left"), (1004.0, "pause"), (1005.0, "right")]


def test_the_cues_pause_once_when_their_tab_closes_and_not_when_another_does(bench):
    bench.ask("show", "left")
    bench.stage.release("second")
    bench.clock.advance(2)
    bench.stage.release("first")
    bench.stage.release("first")
    assert bench.published == [(1000.0, "left"), (1002.0, "pause")]


def test_malformed_requests_are_dropped(bench):
    for text in ("", "{", "[]", "{}", '{"action": 1}'):
        bench.stage.receive(text, "first")
    bench.ask("name", "C3,C4")
    assert bench.waiting_requests() == [Request("name", "C3,C4")]


def test_requests_keep_their_order_and_a_full_queue_holds_up_no_cue(bench):
    for number in range(20):
        bench.ask("choose", str(number))
    bench.ask("show", "left")
    assert [int(request.value) for request in bench.waiting_requests()] == list(range(16))
    assert bench.published == [(1000.0, "left")]


def test_waiting_for_an_action_discards_the_requests_before_it(bench):
    for action in ("start", "again", "try"):
        bench.ask(action)
    assert asyncio.run(bench.stage.wait_for("try", "again")) == "again"
    assert bench.waiting_requests() == [Request("try")]
