"""amqtt's broker, mended where it strays from MQTT 3.1.1. Tests pin each of the private methods used."""

import asyncio
import logging
import socket
from contextlib import suppress
from math import inf
from typing import Any

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker
from amqtt.errors import MQTTError

_LISTENER = "default"
_TICK_S = 0.5
_KEEPALIVES = 1.5  # of silence, after which the standard has a client dropped
_CONNECT_S = 10.0

logger = logging.getLogger(__name__)


class _Connection(StreamReaderAdapter):
    """Reads from a client, and drops it once it has been silent for too long."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        super().__init__(reader)
        self.drop = writer.transport.abort
        self.session: Any = None
        self._silent_s = 0.0

    async def read(self, n: int = -1) -> bytes:
        content: bytes = await super().read(n)
        self._silent_s = 0.0
        return content

    async def watch(self) -> None:
        # Counted in ticks, so that the time for which this process was suspended is not held against the client.
        while self._silent_s <= ((_KEEPALIVES * self.session.keep_alive or inf) if self.session else _CONNECT_S):
            await asyncio.sleep(_TICK_S)
            self._silent_s += _TICK_S
        self.drop()


class Server(Broker):
    def __init__(self) -> None:
        super().__init__(
            {
                "listeners": {_LISTENER: {"type": "external"}},
                "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
                "session_expiry_interval": 60,
            }
        )
        self._connections: dict[_Connection, asyncio.Task[Any] | None] = {}
        self._has_refused = False

    async def serve_client(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection = _Connection(reader, writer)
        self._connections[connection] = asyncio.current_task()
        watching = asyncio.create_task(connection.watch())
        try:
            with suppress(OSError, asyncio.IncompleteReadError):
                await self.external_connected(connection, StreamWriterAdapter(writer), _LISTENER)
        finally:
            watching.cancel()
            writer.close()
            del self._connections[connection]

    async def drop_clients(self) -> None:
        for connection in self._connections:
            connection.drop()
        if serving := set(filter(None, self._connections.values())):
            await asyncio.wait(serving, timeout=_TICK_S)

    async def _initialize_client_session(self, reader: _Connection, *more: Any) -> tuple[Any, Any]:
        """amqtt leaves an earlier connection of the same client open, and its will would follow the new one."""
        try:
            handler, session = await super()._initialize_client_session(reader, *more)
        except MQTTError:
            if not self._has_refused:
                logger.warning("The embedded broker turned a client away. It speaks MQTT 3.1.1, and not MQTT 5.")
            self._has_refused = True
            raise
        for other in self._connections:
            if other.session and other.session is not session and other.session.client_id == session.client_id:
                other.session.will_flag = False
                other.drop()
        reader.session = session
        return handler, session

    async def _publish_retained_messages_for_subscription(self, subscription: tuple[str, int], session: Any) -> None:
        """amqtt calls this for everyone's subscriptions when a client connects."""
        if any(subscriber is session for subscriber, _ in self._subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)
