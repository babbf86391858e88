"""Many 64-channel headsets in one process, on the default model."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import numpy as np
import psutil

from benchmarks.common import Headsets, cpu_share, model_file, report
from rolandic.transport.liblsl import local_clock
from tests.support.loopback import FOLDER
from tests.support.processes import ROLANDIC, Child, Mosquitto, Subscriber

COUNTS, SECONDS = (1, 5, 10, 25, 50), 20


@contextmanager
def quiet_headsets(names):
    """Each sample wakes its outlet's thread. Left to interrupt each other, those take half a core from the service."""

    def start():
        if sys.platform == "linux":  # for this thread, and those that it starts
            os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        stack.enter_context(Headsets(names, chunk=8))

    with ExitStack() as stack, ThreadPoolExecutor(1) as starter:
        yield starter.submit(start).result()


def run():
    for count in COUNTS:
        names, config = [f"headset-{number:02}" for number in range(count)], FOLDER / "headsets.toml"
        config.write_text(
            "".join(f"[[decoder]]\nmodel = '{model_file('tangent')}'\nstream = '{name}'\n" for name in names)
        )
        with (
            Mosquitto() as broker,
            Subscriber(broker.port, "rolandic/+/prediction") as subscriber,
            quiet_headsets(names),
            Child(*ROLANDIC, "serve", "--config", config, "--broker", broker.url) as service,
        ):
            for name in names:
                subscriber.wait("prediction", decoder=name, count=30)
            start, share = local_clock(), cpu_share(service, SECONDS)
            messages = [each for each in subscriber.of("prediction", after=start) if each["label"]]
            memory_mb = psutil.Process(service.process.pid).memory_info().rss / 1e6
        median, worst = np.percentile([1000 * (each["_arrival"] - each["timestamp"]) for each in messages], [50, 99])
        rate = len(messages) / SECONDS / count
        figures = f"median {median:.1f} ms, p99 {worst:.1f} ms, {rate:.1f} labels a second each, "
        figures += f"{share:.0%} of a core, {memory_mb:.0f} MB"
        report(f"{count} headsets", figures, "p99 under 50 ms", worst < 50 and rate > 9)
