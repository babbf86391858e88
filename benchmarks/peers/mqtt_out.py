"""How the peers publish."""

import json
import socket

import paho.mqtt.client as paho


def publisher(port):
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", int(port))
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.loop_start()

    def publish(timestamp, probabilities):
        client.publish("rolandic/peer/prediction", json.dumps({"timestamp": timestamp, "probabilities": probabilities}))

    return publish
