"""Many 64-channel headsets in one process, on the default model."""

import os
import sys
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from benchmarks.common import PEERS, Headsets, cpu_share, model_file, report, resident_mb, steal_meter
from tests.support.loopback import FOLDER
from tests.support.processes import ROLANDIC, Child, Mosquitto, Subscriber, wait_for

COUNTS = (1, 5, 10, 25, 50)
SECONDS = 30
WARM_UP_DECISIONS = 30


@contextmanager
def quiet_headsets(names: list[str]) -> Iterator[None]:
    """Run the streams on one core at batch priority.

    Each sample wakes its outlet's thread. Left to interrupt each other, those take half a core from the service.
    """

    def start() -> None:
        if sys.platform == "linux":  # for this thread, and those that it starts
            os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        stack.enter_context(Headsets(names, chunk=8))

    with ExitStack() as stack, ThreadPoolExecutor(1) as starter:
        yield starter.submit(start).result()


def measure(command: list[object], names: list[str], port: int) -> tuple[float, float, str]:
    """Run a contender. Return its p99 in ms, the fewest answers a second of any headset, and all figures as text."""
    heard: Counter[str] = Counter()
    latencies_ms: list[float] = []

    def keep(message: dict[str, Any]) -> None:
        if message.get("label", True):  # the relay has none
            heard[message["_topic"]] += 1
            latencies_ms.append(1000 * (message["_arrival"] - message["timestamp"]))

    with Subscriber(port, "rolandic/+/prediction", keep), Child(*command) as child:
        wait_for(lambda: len(heard) == len(names) and min([*heard.values()]) >= WARM_UP_DECISIONS, 120)
        before = heard.copy()
        first = len(latencies_ms)
        stolen = steal_meter()
        share = cpu_share(child, SECONDS)
        rate = min((heard - before)[each] for each in before)
        median, worst = np.percentile(latencies_ms[first:], [50, 99])
        figures = f"median {median:.1f} ms, p99 {worst:.1f} ms, at least {rate / SECONDS:.1f} a second each, "
        return worst, rate / SECONDS, figures + f"{share:.0%} of a core, {resident_mb(child):.0f} MB, {stolen()}"


def run() -> None:
    for count in COUNTS:
        names = [f"headset-{number:02}" for number in range(count)]
        config = FOLDER / "headsets.toml"
        config.write_text(
            "".join(f"[[decoder]]\nmodel = '{model_file('tangent')}'\nstream = '{name}'\n" for name in names)
        )
        with Mosquitto() as broker, quiet_headsets(names):
            relay = [sys.executable, PEERS / "relay.py", ",".join(names), broker.port]
            serve = [*ROLANDIC, "serve", "--config", config, "--broker", broker.url]
            report(f"{count} headsets, relay", measure(relay, names, broker.port)[2])
            worst, rate, figures = measure(serve, names, broker.port)
        report(f"{count} headsets", figures, "p99 under 50 ms", worst < 50 and rate > 9)
