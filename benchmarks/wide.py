"""The whole service on 256 channels at 2,048 Hz, with models that use every channel."""

import sys

from benchmarks.common import PEERS, Headsets, cpu_share, report
from rolandic import save_model, train
from rolandic.eeg.channels import SENSORIMOTOR
from rolandic.recordings.simulated import simulate
from rolandic.transport.lsl.liblsl import local_clock
from tests.support.loopback import FOLDER
from tests.support.processes import ROLANDIC, Child, Mosquitto, Subscriber

CHANNELS = (*SENSORIMOTOR, *(f"E{number}" for number in range(235)))
SECONDS = 20


def run() -> None:
    recording = simulate(1, trials=8, rate_hz=2048.0, channels=CHANNELS)
    with Mosquitto() as broker, Subscriber(broker.port, "rolandic/+/prediction") as subscriber:
        commands = {"relay that does nothing": [sys.executable, PEERS / "relay.py", "wide", broker.port]}
        for recipe in ("tangent", "csp-lda"):
            save_model(train([recording], recipe, channels=CHANNELS), path := FOLDER / f"wide-{recipe}.rolandic")
            commands[recipe] = [*ROLANDIC, "serve", path, "--stream", "wide", "--broker", broker.url]
        with Headsets(["wide"], recording.signal, CHANNELS, 2048.0, chunk=32):
            for name, command in commands.items():
                with Child(*command) as child:
                    subscriber.wait("prediction", count=10, after=local_clock())
                    start = local_clock()
                    share = cpu_share(child, SECONDS)
                    labelled = (
                        sum(bool(each.get("label")) for each in subscriber.of("prediction", after=start)) / SECONDS
                    )
                if name.startswith("relay"):
                    report(name, f"{share:.1%} of a core")
                else:
                    report(
                        name,
                        f"{share:.1%} of a core, {labelled:.1f} labels a second",
                        "under 20 %",
                        share < 0.2 and labelled > 9,
                    )
