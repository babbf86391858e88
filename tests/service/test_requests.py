"""Requests from the broker, on a scripted stream and a fake clock: each question gets one answer, and no stale one."""

import json
from collections import deque
from functools import partial

import numpy as np
import pytest

from rolandic.recordings.simulated import SimulatedBrain
from rolandic.service.request_desk import LARGEST_REQUEST_BYTES, RequestDesk
from rolandic.transport.mqtt import reasons
from tests.service.scripted import RATE_HZ, ScriptedService
from tests.support.questions import without_sides


@pytest.fixture(scope="module")
def says_yes():
    """EEG of a person who rests for 4 s, imagines the left hand for 4 s, and then rests."""
    brain = SimulatedBrain(seed=5)
    return np.concatenate([brain.next(640, each) for each in ("rest", "left", "rest", "rest")])


class Asked(ScriptedService):
    """A scripted service with a desk, joined to it as in a pipeline. It has run for 4 s."""

    def __init__(self, model, signal, **settings):
        orders = deque()
        super().__init__(model, signal, orders=orders, **settings)
        self.obstacle = None
        self.desk = RequestDesk(orders, self.counters, lambda request: self.obstacle, self.outbox.put, self.clock)
        self.outbox.on_spoilt = partial(self.desk.end, reason=reasons.LATE)
        self.pass_on = self.desk.numbered
        self.run_until(3.85)

    def request(self, is_retained=False, **fields):
        self.desk.take(json.dumps(fields).encode(), is_retained)

    def outcomes(self, until_s=15):
        self.run_until(until_s)
        return [(each.id, each.option, each.reason) for each in self.of("answer")]


def test_a_question_gets_numbered_prompts_and_one_answer_and_no_command(model, says_yes):
    service = Asked(model, says_yes)
    service.request(id="q", question="Well?")
    assert service.outcomes() == [("q", "yes", "sure")]
    (prompt,) = service.of("prompt")
    assert (prompt.seq, prompt.number, prompt.question, prompt.options) == (1, 1, "Well?", ["yes", "no"])
    assert prompt.movements == prompt.actions == {"yes": "left", "no": "right"}
    assert prompt.latency_ms < 10
    assert service.of("command") == []


def test_retained_and_repeated_requests_are_ignored_and_a_second_question_is_told_to_wait(model, says_yes):
    service = Asked(model, says_yes)
    service.request(id="old", is_retained=True)
    service.desk.take(b"", is_retained=False)
    for request_id in (7, 7, "other"):
        service.request(id=request_id)
    service.request(id="trial", cue="left")
    service.run_until(9)
    service.request(id=7)
    service.request(id="other")
    service.request(id=7, cancel=True)
    assert service.outcomes() == [("other", None, "busy"), ("trial", None, "busy"), (7, "yes", "sure")]


def test_a_cancelled_question_ends_at_once_and_another_can_follow(model, says_yes):
    service = Asked(model, says_yes)
    service.request(id="first")
    service.run_until(3.95)
    service.request(id="someone else's", cancel=True)
    assert service.desk.running == "first"
    service.request(id="first", cancel=True)
    service.request(id="second")
    assert service.outcomes() == [("first", None, "cancelled"), ("second", "yes", "sure")]


@pytest.mark.parametrize(
    ("payload", "request_id", "cause"),
    [
        (b"yes or no?", None, "cannot be read"),
        (b"\xff\xfe", None, "cannot be read"),
        (b"[" * 8000, None, "cannot be read"),
        (b'{"options": ["a"]}', None, "missing required field `id`"),
        (b'{"id": "q", "eror": 0.01}', "q", "unknown field `eror`"),
        (b'{"id": "q", "options": "yes,no"}', "q", "Expected `array`"),
        (b'{"id": "q", "options": ["a", "A"]}', "q", "read the same"),
        (b'{"id": "q", "error": 5}', "q", "above 0 and up to 0.3"),
        (b'{"id": "q", "cue": "left", "options": ["a"]}', "q", "both a cue and other fields"),
        (b'{"id": "q", "cue": "elbow"}', "q", "Use one of cue, left, right"),
        (b'{"id": "q"}' + b" " * LARGEST_REQUEST_BYTES, None, "Send at most 8192"),
    ],
    ids=range(11),
)
def test_a_bad_request_is_answered_with_its_reason(model, says_yes, payload, request_id, cause):
    service = Asked(model, says_yes)
    service.desk.take(payload, is_retained=False)
    assert service.outcomes(4.5) == [(request_id, None, "refused")]
    assert cause in service.of("answer")[0].explanation
    assert service.of("prompt") == []


def test_a_bad_request_under_the_running_id_does_not_look_like_its_end(model, says_yes):
    service = Asked(model, says_yes)
    service.request(id="q")
    service.request(id="q", error=7)
    assert service.outcomes() == [(None, None, "refused"), ("q", "yes", "sure")]


def test_a_flood_gets_few_replies_and_holds_up_no_cancel(model, says_yes):
    service = Asked(model, says_yes)
    for number in range(1000):
        service.request(id=number)
    service.request(id=0, cancel=True)
    assert [reason for _, _, reason in service.outcomes(5)] == ["busy"] * 19 + ["refused", "cancelled"]
    service.request(id="later")
    assert service.desk.running == "later"


def test_an_obstacle_refuses_a_request_for_good(model, says_yes):
    service = Asked(model, says_yes)
    service.obstacle = "There is no signal."
    service.request(id="q")
    service.obstacle = None
    service.request(id="q")
    assert service.outcomes() == [("q", None, "refused")]


def test_a_cue_opens_a_trial_that_carries_its_id(model, says_yes):
    service = Asked(model, says_yes)
    service.request(id="t", cue="right")
    service.run_until(9)
    (trial,) = service.of("trial")
    assert (trial.id, trial.label, trial.truth) == ("t", "left", "right")
    assert trial.rest < 0.1


def test_a_long_gap_or_a_new_model_ends_the_question(model, says_yes):
    def with_gap(times):
        return times + 30 * (times > times[0] + 6)

    service = Asked(model, says_yes, arrive=with_gap, stamp=with_gap)
    service.request(id="q")
    assert service.outcomes(40) == [("q", None, "stream-lost")]
    assert service.of("answer")[0].latency_ms == 0

    service = Asked(model, says_yes)
    service.request(id="q")
    service.run_until(6)
    live = service.pump.live
    service.outbox.put(service.desk.numbered(live.swap(model, live._source)))
    assert service.outcomes() == [("q", None, "model-changed")]


def test_a_question_that_the_stream_never_reaches_ends_and_is_not_asked_later(model, says_yes):
    service = Asked(model, says_yes, arrive=lambda times_s: np.where(times_s < 3.9, times_s, np.maximum(times_s, 9)))
    service.request(id="q")
    service.run_until(8)
    service.desk.check_timeout()
    assert service.outcomes() == [("q", None, "stream-lost")]
    assert service.of("prompt") == []


@pytest.mark.parametrize(("lag_s", "outcome"), [(0.9, ("q", "yes", "sure")), (1.2, ("q", None, "late"))])
def test_a_late_prompt_ends_the_question(model, lag_s, outcome):
    brain = SimulatedBrain(seed=5)
    signal = np.concatenate([brain.next(640, each) for each in ("rest", "left", "rest", "left", "rest", "left")])
    service = Asked(without_sides(model), signal, arrive=lambda times_s: times_s + lag_s * (times_s > 6))
    service.request(id="q", error=0.01)
    assert service.outcomes(len(signal) / RATE_HZ + 2) == [outcome]


@pytest.mark.parametrize("is_prompt_sent", [True, False])
def test_an_answer_that_waited_for_the_broker_loses_its_option(model, says_yes, is_prompt_sent):
    service = Asked(model, says_yes)
    service.request(id="q")
    if is_prompt_sent:
        service.run_until(5)
    # The answer is fresh if its prompt was not, and the other way round.
    while service.time_s < (10.5 if is_prompt_sent else 8.1):
        service.pump.step(wait=True)
    assert service.outbox.questions[-1].option == "yes"
    assert service.outcomes() == [("q", None, "late")]
    assert len(service.of("prompt")) == is_prompt_sent
