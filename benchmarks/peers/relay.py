"""The limit: LSL to MQTT with no decoding, one message for each hop. Usage: relay.py STREAM PORT"""

import asyncio
import json
import socket
import sys
import threading

import aiomqtt
import pylsl

HOP = 16


def read(name, hand_over):
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name)[0], recover=False)
    while True:
        _, stamps = inlet.pull_chunk(1.0, 1024, min_samples=HOP, as_numpy=True)
        if len(stamps):
            hand_over(float(stamps[-1]))


async def main(name, port):
    queue, loop = asyncio.Queue(), asyncio.get_running_loop()
    no_delay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with aiomqtt.Client("127.0.0.1", int(port), socket_options=no_delay) as client:
        arguments = name, lambda stamp: loop.call_soon_threadsafe(queue.put_nowait, stamp)
        threading.Thread(target=read, args=arguments, daemon=True).start()
        while True:
            await client.publish("rolandic/peer/prediction", json.dumps({"timestamp": await queue.get()}))


asyncio.run(main(*sys.argv[1:]))
