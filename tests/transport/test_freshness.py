"""`Freshness`: which decisions are stale or repeated, on our own clock and on another machine's."""

import pytest

from rolandic.transport.mqtt.freshness import Freshness
from rolandic.transport.mqtt.messages import CommandMessage, PredictionMessage
from tests.forward.forwarding import PREDICTION

# How far our clock is ahead of that of a decoder on another machine.
OFFSET_S = 9e5


def decision(kind, timestamp, latency_ms=1.0):
    fields = {"label": "left", "confidence": 1} if kind is CommandMessage else PREDICTION
    return kind(seq=1, timestamp=timestamp, latency_ms=latency_ms, **fields)


@pytest.mark.parametrize(("age_s", "is_admitted"), [(0, True), (0.99, True), (1.01, False), (-1.01, False)])
def test_on_one_machine_the_timestamp_gives_the_age(age_s, is_admitted):
    freshness = Freshness(1.0, may_share_clock=True)
    assert freshness.admits(decision(CommandMessage, 500.0), 500.0 + age_s) == is_admitted


@pytest.mark.parametrize("may_share_clock", [False, True], ids=["remote broker", "tunnel"])
def test_a_decoder_on_another_clock_is_judged_by_its_quickest_messages(may_share_clock):
    freshness = Freshness(1.0, may_share_clock)

    def admits(kind, timestamp, late_s=0.0, latency_ms=1.0):
        return freshness.admits(decision(kind, timestamp, latency_ms), timestamp + OFFSET_S + late_s)

    assert not admits(CommandMessage, 1.0)
    assert [admits(PredictionMessage, each) for each in (1.1, 1.2, 1.3)] == [False, False, True]
    assert admits(CommandMessage, 1.3, late_s=0.5)
    assert not admits(CommandMessage, 1.3)
    assert not admits(CommandMessage, 2.0, late_s=1.5)
    assert not admits(CommandMessage, 3.0, late_s=1.5, latency_ms=1500)
    # A lag is not taken for drift, even after ten minutes.
    assert not any(admits(PredictionMessage, 4 + each / 10, late_s=3) for each in range(6000))
    assert admits(CommandMessage, 700.0)
    freshness.forget_clock()
    assert [admits(PredictionMessage, each, late_s=800) for each in (1.1, 1.2, 1.3)] == [False, False, True]
