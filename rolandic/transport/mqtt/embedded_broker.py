"""Runs an MQTT broker inside this process, for users who have no broker of their own."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass

from rolandic.errors import NetworkError
from rolandic.transport.mqtt.client import Broker
from rolandic.transport.ports import address, is_loopback, listen_on, reachable_at

_WEBSOCKET_PORT = 9001
_SHUTDOWN_S = 1.0

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class WebAccess:
    """How web pages may reach the broker."""

    #: The port for WebSockets. With None it is 9001, and the broker does without if that is taken.
    port: int | None
    #: The origins that are allowed besides this machine's own.
    origins: tuple[str, ...]


@asynccontextmanager
async def embedded_broker(host: str, port: int, web: WebAccess | None = None) -> AsyncIterator[Broker]:
    """Run a broker for the length of the ``with`` block, and yield its address. Port 0 picks a free port."""
    # These imports load amqtt and websockets, which a service with an external broker does not need.
    from rolandic.transport.mqtt.amqtt_server import Server
    from rolandic.transport.mqtt.websocket_listener import serving_websockets

    for name in ("amqtt", "transitions"):  # amqtt builds its state machines with `transitions`.
        logging.getLogger(name).setLevel(logging.CRITICAL)
    async with AsyncExitStack() as stack:
        option = "--broker-port, or use the broker that is there with --broker"
        listener = stack.enter_context(listen_on(host, port, option))
        broker = Broker(reachable_at(host), listener.getsockname()[1])
        server = Server()
        await server.start()
        if web and (web_listener := _listen_for_pages(host, web.port)):
            stack.enter_context(web_listener)
            server.websocket_url = f"ws://{address(broker.host, web_listener.getsockname()[1])}"
            await stack.enter_async_context(serving_websockets(web_listener, broker, web.origins))
            logger.info("Web pages reach the broker at %s", server.websocket_url)
        accepting = await asyncio.start_server(server.serve_client, sock=listener)
        if not is_loopback(host):
            logger.warning("The embedded broker has no password, and anyone who can reach %s can use it.", host)
        try:
            yield broker
        finally:
            accepting.close()
            # A frozen subscriber must not hold up the end.
            with suppress(TimeoutError):
                await asyncio.wait_for(server.finish_deliveries(), _SHUTDOWN_S)
            with suppress(TimeoutError):
                await asyncio.wait_for(server.shutdown(), _SHUTDOWN_S)
            await server.drop_clients()


def _listen_for_pages(host: str, port: int | None) -> socket.socket | None:
    """Open the port for WebSockets. If the default one is taken, as by a second service, warn and return None."""
    try:
        return listen_on(host, _WEBSOCKET_PORT if port is None else port, "--websocket-port")
    except NetworkError as error:
        if port is not None:
            raise
        logger.warning("Web pages cannot reach this broker. %s", error)
        return None
