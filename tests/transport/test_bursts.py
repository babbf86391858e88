"""`BurstWatch` on made-up arrivals."""

import numpy as np
import pytest

from rolandic.transport.lsl.bursts import BurstWatch

RATE_HZ = 250


def warnings_after(arrivals_s, watch, samples_a_second=RATE_HZ):
    """Deliver at each arrival all the samples made since the one before, and collect the warning after each."""
    made = np.round(np.asarray(arrivals_s) * samples_a_second).astype(int)
    found = []
    for count, arrival_s in zip(np.diff(made), arrivals_s[1:], strict=True):
        watch.observe(count, arrival_s)
        found.append(watch.warning())
    return found


def test_bursts_get_one_unchanging_warning_until_they_end():
    watch = BurstWatch(RATE_HZ)
    jitter_s = np.random.default_rng(0).uniform(0, 0.04, 60)
    during = warnings_after(np.arange(60) * 0.5 + jitter_s, watch)
    (text,) = set(during[6:])
    assert "bursts of about 0.5 s" in text and "latency_ms" in text and "FTDI latency timer" in text
    assert warnings_after(np.arange(30, 35, 0.016), watch)[-1] is None


def test_a_burst_that_is_pulled_in_parts_is_still_one_burst():
    watch = BurstWatch(RATE_HZ)
    for burst in range(8):
        for part in range(5):
            watch.observe(25, burst * 0.5 + part * 0.004)
    assert "about 0.5 s" in watch.warning()


@pytest.mark.parametrize(
    "pauses_s",
    [
        pytest.param([0.016] * 100 + [4.0] + [0.016] * 100, id="one stall"),
        pytest.param(([0.016] * 60 + [0.4]) * 20, id="a stall now and then"),
        pytest.param([0.15] * 100, id="chunks of 0.15 s"),
        pytest.param([0.14, 0.005, 0.005] * 100, id="such chunks in parts"),
    ],
)
def test_stalls_and_short_chunks_are_not_bursts(pauses_s):
    assert not any(warnings_after(np.cumsum(pauses_s), BurstWatch(RATE_HZ)))


def test_a_link_that_loses_nearly_everything_is_not_bursts():
    assert not any(warnings_after(np.arange(40) * 0.5, BurstWatch(RATE_HZ), samples_a_second=8))


def test_large_chunks_of_a_fast_replay_are_not_bursts():
    assert not any(warnings_after(np.arange(100) * 0.05, BurstWatch(RATE_HZ, speed=10), 10 * RATE_HZ))
