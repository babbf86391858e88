"""The limit: LSL to MQTT with no decoding, one message for each hop. Usage: relay.py STREAM,STREAM PORT"""

import asyncio
import json
import socket
import sys
import threading
from collections.abc import Callable

import aiomqtt
import pylsl

HOP = 16


def read(name: str, hand_over: Callable[[str, float], object]) -> None:
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name)[0], recover=False)
    while True:
        _, stamps = inlet.pull_chunk(1.0, 1024, min_samples=HOP, as_numpy=True)
        if len(stamps):
            hand_over(name, float(stamps[-1]))


async def main(names: str, port: str) -> None:
    queue: asyncio.Queue[tuple[str, float]] = asyncio.Queue()
    loop, no_delay = asyncio.get_running_loop(), [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with aiomqtt.Client("127.0.0.1", int(port), socket_options=no_delay) as client:
        for name in names.split(","):
            arguments = name, lambda *heard: loop.call_soon_threadsafe(queue.put_nowait, heard)
            threading.Thread(target=read, args=arguments, daemon=True).start()
        while True:
            name, stamp = await queue.get()
            await client.publish(f"rolandic/{name}/prediction", json.dumps({"timestamp": stamp}))


asyncio.run(main(*sys.argv[1:]))
