"""Push to subscriber, through Mosquitto, on one 64-channel stream at 160 Hz. The contenders take turns."""

import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks.common import PEERS, RESULTS, ROOT, Headsets, cpu_share, mean_and_interval, model_file, report
from rolandic.report.style import as_png, colour, new_figure
from rolandic.transport.lsl.liblsl import local_clock
from tests.support.processes import ROLANDIC, Child, Mosquitto, Subscriber, free_port

ROUNDS = 5
SECONDS = 8
OURS = "Rolandic, default model"
RELAY = "relay that does nothing"


def ezmsg_python() -> Path:
    """Return the Python of ezmsg's own environment, which is made on first use."""
    folder = ROOT / ".venv-ezmsg"
    if not (folder / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin/pip", "install", "-q", "-r", PEERS / "ezmsg-requirements.txt"], check=True)
        (folder / "installed").touch()
    return folder / "bin/python"


def contenders(broker: Mosquitto) -> dict[str, list[object]]:
    """Return the command that starts each contender."""
    serve = ["--stream", "bench", "--broker", broker.url]
    return {
        RELAY: [sys.executable, PEERS / "relay.py", "bench", broker.port],
        OURS: [*ROLANDIC, "serve", model_file("tangent"), *serve],
        "Rolandic, csp-lda": [*ROLANDIC, "serve", model_file("csp-lda"), *serve],
        "MNE-LSL + MNE CSP": [sys.executable, PEERS / "mne_script.py", "bench", broker.port, "csp_lda"],
        "MNE-LSL + pyRiemann": [sys.executable, PEERS / "mne_script.py", "bench", broker.port, "tangent_space"],
        "ezmsg + NumPy CSP": [ezmsg_python(), PEERS / "ezmsg_graph.py", "bench", broker.port, free_port()],
    }


def run() -> None:
    latencies = defaultdict(list)
    rounds = defaultdict(list)
    shares = defaultdict(list)
    reported = []
    with Mosquitto() as broker, Subscriber(broker.port, "rolandic/+/prediction") as subscriber:
        commands = contenders(broker)
        with Headsets(["bench"]) as headset:
            for name, command in list(commands.items()) * ROUNDS:
                with Child(*command) as child:
                    subscriber.wait("prediction", count=25, after=local_clock())
                    start = local_clock()
                    shares[name].append(cpu_share(child, SECONDS))
                    messages = subscriber.of("prediction", after=start)
                    child.stop()
                latencies[name] += headset.latencies_ms(messages).tolist()
                rounds[name].append(np.median(headset.latencies_ms(messages)))
                reported += [each["latency_ms"] for each in messages if name == OURS]
        hop_ms = broker_hop_ms(broker, subscriber)

    medians = {name: np.median(values) for name, values in latencies.items()}
    for name, values in latencies.items():
        spread = (
            f"median {medians[name]:.2f} ms, {mean_and_interval(np.divide(rounds[name], rounds[RELAY]), '.2f')} × relay"
        )
        spread += f", p99 {np.percentile(values, 99):.2f} ms"
        report(name, f"{spread}, {np.mean(shares[name]):.1%} of a core, {len(values)} decisions")
    ratio = medians[OURS] / medians[RELAY]
    best_peer = min(v for k, v in medians.items() if k.startswith(("MNE", "ez")))
    report("default model against the relay", f"{ratio:.2f} ×", "at most 1.5", ratio <= 1.5)
    report("against the fastest peer", f"{medians[OURS] / best_peer:.2f} ×", "below 1", medians[OURS] < best_peer)
    report("latency_ms as reported, median", f"{np.median(reported):.2f} ms")
    report("measured outside, less reported", f"{np.median(np.subtract(latencies[OURS], reported)):.2f} ms")
    report("the broker's hop alone", f"{hop_ms:.2f} ms")
    plot(latencies)


def broker_hop_ms(broker: Mosquitto, subscriber: Subscriber) -> float:
    """Return the median time from a bare client's publish call to the subscriber."""
    script = (
        "import sys, time, pylsl, mqtt_out; publish = mqtt_out.publisher(sys.argv[1])\n"
        "while True: time.sleep(0.1); publish(pylsl.local_clock(), [])"
    )
    time.sleep(0.2)
    with Child(sys.executable, "-c", script, broker.port, cwd=PEERS):
        messages = subscriber.wait("prediction", count=100, after=local_clock())
    return 1000 * np.median([each["_arrival"] - each["timestamp"] for each in messages])


def plot(latencies: dict[str, list[float]]) -> None:
    """Save the cumulative distribution of each contender's latencies."""
    figure = new_figure(8, 4)
    axes = figure.subplots()
    for index, (name, values) in enumerate(latencies.items()):
        axes.ecdf(
            values,
            label=name,
            color="grey" if name == RELAY else colour(index - 1),
            linewidth=2.5 if name == OURS else 1.3,
        )
    longest = max(np.percentile(values, 97) for values in latencies.values())
    axes.set(xlim=(0, longest), xlabel="Push to subscriber (ms)", ylabel="Share of decisions at least this fast")
    figure.legend(loc="outside upper center", ncols=3)
    RESULTS.mkdir(parents=True, exist_ok=True)
    (RESULTS / "latency.png").write_bytes(as_png(figure))
    report("plot", RESULTS / "latency.png")
