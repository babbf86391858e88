"""Eight hours of signal, accelerated, with faults in the stream, the broker and the process itself."""

import json
import random
import signal
import time
from collections import Counter
from contextlib import ExitStack
from typing import Any

from benchmarks.common import model_file, report, resident_mb
from tests.support.loopback import FOLDER
from tests.support.processes import ROLANDIC, Child, Mosquitto, Subscriber, wait_for

HOURS, SPEED, WARM_UP_HOURS = 8, 50, 1
STREAM_FAULTS = (
    "--drop 0.005",
    "--nan 0.005",
    "--jitter 0.05",
    "--burst 0.5",
    "--stall 3",
    "--drift 0.01",
    "--unix-time",
    "--offset 1e5",
)
KINDS = ("prediction", "trial", "command")


def freeze(child: Child, seconds: float) -> None:
    child.process.send_signal(signal.SIGSTOP)
    time.sleep(seconds)
    child.process.send_signal(signal.SIGCONT)


def run() -> None:
    chooser, log, faults = random.Random(0), FOLDER / "soak.jsonl", Counter()
    received, last_status, memory_mb = set(), {}, []

    def keep(message: dict[str, Any]) -> None:
        kind = message["_topic"].rpartition("/")[2]
        if kind in KINDS:
            received.add((kind, message["seq"]))
        elif kind == "status" and message["seq"]:
            last_status.update(message)

    def hours() -> float:
        return last_status.get("counters", {}).get("samples", 0) / 160 / 3600

    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto())
        subscriber = stack.enter_context(Subscriber(broker.port, keep=keep))
        service = stack.enter_context(
            Child(*ROLANDIC, "serve", model_file("tangent"), "--stream", "soak", "--broker", broker.url, "--log", log)
        )

        def restart_broker() -> None:
            broker.kill()
            time.sleep(chooser.uniform(0.5, 3))
            # The service waits until the subscriber is back, or the count would blame it for the subscriber's absence.
            service.process.send_signal(signal.SIGSTOP)
            before = subscriber.subscriptions
            broker.start()
            wait_for(lambda: subscriber.subscriptions > before)
            service.process.send_signal(signal.SIGCONT)

        others = {
            "broker killed": restart_broker,
            "broker frozen": lambda: freeze(broker.child, chooser.uniform(0.5, 4)),
            "service suspended": lambda: freeze(service, chooser.uniform(0.5, 3)),
            "model reloaded": lambda: service.process.send_signal(signal.SIGHUP),
        }
        while hours() < HOURS and service.process.poll() is None:
            flags = " ".join(chooser.sample(STREAM_FAULTS, 2)).split()
            with Child(
                *ROLANDIC, "replay", "--dataset", "simulated", "--name", "soak", "--loop", "--speed", SPEED, *flags
            ) as replay:
                replay.wait_for("Playing")
                time.sleep(chooser.uniform(3, 10))
                others[name := chooser.choice(list(others))]()
                faults.update([name, "stream killed"])
                time.sleep(chooser.uniform(8, 15))
                if hours() > WARM_UP_HOURS:
                    memory_mb.append(resident_mb(service))
        time.sleep(3)
        code, crashes = service.stop(), service.output.count("Traceback")
        wait_for(lambda: last_status["state"] == "offline")

    counters = last_status["counters"]
    made = counters["predictions"] + counters["trials"] + counters["commands"]
    logged = {(entry["kind"], entry["seq"]) for entry in map(json.loads, log.read_text().splitlines())}
    report("signal", f"{hours():.1f} h at {SPEED} ×; {counters['gaps']} gaps; {dict(faults)}")
    report("exit code and tracebacks", f"{code}, {crashes}", "no crash", code == crashes == 0)
    growth = max(memory_mb) - min(memory_mb)
    report(
        "memory after warm-up",
        f"{min(memory_mb):.1f} to {max(memory_mb):.1f} MB, last {memory_mb[-1]:.1f}",
        "within 10 MB",
        growth < 10,
    )
    report(
        "decisions",
        f"{made} made, {len(logged)} logged; {counters['delivered']} counted delivered, "
        f"{counters['dropped']} dropped; {len(received)} received",
        "all accounted for",
        made == len(logged) == counters["delivered"] + counters["dropped"] and len(received) >= counters["delivered"],
    )
