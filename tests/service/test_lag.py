"""Nothing stale goes out. Age is judged by the true clock, never by what the service says of itself."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rolandic.eeg.column_layout import lay_out
from rolandic.service import outbox
from rolandic.service.config import DecoderConfig
from rolandic.service.live_decoder import LiveDecoder
from rolandic.service.message_numbering import RunningTotals
from rolandic.transport.lsl.inlets import Source
from tests.support.live import Device, has_label, lab_config, says, serving, unique
from tests.support.processes import wait_for

START = 1000.0
BUDGET_S = 2.0
CHUNK = 16


def test_a_lag_is_never_forgiven_unless_the_stamps_are_distrusted(model_file, run, broker, subscriber, tmp_path):
    name = unique("headset")
    budget_s = 1.0
    lag_s = 1.3
    decoders = {"strict": {"stream": name}, "trusting": {"stream": name, "clock": "arrival"}}
    config = lab_config(tmp_path / "lab.toml", model_file, **decoders)
    lag_from_s = [np.inf]
    device = Device(name, run, speed=1, markers=None, lag=lambda time_s: lag_s * (time_s > lag_from_s[0]))
    with serving("--config", config, "--broker", broker.url, "--budget", budget_s), device:
        for decoder in decoders:
            now = subscriber.wait("prediction", has_label, decoder, count=5)[-1]["_arrival"]
        lag_from_s[0] = now + 0.5 - device.origin
        # Every sample from here on is over the budget when it comes.
        all_stale = now + 0.5 + budget_s + 0.25
        subscriber.wait("status", says("--clock arrival", "degraded"), "strict", after=all_stale)
        wait_for(lambda: subscriber.of("status", "strict", after=all_stale + 8))
        assert {each["state"] for each in subscriber.of("status", "strict", after=all_stale + 2)} == {"degraded"}
    assert not subscriber.of("prediction", "strict", all_stale) + subscriber.of("command", "strict", all_stale)
    assert len(subscriber.of("prediction", "trusting", after=all_stale + 4)) > 20


@dataclass
class Sent:
    time_s: float
    age_s: float
    is_healthy: bool


def play(model, run, arrive, stamp=lambda times: times, keep=lambda time: True, length_s=100, clock="auto"):
    """Each prediction and command that the outbox lets out, with its true age, and the status just before it came."""
    totals = RunningTotals()
    config = DecoderConfig(Path("unused"), clock=clock, signal=False)
    live = LiveDecoder(model, Source("test", lay_out(model.channels), 160.0), config, totals)
    box = outbox.Outbox(BUDGET_S, totals.counters, None)
    sent = []
    now = 0.0
    times = np.arange(length_s * 160).reshape(-1, CHUNK) / 160
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(outbox, "local_clock", lambda: START + now)
        for number, true_s in enumerate(times):
            if not keep(true_s[0]):
                continue
            now = max(now, arrive(true_s[-1]) + 0.001)
            stamps = START + stamp(true_s)
            is_healthy = not live.fault() and not live.warnings()
            box.put(live.feed(run.signal[number * CHUNK % 8000 :][:CHUNK], stamps, START + now))
            for queue in (box.predictions, box.commands):
                while message := box.take(queue):
                    before_newest_s = live.clock.local(stamps[-1]) - message.timestamp
                    sent.append(Sent(now, now - true_s[-1] + before_newest_s, is_healthy))
    return sent, live


TIME_S = st.floats(0, 90)
EPISODES = st.lists(st.tuples(TIME_S, st.floats(0.5, 100), st.floats(0.05, 8)), max_size=2)
RAMPS = st.lists(st.tuples(TIME_S, st.sampled_from([0.002, 0.01, 0.03, 0.06, 0.3])), max_size=1)
DRIFT = st.sampled_from([0, 0, 5e-5, -5e-5, 0.002, -0.002, 0.01, -0.01])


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
