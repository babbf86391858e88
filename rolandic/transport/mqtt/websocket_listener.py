"""Lets web pages reach the embedded broker, by passing each WebSocket's bytes on to its plain port.

Any website that is open in a browser can connect to loopback. It could then read the EEG, or forge a command that
presses keys. A browser names the page in the header ``Origin``, which the page cannot change, so that header decides.
"""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager, suppress
from http import HTTPStatus
from urllib.parse import urlsplit

from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import ConnectionClosed
from websockets.http11 import Request, Response
from websockets.typing import Subprotocol

from rolandic.transport.mqtt.client import Broker
from rolandic.transport.mqtt.refusals import CONNECT_BYTE, RefusalLog
from rolandic.transport.origins import is_allowed

# An MQTT 3.1 client asks for the second, and is let in so that the broker can say why it is refused.
_SUBPROTOCOLS = (Subprotocol("mqtt"), Subprotocol("mqttv3.1"))
_CHUNK_BYTES = 2**16
# The listener waits for every connection when it closes, so these are short.
_OPEN_TIMEOUT_S = 3.0
_CLOSE_TIMEOUT_S = 0.5
_LONGEST_ORIGIN_SHOWN = 200

# The library would log a traceback for each client that is not a WebSocket.
_library_logger = logging.getLogger("rolandic.websockets")
_library_logger.setLevel(logging.CRITICAL)


@asynccontextmanager
async def serving_websockets(listener: socket.socket, broker: Broker, allowed: Collection[str]) -> AsyncIterator[None]:
    """Accept WebSockets on any path for the length of the block, from local pages and from the ``allowed`` origins."""
    refusals = RefusalLog()

    class Connection(ServerConnection):
        """Drops a client that speaks plain MQTT, which would otherwise wait in vain for an answer."""

        _is_new = True

        def data_received(self, data: bytes) -> None:
            is_plain_mqtt = self._is_new and data[0] == CONNECT_BYTE
            self._is_new = False
            if is_plain_mqtt:
                refusals.note(f"It speaks plain MQTT to the port for WebSockets. Connect to {broker}.")
                self.transport.abort()
            else:
                super().data_received(data)

    def check_origin(connection: ServerConnection, request: Request) -> Response | None:
        for origin in request.headers.get_all("Origin"):
            if not is_allowed(origin, allowed):
                refusals.note(_why_refused(origin[:_LONGEST_ORIGIN_SHOWN]))
                return connection.respond(HTTPStatus.FORBIDDEN, "Pages from this origin may not use the broker.\n")
        return None

    async with serve(
        lambda page: _pass_on(page, broker),
        sock=listener,
        create_connection=Connection,
        process_request=check_origin,
        subprotocols=_SUBPROTOCOLS,
        compression=None,
        # MQTT has its own keep-alive.
        ping_interval=None,
        open_timeout=_OPEN_TIMEOUT_S,
        close_timeout=_CLOSE_TIMEOUT_S,
        logger=_library_logger,
    ):
        yield


def _why_refused(origin: str) -> str:
    """Return the log's explanation for refusing a page from this origin."""
    with suppress(ValueError):
        if urlsplit(origin).hostname:
            return f"It is a page from {origin}. If you trust that site, add --allow-origin {origin}"
    return (
        "It is a page with no origin, such as a local file or a frame of any website. "
        "Serve your page from localhost, as with: python -m http.server --bind 127.0.0.1"
    )


async def _pass_on(page: ServerConnection, broker: Broker) -> None:
    """Copy bytes both ways between a WebSocket and a new connection to the broker, until either side closes."""
    reader, writer = await asyncio.open_connection(broker.host, broker.port)

    async def to_page() -> None:
        with suppress(ConnectionClosed, OSError):
            while content := await reader.read(_CHUNK_BYTES):
                await page.send(content)
        await page.close()

    sending = asyncio.create_task(to_page())
    try:
        with suppress(ConnectionClosed, OSError):
            async for content in page:
                # MQTT travels in binary frames only.
                if isinstance(content, str):
                    break
                writer.write(content)
                await writer.drain()
    finally:
        sending.cancel()
        writer.close()
