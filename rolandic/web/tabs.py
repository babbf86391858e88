"""The WebSockets of the open browser tabs. Each has a bounded queue, so that a slow tab holds up nothing else."""

import asyncio
from collections import deque
from contextlib import suppress
from functools import partial
from typing import Any, Protocol

import msgspec
from aiohttp import WSMsgType, web

from rolandic.session.stage import Send
from rolandic.transport.mqtt.messages import PARSING_ERRORS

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


class Channel(Protocol):
    """The server's side of one part of the page."""

    def greeting(self) -> list[Event]:
        """Return the events that bring a new tab up to date."""

    def receive(self, text: str, tab: object) -> None:
        """Take a JSON request from a tab."""

    def release(self, tab: object) -> None:
        """Take note that a tab has closed."""


class _Addressed(msgspec.Struct):
    channel: str


class Tabs:
    """Sends events to the open tabs, in batches as JSON arrays, and passes on the requests that the tabs send back.

    Each event and each request names its channel.
    """

    def __init__(self) -> None:
        self._queues: dict[web.WebSocketResponse, deque[bytes]] = {}
        #: A new tab is greeted by each of these in turn.
        self.channels: dict[str, Channel] = {}

    @property
    def are_open(self) -> bool:
        """Whether any tab shows the page."""
        return bool(self._queues)

    def sender(self, channel: str) -> Send:
        """Return the function with which a channel sends its events."""
        return partial(self._send, channel)

    def _send(self, channel: str, event: Event, only: object = None) -> None:
        """Queue an event for every tab, or for the tab given as ``only``. This never blocks."""
        if not self._queues:
            return
        encoded = _encode(channel, event)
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
        for name, channel in self.channels.items():
            greeting.extend(_encode(name, event) for event in channel.greeting())
        self._queues[tab] = deque(greeting, maxlen=_MOST_WAITING_EVENTS + len(greeting))
        sending = asyncio.create_task(self._keep_sending(tab, request))
        try:
            async for message in tab:
                if message.type == WSMsgType.TEXT:
                    self._deliver(message.data, tab)
        finally:
            sending.cancel()
            del self._queues[tab]
            for channel in self.channels.values():
                channel.release(tab)
        return tab

    def _deliver(self, text: str, tab: object) -> None:
        """Pass a request to its channel. It is dropped if it names none that exists."""
        try:
            name = msgspec.json.decode(text, type=_Addressed).channel
        except PARSING_ERRORS:
            return
        if name in self.channels:
            self.channels[name].receive(text, tab)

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


def _encode(channel: str, event: Event) -> bytes:
    return msgspec.json.encode(event | {"channel": channel})
