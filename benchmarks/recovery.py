"""How soon labels flow again after a stream or the broker has returned."""

import signal
import time

from benchmarks.common import Headsets, model_file, report
from rolandic.transport.lsl.liblsl import local_clock
from tests.support.processes import ROLANDIC, Child, Mosquitto, Subscriber

OUTAGES_S = (1.0, 4.3, 9.7)


def run() -> None:
    delays = {"stream back": [], "broker restarted": [], "broker thawed": []}
    with (
        Mosquitto() as broker,
        Subscriber(broker.port, "rolandic/+/prediction") as subscriber,
        Child(*ROLANDIC, "serve", model_file("tangent"), "--stream", "bench", "--broker", broker.url),
    ):

        def first_label_s(since: float) -> float:
            fresh = subscriber.wait("prediction", lambda each: each["label"] and each["timestamp"] > since, after=since)
            return fresh[0]["_arrival"] - since

        for outage_s in OUTAGES_S:
            time.sleep(outage_s)
            with Headsets(["bench"]):
                delays["stream back"].append(first_label_s(local_clock()))
                broker.kill()
                time.sleep(outage_s)
                broker.start()
                delays["broker restarted"].append(first_label_s(local_clock()))
                broker.child.process.send_signal(signal.SIGSTOP)
                time.sleep(outage_s)
                broker.child.process.send_signal(signal.SIGCONT)
                delays["broker thawed"].append(first_label_s(local_clock()))
    for name, seconds in delays.items():
        report(name, ", ".join(f"{each:.1f} s" for each in seconds), "5 s", max(seconds) < 5)
