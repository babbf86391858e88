"""The budget and the count of delivered and dropped decisions, on a fake clock."""

import asyncio
from types import SimpleNamespace

import pytest

from rolandic.service import lsl_output, publisher
from rolandic.service.outbox import TRIALS_KEPT, Outbox
from rolandic.transport.mqtt.messages import (
    CommandMessage,
    Counters,
    Percentiles,
    PredictionMessage,
    StatusMessage,
    TrialMessage,
)
from tests.support.clock import FakeClock

BUDGET_S = 2.0


def prediction(timestamp, seq=1):
    details = {"probabilities": {"left": 1.0}, "rest": None, "compute_ms": 0, "quality": "ok", "model": "m"}
    return PredictionMessage(seq=seq, timestamp=timestamp, latency_ms=0, label="left", **details)


def command(timestamp, seq=1):
    return CommandMessage(seq=seq, timestamp=timestamp, latency_ms=0, label="left", confidence=1)


def trial(timestamp, seq=1):
    details = {"onset": 0, "probabilities": {}, "truth": None, "quality": "ok"}
    return TrialMessage(seq=seq, timestamp=timestamp, latency_ms=0, label="left", **details)


@pytest.fixture
def clock():
    return FakeClock()


@pytest.fixture
def counters():
    return Counters()


@pytest.fixture
def logged():
    """The kind of each decision that the outbox has logged, and whether it was sent."""
    return []


@pytest.fixture
def outbox(counters, logged, clock):
    return Outbox(BUDGET_S, counters, lambda message, was_sent: logged.append((message.kind, was_sent)), clock)


@pytest.mark.parametrize(("make", "queue_name"), [(prediction, "predictions"), (command, "commands")])
def test_a_decision_goes_out_up_to_the_budget_and_no_later(outbox, counters, logged, clock, make, queue_name):
    queue = getattr(outbox, queue_name)
    outbox.put([make(clock()), make(clock())])
    clock.advance(BUDGET_S)
    assert outbox.take(queue).latency_ms == 2000
    clock.advance(0.001)
    assert outbox.take(queue) is None
    assert counters.dropped == 1
    assert logged == [(make.__name__, False)]


def test_a_trial_waits_however_long_it_takes(outbox, clock):
    outbox.put([trial(clock())])
    clock.advance(3600)
    outbox.expire()
    assert outbox.take(outbox.trials).latency_ms == 3_600_000


def test_expiry_drops_the_stale_and_keeps_the_rest_in_order(outbox, counters, clock):
    outbox.put([prediction(clock() + seq, seq) for seq in range(4)])
    clock.advance(3.5)
    outbox.expire()
    assert [each.seq for each in outbox.predictions] == [2, 3]
    assert counters.dropped == 2


def test_a_drop_is_reported_for_two_seconds(outbox, clock):
    assert not outbox.has_dropped_recently
    outbox.put([command(clock() - 5)])
    outbox.expire()
    clock.advance(1.75)
    assert outbox.has_dropped_recently
    clock.advance(0.25)
    assert not outbox.has_dropped_recently


def test_queues_are_bounded_and_every_loss_is_counted(outbox, counters, clock):
    outbox.put([trial(clock() - 5, seq) for seq in range(TRIALS_KEPT + 10)])
    outbox.put([command(clock() - 5)])
    assert outbox.take(outbox.commands) is None
    assert outbox.take(outbox.trials).seq == 10
    assert counters.dropped == 11


def test_a_prediction_is_delivered_only_once_it_is_confirmed(outbox, counters, clock):
    outbox.put([prediction(clock()) for _ in range(5)])
    for _ in range(3):
        outbox.sent(outbox.take(outbox.predictions))
    assert (counters.delivered, counters.dropped) == (0, 0)
    outbox.confirm(2)
    outbox.connection_lost()
    assert (counters.delivered, counters.dropped) == (2, 1)
    outbox.abandon()
    assert (counters.delivered, counters.dropped) == (2, 3)


def test_the_latency_percentiles_are_those_of_the_predictions_sent(outbox, clock):
    assert outbox.percentiles() is None
    for age in range(100):
        outbox.put([prediction(clock() - age / 64)])
        outbox.sent(outbox.take(outbox.predictions))
    assert outbox.percentiles() == Percentiles(*(1000 * age / 64 for age in (50, 95, 99)))


def test_predictions_are_held_back_from_a_frozen_broker_and_the_stale_ones_dropped(
    outbox, counters, clock, monkeypatch
):
    written = []
    monkeypatch.setattr(publisher, "immediate_publisher", lambda client: lambda topic, payload: written.append(topic))

    class FrozenClient:
        """Acknowledges nothing until it is thawed."""

        def __init__(self):
            self.is_asked = asyncio.Event()
            self.is_thawed = asyncio.Event()

        async def publish(self, *_):
            self.is_asked.set()
            await self.is_thawed.wait()

        @property
        async def messages(self):
            yield await asyncio.Future()

    async def publish():
        client = FrozenClient()

        async def connect(broker, session, new_client):
            await session(new_client())

        monkeypatch.setattr(publisher, "stay_connected", connect)
        broker = SimpleNamespace(client=lambda *_: client)
        status = StatusMessage(seq=0, state="decoding", reason="")
        sender = publisher.Publisher(broker, outbox, counters, lambda: "x", lambda: status, clock)
        running = asyncio.create_task(sender.run())
        await client.is_asked.wait()
        for pause_s in (0.25, 0.25, 2.25):
            clock.advance(pause_s)
            sender.put([prediction(clock())])
        assert len(written) == 1
        client.is_thawed.set()
        sender.close()
        await running

    asyncio.run(publish())
    assert written == ["rolandic/x/prediction"] * 2
    assert (counters.delivered, counters.dropped) == (2, 1)


def test_nothing_stale_goes_out_over_lsl(clock, monkeypatch):
    pushed = []
    outlet = SimpleNamespace(push_sample=lambda sample, timestamp: pushed.append((sample, clock() - timestamp)))
    monkeypatch.setattr(lsl_output, "probability_outlet", lambda *_: outlet)
    monkeypatch.setattr(lsl_output, "marker_outlet", lambda *_: outlet)
    output = lsl_output.LslOutput("x", ("left",), BUDGET_S, clock)
    for age_s in (BUDGET_S + 0.001, BUDGET_S):
        output.send([make(clock() - age_s) for make in (prediction, command, trial)])
    assert pushed == [([1.0], BUDGET_S), (["left"], BUDGET_S)]
