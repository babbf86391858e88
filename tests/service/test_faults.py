"""Brokers and services that are killed or frozen, and a replay with every fault, over real LSL and Mosquitto."""

import signal
import time

import psutil
import pytest

from rolandic.transport.lsl.liblsl import local_clock
from tests.support.decisions import truths_of
from tests.support.live import Device, has_label, replaying, says, serving, unique
from tests.support.processes import Mosquitto, Subscriber, wait_for

pytestmark = [pytest.mark.slow, pytest.mark.needs("mosquitto")]


def labels_flow(subscriber):
    """Wait for ten labelled predictions on samples that are yet to be sent."""
    now = local_clock()
    return subscriber.wait("prediction", lambda each: each["label"] and each["timestamp"] > now, count=10, after=now)


def last_counters(service, subscriber):
    """Stop the service, check that it has accounted for every decision, and return its counters."""
    assert service.stop() == 0
    counters = subscriber.wait("status", says("was stopped"))[0]["counters"]
    made = counters["predictions"] + counters["trials"] + counters["commands"]
    assert made == counters["delivered"] + counters["dropped"]
    return counters


def test_the_replays_faults_are_survived(model_file, run_file, broker, subscriber):
    name = unique("rehearsal")
    faults = ["--drop=0.01", "--nan=0.01", "--jitter=0.02", "--burst=0.5", "--stall=3", "--drift=0.001"]
    faults += ["--offset=1e5", "--unix-time"]
    with serving(model_file, "--stream", name, "--broker", broker.url) as service:
        with replaying(run_file, "--name", name, "--loop", *faults):
            trials = subscriber.wait("trial", has_label, count=6)
        counters = last_counters(service, subscriber)
    assert sum(trial["label"] == trial["truth"] for trial in trials) >= 5
    assert counters["gaps"] and counters["bad_windows"]


def test_a_broker_absent_at_the_start_gets_the_trials_but_nothing_stale(model_file, run, tmp_path):
    broker = Mosquitto()
    name = unique("headset")
    log = tmp_path / "log.jsonl"
    flags = ["--stream", name, "--broker", broker.url, "--budget", "1", "--log", log]
    with serving(model_file, *flags) as service, Device(name, run):
        service.wait_for("The broker is away")
        service.wait_for("is silent")
        service.process.send_signal(signal.SIGSTOP)  # This lets the subscriber connect first.
        with broker, Subscriber(broker.port) as subscriber:
            service.process.send_signal(signal.SIGCONT)
            assert [trial["label"] for trial in subscriber.wait("trial", count=6)] == truths_of(run)
            counters = last_counters(service, subscriber)
    assert not subscriber.of("prediction") and not subscriber.of("command")
    assert counters["dropped"] == counters["predictions"] + counters["commands"]
    assert counters["dropped"] == log.read_text().count('"sent":false')


def test_a_broker_killed_restarted_and_frozen(model_file, run, broker, subscriber):
    name = unique("headset")
    with serving(model_file, "--stream", name, "--broker", broker.url, "--budget", "1") as service:
        with Device(name, run, loop=True):
            labels_flow(subscriber)
            broker.kill()
            service.wait_for("The broker is away")
            broker.start()
            labels_flow(subscriber)
            complaints = service.output.count("does not answer")
            broker.child.process.send_signal(signal.SIGSTOP)
            wait_for(lambda: service.output.count("does not answer") > complaints)
            broker.child.process.send_signal(signal.SIGCONT)
            labels_flow(subscriber)
        counters = last_counters(service, subscriber)
    assert counters["broker_connections"] >= 3 and counters["dropped"]
    assert max(each["latency_ms"] for each in subscriber.of("prediction") + subscriber.of("command")) <= 1000


def test_a_suspended_service_skips_its_backlog_and_a_killed_one_is_offline(model_file, run, broker, subscriber):
    name = unique("headset")
    with serving(model_file, "--stream", name, "--broker", broker.url, "--budget", "1") as service:
        with Device(name, run, loop=True, speed=2):
            labels_flow(subscriber)
            psutil.Process(service.process.pid).suspend()
            time.sleep(3)
            woke = local_clock()
            service.process.send_signal(signal.SIGCONT)
            labels_flow(subscriber)
            subscriber.wait("status", lambda status: status["counters"]["dropped"] >= 30)
        service.process.kill()
    # One prediction may have been on its way out when the process was suspended.
    assert sum(each["timestamp"] < woke - 1 for each in subscriber.of("prediction", after=woke)) <= 1
    subscriber.wait("status", says("was killed", "offline"))
    with Subscriber(broker.port) as latecomer:
        assert latecomer.wait("status")[0]["state"] == "offline"
