"""Twelve decoders on three faulty streams, accelerated, with faults in the broker and the process too."""

import json
import random
import signal
import time
from collections import Counter, defaultdict
from contextlib import ExitStack
from dataclasses import dataclass, field
from math import inf
from typing import Any

import numpy as np

from benchmarks.common import model_file, report, resident_mb
from rolandic.transport.lsl.liblsl import local_clock
from tests.support.live import lab_config
from tests.support.loopback import FOLDER
from tests.support.processes import ROLANDIC, Child, Mosquitto, Subscriber, wait_for

#: Hours of signal, summed over the decoders.
HOURS = 8
WARM_UP_HOURS = 1
SPEED = 4
BUDGET_S = 2.0
STREAMS = ("soak-a", "soak-b", "soak-c")
DECODERS = {f"{stream}{number}": stream for stream in STREAMS for number in range(4)}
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
LAG_S = 4
LAG_FROM_S = 10 / SPEED
KINDS = ("prediction", "trial", "command")


@dataclass
class Heard:
    """What a subscriber got. ``stale_from`` says since when a stream's samples have all been over the budget."""

    received: set[tuple[str, str, int]] = field(default_factory=set)
    statuses: dict[str, dict[str, Any]] = field(default_factory=dict)
    stale_from: dict[str, float] = field(default_factory=dict)
    #: When each decoder's last prediction from before a lag came. Without one, it met the stream already late.
    fresh_at: dict[str, float] = field(default_factory=dict)
    while_lagging: Counter[str] = field(default_factory=Counter)

    def keep(self, message: dict[str, Any]) -> None:
        """Note a message, and count it if it comes from a decoder whose stream lags."""
        _, decoder, kind = message["_topic"].split("/")
        if kind in KINDS:
            self.received.add((decoder, kind, message["seq"]))
        elif kind == "status" and message["seq"]:
            self.statuses[decoder] = message
        stale_from = self.stale_from.get(DECODERS[decoder], inf)
        if kind == "prediction" and message["_arrival"] < stale_from - BUDGET_S:
            self.fresh_at[decoder] = message["_arrival"]
        if message["_arrival"] > stale_from:
            met_late = self.fresh_at.get(decoder, -inf) < stale_from - BUDGET_S - LAG_FROM_S
            # On another clock, a lag that is there from the first sample cannot be known. The status warns of that.
            is_unknowable = met_late and self.statuses[decoder]["latency_from"] == "arrival"
            if is_unknowable:
                self.while_lagging["unknowable"] += 1
            else:
                self.while_lagging[message["state"] if kind == "status" else kind] += 1

    def total(self, *counters: str) -> int:
        return sum(status["counters"][name] for status in list(self.statuses.values()) for name in counters)

    @property
    def hours(self) -> float:
        return self.total("samples") / 160 / 3600


def freeze(child: Child, seconds: float) -> None:
    """Suspend a process for this long."""
    child.process.send_signal(signal.SIGSTOP)
    time.sleep(seconds)
    child.process.send_signal(signal.SIGCONT)


def replay(stream: str, flags: list[str]) -> Child:
    command = f"replay --dataset simulated --name {stream} --loop --wait 30 --speed {SPEED} {' '.join(flags)}"
    return Child(*ROLANDIC, *command.split())


def report_memory(memory_mb_by_hour: dict[int, list[float]]) -> None:
    """Report the service's resident memory in each hour of signal, and its range after the warm-up."""
    for hour, readings_mb in memory_mb_by_hour.items():
        report(
            f"memory in hour {hour + 1}", f"median {np.median(readings_mb):.1f} MB, at most {max(readings_mb):.1f} MB"
        )
    warm_mb = np.concatenate([each for hour, each in memory_mb_by_hour.items() if hour >= WARM_UP_HOURS])
    report(
        "memory after warm-up", f"{warm_mb.min():.1f} to {warm_mb.max():.1f} MB", "within 10 MB", np.ptp(warm_mb) < 10
    )


def run() -> None:
    chooser = random.Random(0)
    log = FOLDER / "soak.jsonl"
    faults = Counter()
    heard = Heard()
    memory_mb_by_hour = defaultdict(list)
    decoders = {name: {"stream": stream} for name, stream in DECODERS.items()}
    config = lab_config(FOLDER / "soak.toml", model_file("tangent"), **decoders)

    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto("allow_anonymous true\nmax_queued_messages 0"))
        subscriber = stack.enter_context(Subscriber(broker.port, keep=heard.keep))
        service = stack.enter_context(
            Child(*ROLANDIC, "serve", "--config", config, "--broker", broker.url, "--log", log)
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
        while heard.hours < HOURS and service.process.poll() is None:
            lagging = chooser.choice(STREAMS)
            with ExitStack() as players:
                for stream in STREAMS:
                    flags = chooser.sample(STREAM_FAULTS, 2) + [f"--lag {LAG_S}"] * (stream == lagging)
                    player = players.enter_context(replay(stream, flags))
                    player.wait_for("Playing")
                    if stream == lagging:
                        heard.stale_from[stream] = local_clock() + LAG_FROM_S + BUDGET_S
                for _ in range(chooser.randint(1, 5)):
                    time.sleep(chooser.uniform(6, 12))
                    name = chooser.choice(list(others))
                    others[name]()
                    faults[name] += 1
                    time.sleep(chooser.uniform(3, 6))
                    memory_mb_by_hour[int(heard.hours)].append(resident_mb(service))
                faults.update({"stream killed": len(STREAMS), "lag": 1})
                faults["lag over 45 s"] += local_clock() - heard.stale_from.pop(lagging) > 45
        time.sleep(3)
        code = service.stop()
        crashes = service.output.count("Traceback")
        wait_for(lambda: {status["state"] for status in heard.statuses.values()} == {"offline"})

    made, delivered, dropped = heard.total(*(f"{kind}s" for kind in KINDS)), *map(heard.total, ("delivered", "dropped"))
    with log.open() as lines:
        logged = {(entry["id"], entry["kind"], entry["seq"]) for entry in map(json.loads, lines)}
    report("signal", f"{heard.hours:.1f} h at {SPEED} ×; {heard.total('gaps')} gaps; {dict(faults)}")
    report("exit code and tracebacks", f"{code}, {crashes}", "no crash", code == crashes == 0)
    report_memory(memory_mb_by_hour)
    report(
        "decisions",
        f"{made} made, {len(logged)} logged; {delivered} counted delivered, {dropped} dropped; "
        f"{len(heard.received)} received",
        "all accounted for",
        made == len(logged) == delivered + dropped and len(heard.received) >= delivered,
    )
    seen = heard.while_lagging
    is_fresh = seen["degraded"] and not seen["prediction"] + seen["command"]
    report("heard from lagging decoders", dict(seen), "no prediction or command", is_fresh)
