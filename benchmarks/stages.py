"""Where a decision's latency goes, stage by stage, beside the relay's. The stream is that of `latency`."""

import json
import signal
import sys
import time
from collections import defaultdict
from itertools import pairwise

import numpy as np

from benchmarks.common import ROOT, Headsets, model_file, report
from rolandic.transport.lsl.liblsl import local_clock
from tests.support.loopback import FOLDER
from tests.support.processes import Child, Mosquitto, Subscriber

ROUNDS = 3
SECONDS = 8

#: The points that a decision passes between its push and its arrival, as `traced` names them.
SERVICE_POINTS = ("pulled", "decoding", "decoded", "message made", "publishing")
RELAY_POINTS = ("pulled",)


def traced_round(arguments: list[object], names: tuple[str, ...], subscriber: Subscriber) -> list[list[float]]:
    """Run a contender once. Return for each decision the times of its push, of the named points, and of its arrival."""
    output = FOLDER / "points.json"
    with Child(sys.executable, ROOT / "benchmarks/traced.py", output, *arguments) as child:
        subscriber.wait("prediction", count=25, after=local_clock())
        start = local_clock()
        time.sleep(SECONDS)
        messages = subscriber.of("prediction", after=start)
        child.process.send_signal(signal.SIGINT)
        child.process.wait(30)
    points = json.loads(output.read_text())

    journeys = []
    for message in messages:
        # A chunk's timestamp is the moment of its push.
        pushed = message["timestamp"]
        arrived = message["_arrival"]
        passed = {name: when for name, when in reversed(points) if pushed < when < arrived}
        if passed.keys() == set(names):
            journeys.append([pushed, *(passed[name] for name in names), arrived])
    return journeys


def run() -> None:
    journeys = defaultdict(list)
    with Mosquitto() as broker, Subscriber(broker.port, "rolandic/+/prediction") as subscriber, Headsets(["bench"]):
        options = ["--stream", "bench", "--broker", broker.url]
        contenders = {
            "relay": (["relay", "bench", broker.port], RELAY_POINTS),
            "default model": (["service", "serve", model_file("tangent"), *options], SERVICE_POINTS),
            "csp-lda": (["service", "serve", model_file("csp-lda"), *options], SERVICE_POINTS),
        }
        for _ in range(ROUNDS):
            for name, (arguments, names) in contenders.items():
                journeys[name] += traced_round(arguments, names, subscriber)

    for name, (_, names) in contenders.items():
        times_ms = 1000 * np.array(journeys[name])
        report(name, f"{np.median(times_ms[:, -1] - times_ms[:, 0]):.2f} ms, {len(times_ms)} decisions")
        stages = pairwise(("pushed", *names, "arrived"))
        for (first, last), median_ms in zip(stages, np.median(np.diff(times_ms), axis=0), strict=True):
            report(f"  {first} to {last}", f"{median_ms:.2f} ms")
