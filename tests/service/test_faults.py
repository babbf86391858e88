"""Streams, brokers and processes that fail, with real LSL and a real Mosquitto."""

import signal
import time

import numpy as np
import psutil
import pytest

from rolandic import save_model, train
from rolandic.recordings.simulated import simulate
from rolandic.service.outbox import TRIALS_KEPT, Outbox
from rolandic.transport.lsl.liblsl import local_clock
from rolandic.transport.lsl.outlets import marker_outlet
from rolandic.transport.mqtt.messages import CommandMessage, Counters, TrialMessage
from tests.support.decisions import truths_of
from tests.support.live import Device, has_label, replaying, says, serving, unique
from tests.support.processes import Mosquitto, Subscriber, wait_for

pytestmark = pytest.mark.needs("mosquitto")


def labels_flow(subscriber):
    now = local_clock()
    return subscriber.wait("prediction", lambda each: each["label"] and each["timestamp"] > now, count=10, after=now)


def last_counters(service, subscriber):
    assert service.stop() == 0
    counters = subscriber.wait("status", says("was stopped"))[0]["counters"]
    made = counters["predictions"] + counters["trials"] + counters["commands"]
    assert made == counters["delivered"] + counters["dropped"]
    return counters


def test_an_outlet_dies_returns_changed_and_hangs(model_file, run, broker, subscriber):
    name = unique("headset")
    options = {"loop": True, "markers": None}
    with serving(model_file, "--stream", name, "--broker", broker.url):
        with Device(name, run, **options):
            labels_flow(subscriber)
        subscriber.wait("status", says("", "waiting"), after=local_clock())
        with Device(name, run.keeping(run.channels[6:]), **options):
            subscriber.wait("status", says("no usable channel FC5", "degraded"))
        with Device(name, run.keeping(run.channels[::-1]), **options) as hanging:
            labels_flow(subscriber)
            hanging.fall_silent()
            subscriber.wait("status", says("is silent", "degraded"))
            with Device(name, run, **options):
                assert labels_flow(subscriber)


def test_a_marker_stream_appears_later(model_file, run, broker, subscriber):
    name = unique("headset")
    with serving(model_file, "--stream", name, "--broker", broker.url), Device(name, run, loop=True, markers=None):
        labels_flow(subscriber)
        markers = marker_outlet(f"{name}-markers")
        wait_for(markers.have_consumers)
        markers.push_sample(["cue"])
        (trial,) = subscriber.wait("trial")
    assert trial["truth"] is None


def test_failed_electrodes_are_named_and_taken_back(model_file, broker, subscriber):
    name = unique("headset")
    run = simulate(3, trials=14)
    run.signal[1600:12800, run.channels.index("C4")] = 187_500
    run.signal[8000:12800, :6] = 0
    with serving(model_file, "--stream", name, "--broker", broker.url), Device(name, run):
        assert subscriber.wait("status", says("predicted from", "decoding"))[0]["failed_channels"] == ["C4"]
        labels_flow(subscriber)
        (stopped,) = subscriber.wait("status", says("more than a quarter", "degraded"))[:1]
        assert stopped["failed_channels"] == [*run.channels[:6], "C4"]
        subscriber.wait("status", lambda each: each["seq"] > stopped["seq"] and not each["failed_channels"])
        labels_flow(subscriber)


def test_status_tells_of_settling_and_of_a_headset_taken_off(model_file, broker, subscriber):
    name = unique("headset")
    run = simulate(3, trials=6)
    run.signal[2400:] *= 4
    run.signal[4800:] = np.random.default_rng(0).normal(0, 25, run.signal[4800:].shape)
    with serving(model_file, "--stream", name, "--broker", broker.url), Device(name, run, speed=3):
        assert subscriber.wait("status", says("settling", "decoding"))[0]["settling"]
        assert not subscriber.wait("status", says("multiplied by 0.2", "decoding"))[0]["settling"]
        subscriber.wait("status", says("does not look like EEG", "degraded"))
        assert subscriber.of("prediction")[-1]["label"] is None


def test_a_switch_is_sent_with_its_evidence(runs, run, broker, subscriber, tmp_path):
    save_model(train(runs, switch=True), path := tmp_path / "switch.rolandic")
    with serving(path, "--stream", name := unique("headset"), "--broker", broker.url), Device(name, run):
        command = subscriber.wait("command")[0]
        (same,) = subscriber.wait("prediction", lambda each: each["timestamp"] == command["timestamp"])
        assert subscriber.wait("status", says("", "decoding"))[0]["commands"] == ["switch"]
    assert (command["label"], same["active"]) == ("switch", "switch") and same["label"] in ("left", "right")
    assert same["evidence"] == {"switch": command["confidence"]}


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
        service.process.send_signal(signal.SIGSTOP)  # so that the subscriber is there first
        with broker, Subscriber(broker.port) as subscriber:
            service.process.send_signal(signal.SIGCONT)
            assert [trial["label"] for trial in subscriber.wait("trial", count=6)] == truths_of(run)
            counters = last_counters(service, subscriber)
    assert not subscriber.of("prediction") and not subscriber.of("command")
    assert (
        counters["dropped"] == counters["predictions"] + counters["commands"] == log.read_text().count('"sent":false')
    )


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
    assert sum(each["timestamp"] < woke - 1 for each in subscriber.of("prediction", after=woke)) <= 1
    subscriber.wait("status", says("was killed", "offline"))
    with Subscriber(broker.port) as latecomer:
        assert latecomer.wait("status")[0]["state"] == "offline"


def test_queues_are_bounded_and_every_loss_is_counted():
    outbox = Outbox(2.0, counters := Counters(), None)
    common = {"timestamp": local_clock() - 5, "latency_ms": 0, "label": "left"}
    for seq in range(TRIALS_KEPT + 10):
        outbox.put([TrialMessage(seq=seq, onset=0, probabilities={}, truth=None, quality="ok", **common)])
    outbox.put([CommandMessage(seq=1, confidence=1, **common)])
    assert outbox.take(outbox.commands) is None
    assert (outbox.take(outbox.trials).seq, counters.dropped) == (10, 11)
