"""The floor: LSL to MQTT with no decoding, one message for each hop. Usage: relay.py STREAM,STREAM PORT

Each stream's thread writes to a socket of its own, with no queue or event loop between.
"""

import sys
import threading

import pylsl
from mqtt_out import publisher

HOP = 16


def relay(name: str, port: str) -> None:
    publish = publisher(port, name)
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name)[0], recover=False)
    while True:
        _, stamps = inlet.pull_chunk(1.0, 1024, min_samples=HOP, as_numpy=True)
        if len(stamps):
            publish(float(stamps[-1]), [])


for stream in sys.argv[1].split(","):
    threading.Thread(target=relay, args=(stream, sys.argv[2]), daemon=True).start()
threading.Event().wait()
