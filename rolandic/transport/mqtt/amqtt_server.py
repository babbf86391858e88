"""Adapts amqtt's broker, and corrects it where it departs from MQTT 3.1.1.

Three private methods of amqtt are overridden. `tests/transport/test_brokers.py` checks the behaviour of each.
"""

import asyncio
import socket
from contextlib import suppress
from math import inf
from typing import Any

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker
from amqtt.errors import MQTTError

from rolandic.transport.mqtt.refusals import (
    CONNECT_BYTE,
    OPENING_BYTES,
    WRONG_VERSION_REPLY,
    RefusalLog,
    cause_of_refusal,
)

_LISTENER = "default"
_TICK_S = 0.5
# MQTT has the broker drop a client that has been silent for this many of its keep-alive intervals.
_KEEPALIVES_OF_SILENCE = 1.5
# A new connection has this long to send its CONNECT packet.
_CONNECT_TIMEOUT_S = 10.0
_DELIVERY_POLL_S = 0.01


class _Connection(StreamReaderAdapter):
    """Reads from one client, checks its first bytes, and keeps count of how long it has been silent."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, websocket_url: str | None) -> None:
        super().__init__(reader)
        self._write = writer.write
        self._websocket_url = websocket_url
        self._opening = b""
        #: Why the client cannot be served, if its first bytes have shown that.
        self.refusal: str | None = None
        self.drop = writer.transport.abort
        #: amqtt's session, once the client has sent its CONNECT packet.
        self.session: Any = None
        self._silent_s = 0.0

    async def read(self, n: int = -1) -> bytes:
        """Read up to ``n`` bytes for amqtt, and note that the client is alive."""
        content: bytes = await super().read(n)
        self._silent_s = 0.0
        if len(self._opening) < OPENING_BYTES:
            self._opening += content
            self._check_opening()
        return content

    def _check_opening(self) -> None:
        """Refuse another protocol at once. amqtt would misread it, and wait for bytes that never come."""
        self.refusal = cause_of_refusal(self._opening, self._websocket_url)
        if self.refusal:
            if self._opening[0] == CONNECT_BYTE:
                self._write(WRONG_VERSION_REPLY)
            raise MQTTError(self.refusal)

    async def drop_when_silent(self) -> None:
        """Wait until the client has been silent for too long, and then abort its connection."""
        # Silence is counted in ticks, so that time for which this process was suspended is not held against the client.
        while self._silent_s <= self._longest_silence_s():
            await asyncio.sleep(_TICK_S)
            self._silent_s += _TICK_S
        self.drop()

    def _longest_silence_s(self) -> float:
        if not self.session:
            return _CONNECT_TIMEOUT_S
        keep_alive_s: float = self.session.keep_alive
        # A keep-alive of 0 means that the client never wants to be timed out.
        return _KEEPALIVES_OF_SILENCE * keep_alive_s if keep_alive_s else inf


class Server(Broker):
    """An amqtt broker that needs no password, and serves the connections that are handed to `serve_client`."""

    def __init__(self) -> None:
        super().__init__(
            {
                "listeners": {_LISTENER: {"type": "external"}},
                "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
                "session_expiry_interval": 60,
            }
        )
        # Each open connection, with the task that serves it.
        self._connections: dict[_Connection, asyncio.Task[Any] | None] = {}
        self._refusals = RefusalLog()
        #: The address of the listener for WebSockets, if there is one.
        self.websocket_url: str | None = None

    async def serve_client(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Serve one client until its connection ends. This is the callback for `asyncio.start_server`."""
        writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection = _Connection(reader, writer, self.websocket_url)
        self._connections[connection] = asyncio.current_task()
        watching = asyncio.create_task(connection.drop_when_silent())
        try:
            with suppress(OSError, asyncio.IncompleteReadError):
                await self.external_connected(connection, StreamWriterAdapter(writer), _LISTENER)
        finally:
            watching.cancel()
            writer.close()
            del self._connections[connection]

    async def finish_deliveries(self) -> None:
        """Wait until the subscribers have every message that was published. amqtt's `shutdown` would discard them."""
        while True:
            # The pause comes first, because a message is in no queue for a moment as it passes from one to the next.
            await asyncio.sleep(_DELIVERY_POLL_S)
            queues = [self._broadcast_queue]
            queues += [each.session.delivered_message_queue for each in self._connections if each.session]
            if all(queue.empty() for queue in queues) and all(sending.done() for sending in self._tasks_queue):
                return

    async def drop_clients(self) -> None:
        """Abort every connection, and wait briefly for the tasks that serve them to end."""
        for connection in self._connections:
            connection.drop()
        serving = {task for task in self._connections.values() if task}
        if serving:
            await asyncio.wait(serving, timeout=_TICK_S)

    async def _initialize_client_session(self, reader: _Connection, *more: Any) -> tuple[Any, Any]:
        """Accept a client's CONNECT packet, and end any earlier connection with the same client id.

        amqtt leaves the earlier connection open, so its last will would be published after the client had come back.
        """
        try:
            handler, session = await super()._initialize_client_session(reader, *more)
        except MQTTError:
            self._refusals.note(reader.refusal or "Its CONNECT packet is not valid in MQTT 3.1.1.")
            raise
        for other in self._connections:
            if other.session and other.session is not session and other.session.client_id == session.client_id:
                other.session.will_flag = False
                other.drop()
        reader.session = session
        return handler, session

    async def _client_message_loop(self, client_session: Any, handler: Any) -> None:
        """Serve a client's packets, and pass on all that it has published before its disconnection is handled.

        amqtt acknowledges a message as soon as it has queued it, and discards that queue when the client leaves.
        """
        wait_disconnect = handler.wait_disconnect

        async def wait_disconnect_and_backlog() -> Any:
            packet = await wait_disconnect()
            while not client_session.delivered_message_queue.empty():
                await asyncio.sleep(_DELIVERY_POLL_S)
            return packet

        handler.wait_disconnect = wait_disconnect_and_backlog
        await super()._client_message_loop(client_session, handler)

    async def _publish_retained_messages_for_subscription(self, subscription: tuple[str, int], session: Any) -> None:
        """Send a session the retained messages of a subscription, but only if the subscription is its own.

        When a client connects, amqtt calls this for the subscriptions of every client.
        """
        if any(subscriber is session for subscriber, _ in self._subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)
