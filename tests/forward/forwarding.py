"""Starts `forward`, and plays the decoder that it follows."""

import json
import threading
from contextlib import contextmanager

from rolandic.transport.lsl.liblsl import local_clock
from tests.support.processes import ROLANDIC, Child

PREDICTION = {"label": "left", "probabilities": {"left": 0.75, "right": 0.25}, "evidence": {"left": 0.5, "right": 0}}
PREDICTION |= {"rest": 0.5, "compute_ms": 0, "quality": "ok", "model": "m"}


@contextmanager
def forwarding(broker, desktop, *flags, **options):
    arguments = ["forward", "--broker", broker.url, "--max-age", "4", *flags]
    with Child(*ROLANDIC, *arguments, env=desktop.env, **options) as child:
        child.wait_for("Listening")
        yield child
        assert "Traceback" not in child.output, child.output


def publish(client, kind, fields, decoder="me", age_s=0.0, **options):
    timing = {} if kind == "status" else {"timestamp": local_clock() - age_s, "latency_ms": 0}
    message = {"seq": 1} | timing | fields
    client.publish(f"rolandic/{decoder}/{kind}", json.dumps(message), 1, **options)
    return message


def command(client, label, **options):
    return publish(client, "command", {"label": label, "confidence": 0.75}, **options)


@contextmanager
def holding(client, label):
    """A command, and predictions that keep it active."""
    stopping = threading.Event()
    fields = PREDICTION | {"active": label}

    def predict():
        while not stopping.wait(0.02):
            publish(client, "prediction", fields)

    (thread := threading.Thread(target=predict)).start()
    try:
        command(client, label)
        yield fields
    finally:
        stopping.set()
        thread.join()
