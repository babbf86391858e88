"""The WebSockets of the open browser tabs. Each has a bounded queue, so that a slow tab holds up nothing else."""

import asyncio
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import msgspec
from aiohttp import WSMsgType, web

#: A JSON object for the page. Its "kind" says what it holds.
Event = dict[str, Any]

#: When more events than this are waiting for a tab, the oldest are dropped.
_MOST_WAITING_EVENTS = 5000
_MOST_TABS = 64
_LARGEST_REQUEST_BYTES = 8192
_BATCH_INTERVAL_S = 0.04
_HEARTBEAT_S = 10
_SEND_TIMEOUT_S = 5.0
_CLOSE_TIMEOUT_S = 1


class Tabs:
    """Sends events to the open tabs, in batches as JSON arrays, and passes on the text that the tabs send back."""

    def __init__(self) -> None:
        self._queues: dict[web.WebSocketResponse, deque[bytes]] = {}
        #: Each greeter returns events that bring a new tab up to date.
        self.greeters: list[Callable[[], list[Event]]] = []
        #: Called with each text that a tab sends, and that tab.
        self.on_request: Callable[[str, object], None] = lambda text, tab: None
        #: Called with each tab that has closed.
        self.on_close: Callable[[object], None] = lambda tab: None

    def send(self, event: Event, only: object = None) -> None:
        """Queue an event for every tab, or for the tab given as ``only``. This never blocks."""
        if not self._queues:
            return
        encoded = msgspec.json.encode(event)
        for tab, queue in self._queues.items():
            if only is None or tab is only:
                queue.append(encoded)

    async def connect(self, request: web.Request) -> web.StreamResponse:
        """Handle a tab's request for the WebSocket: greet the tab, and serve it until it closes."""
        if len(self._queues) >= _MOST_TABS:
            raise web.HTTPServiceUnavailable(text="Too many tabs are open.")
        tab = web.WebSocketResponse(
            heartbeat=_HEARTBEAT_S, max_msg_size=_LARGEST_REQUEST_BYTES, compress=False, timeout=_CLOSE_TIMEOUT_S
        )
        await tab.prepare(request)
        greeting: list[bytes] = []
        for greet in self.greeters:
            greeting.extend(msgspec.json.encode(event) for event in greet())
        self._queues[tab] = deque(greeting, maxlen=_MOST_WAITING_EVENTS + len(greeting))
        sending = asyncio.create_task(self._keep_sending(tab, request))
        try:
            async for message in tab:
                if message.type == WSMsgType.TEXT:
                    self.on_request(message.data, tab)
        finally:
            sending.cancel()
            del self._queues[tab]
            self.on_close(tab)
        return tab

    async def _keep_sending(self, tab: web.WebSocketResponse, request: web.Request) -> None:
        """Send a tab its waiting events at short intervals, and cut its connection if it stops taking them."""
        queue = self._queues[tab]
        with suppress(TimeoutError, ConnectionError):
            while True:
                if queue:
                    batch = b"[" + b",".join(queue) + b"]"
                    queue.clear()
                    async with asyncio.timeout(_SEND_TIMEOUT_S):
                        await tab.send_str(batch.decode())
                await asyncio.sleep(_BATCH_INTERVAL_S)
        # A tab that was only asleep reconnects when it wakes, and the greeting brings it up to date.
        if request.transport:
            request.transport.abort()
