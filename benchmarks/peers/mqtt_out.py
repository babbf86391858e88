"""How the peers publish: without a network thread, so that paho writes within the call."""

import json
import socket
from collections.abc import Callable

import paho.mqtt.client as paho


def publisher(port: str, name: str = "peer") -> Callable[[float, list[float]], None]:
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", int(port), keepalive=0)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def publish(timestamp: float, probabilities: list[float]) -> None:
        client.publish(
            f"rolandic/{name}/prediction", json.dumps({"timestamp": timestamp, "probabilities": probabilities})
        )

    return publish
