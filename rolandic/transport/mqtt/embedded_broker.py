"""A broker inside the process, for those who have none."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from rolandic.transport.mqtt.client import Broker
from rolandic.transport.ports import is_loopback, listen_on, reachable_at

_SHUTDOWN_S = 1.0

logger = logging.getLogger(__name__)


@asynccontextmanager
async def embedded_broker(host: str, port: int) -> AsyncIterator[Broker]:
    """Port 0 picks a free one."""
    from rolandic.transport.mqtt.amqtt_server import Server

    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with listen_on(host, port, "--broker-port, or use the broker that is there with --broker") as listener:
        server = Server()
        await server.start()
        accepting = await asyncio.start_server(server.serve_client, sock=listener)
        if not is_loopback(host):
            logger.warning("The embedded broker has no password, and anyone who can reach %s can use it.", host)
        try:
            yield Broker(reachable_at(host), listener.getsockname()[1])
        finally:
            accepting.close()
            with suppress(TimeoutError):
                await asyncio.wait_for(server.shutdown(), _SHUTDOWN_S)
            await server.drop_clients()
