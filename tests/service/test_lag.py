"""Nothing stale goes out. Age is judged by the true clock, never by what the service says of itself."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rolandic.service.outbox import Outbox
from tests.service.scripted import START, live_decoder
from tests.support.clock import FakeClock

BUDGET_S = 2.0
CHUNK = 16


@dataclass
class Sent:
    """A decision that went out: when, how old it truly was, and whether the status was clean just before."""

    time_s: float
    age_s: float
    is_healthy: bool


def play(model, run, arrive, stamp=lambda times: times, keep=lambda time: True, length_s=100, clock="auto"):
    """Stream a run for ``length_s``, and return what the outbox lets out and the decoder.

    The three functions take true times in seconds. They give when a chunk arrives, how its samples are stamped, and
    whether it is sent at all.
    """
    live, counters = live_decoder(model, clock=clock, signal=False)
    true_clock = FakeClock(START)
    box = Outbox(BUDGET_S, counters, None, true_clock)
    sent = []
    now = 0.0
    times = np.arange(length_s * 160).reshape(-1, CHUNK) / 160
    for number, true_s in enumerate(times):
        if not keep(true_s[0]):
            continue
        now = max(now, arrive(true_s[-1]) + 0.001)
        true_clock.now_s = START + now
        stamps = START + stamp(true_s)
        is_healthy = not live.fault() and not live.warnings()
        first = number * CHUNK % 8000
        box.put(live.feed(run.signal[first : first + CHUNK], stamps, true_clock()))
        for queue in (box.predictions, box.commands):
            while message := box.take(queue):
                before_newest_s = live.clock.local(stamps[-1]) - message.timestamp
                sent.append(Sent(now, now - true_s[-1] + before_newest_s, is_healthy))
    return sent, live


TIME_S = st.floats(0, 90)
# An episode is a start, a length and a size. A ramp is a start, and the lag that each second adds.
EPISODES = st.lists(st.tuples(TIME_S, st.floats(0.5, 100), st.floats(0.05, 8)), max_size=2)
RAMPS = st.lists(st.tuples(TIME_S, st.sampled_from([0.002, 0.01, 0.03, 0.06, 0.3])), max_size=1)
DRIFT = st.sampled_from([0, 0, 5e-5, -5e-5, 0.002, -0.002, 0.01, -0.01])


@pytest.mark.slow
@settings(max_examples=60)
@given(
    EPISODES,
    RAMPS,
    EPISODES,
    st.sampled_from([0, 0, 0.1, 0.5, 1.5]),
    DRIFT,
    st.none() | st.tuples(TIME_S, st.floats(-40, 0)),
)
def test_nothing_stale_goes_out_under_a_healthy_status(csp_model, run, lags, ramps, stalls, burst_s, drift, step):
    def arrive(time_s):
        lag_s = sum(size for start, length, size in lags if start <= time_s < start + length)
        lag_s += sum(slope * max(0, time_s - start) for start, slope in ramps)
        return np.ceil((time_s + lag_s) / burst_s) * burst_s if burst_s else time_s + lag_s

    def stamp(times_s):
        return times_s * (1 + drift) + (step[1] if step and times_s[0] >= step[0] else 0)

    def keep(time_s):
        return not any(start <= time_s < start + size for start, _, size in stalls)

    sent, _ = play(csp_model, run, arrive, stamp, keep)
    # A fast clock and a lag from the start cancel in the stamps, until that has gone on long enough to be told.
    unseen_s = 0.25 if drift > 0 else 1e-3
    assert [each for each in sent if each.is_healthy and each.age_s > BUDGET_S + unseen_s] == []
    if not (lags or ramps or step):
        assert sent[-1].time_s > 90 or stalls, "a stream that is on time is decoded to the end"


@pytest.mark.parametrize(
    ("lag", "stamp"),
    [
        (lambda time_s: 4 * (time_s > 10), lambda times_s: times_s),
        (lambda time_s: 2.2 * (time_s > 10), lambda times_s: times_s + 1.7e9),
        (lambda time_s: 70 * (time_s > 10), lambda times_s: times_s),
        (lambda time_s: 4 * (time_s > 10), lambda times_s: times_s - 30 * (times_s[0] > 40)),
        (lambda time_s: 4, lambda times_s: times_s * 0.998),
        (lambda time_s: 0.02 * time_s, lambda times_s: times_s),
    ],
    ids=["step", "step in Unix time", "huge step", "step, then a jump back", "from the start, with drift", "ramp"],
)
def test_a_lasting_lag_stays_a_fault(csp_model, run, lag, stamp):
    sent, live = play(csp_model, run, lambda time_s: time_s + lag(time_s), stamp, length_s=600)
    assert max((each.age_s for each in sent), default=0) <= BUDGET_S + 0.1
    assert "--clock arrival" in live.fault()


@pytest.mark.parametrize("drift", [-0.01, -0.002, 1e-4, 0.01])
def test_a_clocks_drift_is_followed_for_good(csp_model, run, drift):
    sent, live = play(csp_model, run, lambda time_s: time_s, lambda times_s: times_s * (1 + drift), length_s=400)
    assert sent[-1].time_s > 399 and not live.fault()


def test_a_lag_that_ends_is_no_fault(csp_model, run):
    sent, live = play(csp_model, run, lambda time_s: time_s + 4 * (10 < time_s < 60))
    assert not [each for each in sent if 12.1 < each.time_s < 63.9]
    assert sent[-1].is_healthy and not live.clock.doubt


def test_by_arrival_a_backlog_is_still_stale(csp_model, run):
    sent, _ = play(csp_model, run, lambda time_s: 16 if 10 < time_s < 16 else time_s, length_s=30, clock="arrival")
    assert max(each.age_s for each in sent) <= BUDGET_S + 0.01 and sent[-1].time_s > 29
