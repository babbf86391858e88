"""Starts `forward`, and plays the decoder that it follows."""

import json
import threading
from contextlib import contextmanager

from rolandic.transport.lsl.liblsl import local_clock
from tests.support.processes import ROLANDIC, Child

#: The fields of a prediction, without its number and its times.
PREDICTION = {
    "label": "left",
    "probabilities": {"left": 0.75, "right": 0.25},
    "evidence": {"left": 0.5, "right": 0},
    "rest": 0.5,
    "compute_ms": 0,
    "quality": "ok",
    "model": "m",
}


@contextmanager
def forwarding(broker, desktop, *flags, **options):
    """Run `rolandic forward` on that display, and yield it once it has subscribed. It must print no traceback."""
    arguments = ["forward", "--broker", broker.url, "--max-age", "4", *flags]
    with Child(*ROLANDIC, *arguments, env=desktop.env, **options) as child:
        child.wait_for("Listening")
        yield child
        assert "Traceback" not in child.output, child.output


def publish(client, kind, fields, decoder="me", age_s=0.0, **options):
    """Publish a message as a decoder would, and return its fields. A decision is stamped ``age_s`` ago."""
    timing = {} if kind == "status" else {"timestamp": local_clock() - age_s, "latency_ms": 0}
    message = {"seq": 1} | timing | fields
    client.publish(f"rolandic/{decoder}/{kind}", json.dumps(message), 1, **options)
    return message


def command(client, label, **options):
    """Publish a command, and return its fields."""
    return publish(client, "command", {"label": label, "confidence": 0.75}, **options)


@contextmanager
def holding(client, label):
    """Send a command, and then predictions that keep it active. Yield their fields, which the test may change."""
    stopping = threading.Event()
    fields = PREDICTION | {"active": label}

    def predict():
        while not stopping.wait(0.02):
            publish(client, "prediction", fields)

    thread = threading.Thread(target=predict)
    thread.start()
    try:
        command(client, label)
        yield fields
    finally:
        stopping.set()
        thread.join()
