"""A broker inside the process, for those who have none."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from rolandic.transport.mqtt import Broker
from rolandic.transport.ports import LOOPBACK, is_loopback, listen_on

_SHUTDOWN_S = 1.0

logger = logging.getLogger(__name__)


@asynccontextmanager
async def embedded_broker(host: str, port: int) -> AsyncIterator[Broker]:
    """Port 0 picks a free one."""
    from amqtt.broker import Broker as Server

    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with listen_on(host, port, "--broker-port, or use the broker that is there with --broker") as probe:
        port = probe.getsockname()[1]
    # Left to itself, amqtt would listen on every interface.
    server = Server(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"[{host}]:{port}" if ":" in host else f"{host}:{port}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
            "session_expiry_interval": 60,
        }
    )
    await server.start()
    if not is_loopback(host):
        logger.warning("The embedded broker has no password, and anyone who can reach %s can use it.", host)
    try:
        yield Broker(LOOPBACK if host == "0.0.0.0" else host, port)
    finally:
        with suppress(TimeoutError):
            await asyncio.wait_for(server.shutdown(), _SHUTDOWN_S)
