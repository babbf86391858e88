"""Many 64-channel headsets in one process, on the default model."""

import numpy as np
import psutil

from benchmarks.common import Headsets, cpu_share, model_file, report
from rolandic.transport.liblsl import local_clock
from tests.support.loopback import FOLDER
from tests.support.processes import ROLANDIC, Child, Mosquitto, Subscriber

COUNTS, SECONDS = (1, 5, 10, 25, 50), 20


def run():
    for count in COUNTS:
        names, config = [f"headset-{number:02}" for number in range(count)], FOLDER / "headsets.toml"
        config.write_text(
            "".join(f"[[decoder]]\nmodel = '{model_file('tangent')}'\nstream = '{name}'\n" for name in names)
        )
        with (
            Mosquitto() as broker,
            Subscriber(broker.port, "rolandic/+/prediction") as subscriber,
            Headsets(names, chunk=8),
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
