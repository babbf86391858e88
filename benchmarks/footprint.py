"""Start-up time and resident memory."""

import sys
from statistics import median

from benchmarks.common import PEERS, Headsets, model_file, report, resident_mb, timed
from rolandic.transport.lsl.liblsl import local_clock
from tests.support.processes import ROLANDIC, Child, Mosquitto, Subscriber, free_port, wait_for

ROUNDS = 5


def launch(broker: Mosquitto, subscriber: Subscriber) -> tuple[float, float]:
    """Start the service. Return the seconds until it has both stream and broker, and its memory in MB."""
    start = local_clock()
    with Child(*ROLANDIC, "serve", model_file("tangent"), "--stream", "bench", "--broker", broker.url) as service:
        status = subscriber.wait("status", lambda each: each["state"] == "decoding", after=start)[0]
        subscriber.wait("prediction", count=30, after=start)
        return status["_arrival"] - start, resident_mb(service)


def launch_peer(broker: Mosquitto, subscriber: Subscriber) -> tuple[float, float]:
    """Measure the MNE-LSL script as `launch` measures the service."""
    start = local_clock()
    with Child(sys.executable, PEERS / "mne_script.py", "bench", broker.port, "csp_lda") as peer:
        connected = subscriber.wait("prediction", decoder="peer-connected", after=start)[0]
        subscriber.wait("prediction", decoder="peer", count=30, after=start)
        return connected["timestamp"] - start, resident_mb(peer)


def run() -> None:
    model = model_file("tangent")
    with Mosquitto() as broker, Subscriber(broker.port) as subscriber, Headsets(["bench"]):
        seconds, memory = map(median, zip(*(launch(broker, subscriber) for _ in range(ROUNDS)), strict=True))
        peer_s, peer_mb = map(median, zip(*(launch_peer(broker, subscriber) for _ in range(ROUNDS)), strict=True))
        with Child(*ROLANDIC, "serve", model, "--stream", "bench", "--broker-port", port := free_port()) as service:
            wait_for(lambda: "decoding" in service.output)
            with Subscriber(port) as listener:
                listener.wait("prediction", count=30)
            embedded_mb = resident_mb(service)
    report("serve, connected after", f"{seconds:.2f} s; the MNE-LSL script {peer_s:.2f} s", "1.5 s", seconds < 1.5)
    report("serve, resident", f"{memory:.0f} MB; the MNE-LSL script {peer_mb:.0f} MB", "100 MB", memory < 100)
    report("serve with its embedded broker", f"{embedded_mb:.0f} MB", "100 MB", embedded_mb < 100)
    help_s, bare_s = (
        median(timed(each)[0] for _ in range(9))
        for each in ([*ROLANDIC, "--help"], [sys.executable, "-c", "import typer"])
    )
    report("rolandic --help", f"{help_s:.2f} s; importing Typer alone {bare_s:.2f} s", "0.3 s", help_s < 0.3)
