"""A service that has fallen behind still decodes the end of a stream whose outlet has closed."""

import sys

import numpy as np
import pytest

from rolandic.transport.lsl.discovery import find_streams
from rolandic.transport.lsl.inlets import SignalInlet, StreamLostError
from rolandic.transport.lsl.liblsl import LostError, local_clock, pylsl
from rolandic.transport.lsl.outlets import signal_outlet
from tests.support.decisions import truths_of
from tests.support.live import replaying, says, unique
from tests.support.processes import Child, wait_for


def outlet_and_stream(rate_hz=160.0):
    """Open an outlet of one channel, and return it with the stream that discovery finds for it."""
    name = unique("headset")
    outlet = signal_outlet(name, ["C3"], [], rate_hz)
    (stream,) = wait_for(lambda: [each for each in find_streams(0.1) if each.name == name])
    return outlet, stream


def numbered(start, stop):
    """Return samples of one channel whose values are their own numbers."""
    return np.arange(start, stop, dtype=np.float32)[:, None]


def has_lost_its_outlet(pylsl_inlet):
    """Ask liblsl whether the connection has ended, without pulling a sample."""
    try:
        pylsl_inlet.open_stream(0.0)
    except LostError:
        return True
    return False


def wait_until_rescued(inlet, count):
    """Wait until the inlet holds this many samples, none of them in liblsl's queue."""
    wait_for(lambda: inlet._backlog.count == count and not inlet._inlet.samples_available())


def test_liblsl_refuses_its_queued_samples_once_the_outlet_has_closed():
    """This is why `SignalInlet` has a backlog. If liblsl ever hands them out, the backlog can go."""
    outlet, stream = outlet_and_stream()
    inlet = pylsl.StreamInlet(stream.info, recover=False)
    inlet.open_stream(60)
    outlet.push_chunk(numbered(0, 100))
    wait_for(lambda: inlet.samples_available() == 100)
    del outlet
    wait_for(lambda: has_lost_its_outlet(inlet))
    assert inlet.samples_available() >= 100
    with pytest.raises(LostError):
        inlet.pull_chunk()


def test_a_reader_that_lags_gets_every_sample_in_order_before_the_loss():
    outlet, stream = outlet_and_stream()
    inlet = SignalInlet(stream)
    inlet.open()
    outlet.push_chunk(numbered(0, 5000), list(range(1, 5001)))
    wait_until_rescued(inlet, 5000)
    assert inlet.available() == 5000
    del outlet
    wait_for(lambda: has_lost_its_outlet(inlet._inlet))
    pulls = []
    with pytest.raises(StreamLostError):
        while True:
            pulls.append(inlet.pull(0.0))
    samples, stamps = zip(*pulls, strict=True)
    np.testing.assert_array_equal(np.concatenate(samples), numbered(0, 5000))
    np.testing.assert_array_equal(np.concatenate(stamps), np.arange(1, 5001))
    assert max(map(len, stamps)) <= 2048


def test_the_backlog_keeps_the_newest_two_minutes():
    outlet, stream = outlet_and_stream(rate_hz=1.0)
    inlet = SignalInlet(stream)
    inlet.open()
    for sent in range(60, 241, 60):
        outlet.push_chunk(numbered(sent - 60, sent))
        wait_for(lambda sent=sent: inlet._backlog.count and inlet._backlog._chunks[-1][0][-1] == sent - 1)
    np.testing.assert_array_equal(inlet.pull(0.0)[0], numbered(120, 240))


# Runs the command line with a decoder that stalls after its first samples, until the file in $GATE exists.
STALLING = """
import os, time
from rolandic.cli import main
from rolandic.service.pump import Pump

original = Pump.step

def step(pump, wait):
    while pump.heard_at > 0 and not os.path.exists(os.environ["GATE"]):
        time.sleep(0.02)
    original(pump, wait)

Pump.step = step
main()
"""


@pytest.mark.parametrize(("budget_s", "is_stale"), [(60, False), pytest.param(0.5, True, marks=pytest.mark.slow)])
def test_a_service_that_is_behind_decodes_a_replay_to_its_end(
    model_file, run, run_file, broker, subscriber, tmp_path, budget_s, is_stale
):
    name = unique("replay")
    gate = tmp_path / "gate"
    flags = ["--stream", name, "--broker", broker.url, "--budget", budget_s]
    with Child(sys.executable, "-c", STALLING, "serve", model_file, *flags, env={"GATE": str(gate)}):
        with replaying(run_file, "--name", name, speed=40) as replay:
            assert replay.process.wait(60) == 0
        # The replay has lingered for a second, so with the short budget all of its samples are stale.
        resumed_at = local_clock()
        gate.touch()
        ended = subscriber.wait("status", says("", "waiting"), after=resumed_at)[0]
    assert ended["counters"]["samples"] == len(run.signal)
    trials = subscriber.of("trial")
    assert [trial["truth"] for trial in trials] == truths_of(run)
    if is_stale:
        assert not subscriber.of("prediction", after=resumed_at) + subscriber.of("command", after=resumed_at)
    else:
        assert [trial["label"] for trial in trials] == truths_of(run)
