"""The open browser tabs, each behind a bounded queue so that a slow one harms nothing."""

import asyncio
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import msgspec
from aiohttp import WSMsgType, web

Event = dict[str, Any]

_QUEUE = 5000
_MOST_TABS = 64
_BATCH_S = 0.04
_SEND_TIMEOUT_S = 5.0


class Tabs:
    def __init__(self) -> None:
        self._queues: dict[web.WebSocketResponse, deque[bytes]] = {}
        #: Each gives events that bring a new tab up to date.
        self.greeters: list[Callable[[], list[Event]]] = []
        self.on_request: Callable[[str, object], None] = lambda text, tab: None
        self.on_close: Callable[[object], None] = lambda tab: None

    def send(self, event: Event, only: object = None) -> None:
        if self._queues:
            encoded = msgspec.json.encode(event)
            for tab, queue in self._queues.items():
                if only is None or tab is only:
                    queue.append(encoded)

    async def connect(self, request: web.Request) -> web.StreamResponse:
        if len(self._queues) >= _MOST_TABS:
            raise web.HTTPServiceUnavailable(text="Too many tabs are open.")
        tab = web.WebSocketResponse(heartbeat=10, max_msg_size=8192, compress=False, timeout=1)
        await tab.prepare(request)
        greeting = [msgspec.json.encode(event) for greet in self.greeters for event in greet()]
        self._queues[tab] = deque(greeting, maxlen=_QUEUE + len(greeting))
        sending = asyncio.create_task(self._drain(tab, request))
        try:
            async for message in tab:
                if message.type == WSMsgType.TEXT:
                    self.on_request(message.data, tab)
        finally:
            sending.cancel()
            del self._queues[tab]
            self.on_close(tab)
        return tab

    async def _drain(self, tab: web.WebSocketResponse, request: web.Request) -> None:
        queue = self._queues[tab]
        with suppress(TimeoutError, ConnectionError):
            while True:
                if queue:
                    batch = b"[" + b",".join(queue) + b"]"
                    queue.clear()
                    async with asyncio.timeout(_SEND_TIMEOUT_S):
                        await tab.send_str(batch.decode())
                await asyncio.sleep(_BATCH_S)
        if request.transport:  # it will reconnect, and be brought up to date, when it wakes
            request.transport.abort()
