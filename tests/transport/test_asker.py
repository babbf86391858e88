"""`Asker` against a scripted service: it returns no answer unless the person has had every prompt in time."""

import asyncio
import json

import pytest

from rolandic import RolandicError
from rolandic.transport.mqtt import asker as asker_module
from rolandic.transport.mqtt.asker import Asker, new_request
from rolandic.transport.mqtt.client import Broker
from rolandic.transport.mqtt.messages import AnswerMessage, PromptMessage, StatusMessage
from tests.support.clock import FakeClock

NOW = 1000.0


def status(state="decoding", **fields):
    return StatusMessage(seq=1, state=state, reason="", **({"movements": {"left": "left"}} | fields))


def prompt(number, age_s=0.0, request_id="q"):
    details = {"question": "", "options": ["yes"], "duration_s": 4, "actions": {}, "movements": {}}
    return PromptMessage(seq=number, timestamp=NOW - age_s, latency_ms=0, id=request_id, number=number, **details)


def answer(age_s=0.0, request_id="q"):
    details = {"option": "yes", "confidence": 0.99, "reason": "sure", "explanation": ""}
    return AnswerMessage(seq=1, timestamp=NOW - age_s, latency_ms=0, id=request_id, **details)


@pytest.fixture
def ask(monkeypatch):
    """Asks a question of a broker that has these statuses, and that replies to it with these messages."""

    def run(replies, statuses=None, is_shown=True):
        published = []
        shown = []

        async def subscribe(broker, on_message, on_link, decoder_id, kinds, on_client, is_optional):
            class Client:
                async def publish(self, topic, payload, qos):
                    published.append(json.loads(payload))
                    for reply in replies if len(published) == 1 else ():
                        on_message("me", reply)

            on_client(Client())
            for name, each in ({"me": status()} if statuses is None else statuses).items():
                on_message(name, each)
            await asyncio.Future()

        async def show(each):
            shown.append(each.number)
            if not is_shown:
                await asyncio.Future()

        monkeypatch.setattr(asker_module, "subscribe", subscribe)
        asker = Asker(Broker(), None, FakeClock(NOW))
        request = new_request("Well?", ["yes"], 0.05, 60)
        request.id = "q"
        found = asyncio.run(asker.during(asker.ask(request, show)))
        assert (published[-1]["id"], published[-1]["cancel"]) == ("q", True)
        return found.option, found.reason, shown

    return run


def test_repeats_and_other_peoples_questions_are_passed_over(ask):
    replies = [answer(request_id="other"), prompt(1), prompt(1), prompt(2, request_id="other"), prompt(2), answer()]
    assert ask(replies) == ("yes", "sure", [1, 2])


@pytest.mark.parametrize(
    ("replies", "reason"),
    [
        ([prompt(1), prompt(2, age_s=2.1), answer()], "late"),
        ([prompt(1), prompt(3), answer()], "late"),
        ([prompt(1), answer(age_s=2.1)], "late"),
        ([prompt(1), status("offline"), answer()], "stopped"),
    ],
)
def test_a_late_or_missing_message_gives_no_answer(ask, replies, reason):
    assert ask(replies) == (None, reason, [1])


def test_a_prompt_that_is_not_shown_gives_no_answer(ask):
    assert ask([prompt(1, age_s=1.99), answer()], is_shown=False) == (None, "late", [1])


@pytest.mark.parametrize(
    ("statuses", "cause"),
    [
        ({}, "No decoder is running"),
        ({"me": status("offline")}, "No decoder is running"),
        ({"me": status(), "you": status()}, "Choose one with --id"),
        ({"me": status(cannot_ask="It is too old.")}, "It is too old"),
        ({"me": status(movements={})}, "Upgrade"),
    ],
)
def test_it_never_guesses_whom_to_ask(ask, statuses, cause):
    with pytest.raises(RolandicError, match=cause):
        ask([], statuses)
