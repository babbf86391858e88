"""Runs the service until it is told to stop."""

import asyncio
import logging
import signal
from collections.abc import Sequence
from contextlib import AsyncExitStack, suppress

from rolandic.service.config import ServiceConfig
from rolandic.service.decisionlog import DecisionLog
from rolandic.service.modelkeeper import ModelKeeper
from rolandic.service.pipeline import Pipeline
from rolandic.service.sweeper import FEWEST_DECODERS, Sweeper
from rolandic.transport.discovery import Discovery
from rolandic.transport.embedded import embedded_broker
from rolandic.transport.mqtt import Broker, parse_broker
from rolandic.transport.ports import listen_on

_HOUSEKEEPING_S = 0.5

logger = logging.getLogger(__name__)


async def serve(config: ServiceConfig, stopping: asyncio.Event, discovery: Discovery | None = None) -> None:
    keepers = [ModelKeeper(decoder) for decoder in config.decoder]
    # One bad model among many must not keep the others from running; it is reported in its status.
    if not any(keeper.model for keeper in keepers):
        keepers[0].require()
    log = DecisionLog(config.log) if config.log else None
    async with AsyncExitStack() as stack:
        broker, discovery = await _broker(config, stack), discovery or Discovery()
        sweeper = Sweeper() if len(keepers) >= FEWEST_DECODERS else None
        pipelines = [
            Pipeline(*pair, broker, discovery, log, sweeper) for pair in zip(config.decoder, keepers, strict=True)
        ]
        if config.metrics_port is not None:
            from rolandic.service.metrics import serving_metrics

            listener = stack.enter_context(listen_on(config.bind, config.metrics_port, "--metrics-port"))
            await stack.enter_async_context(serving_metrics(listener, pipelines))
            logger.info("Metrics are at http://%s:%d/metrics", *listener.getsockname()[:2])
        outcomes = await asyncio.gather(
            _housekeep(pipelines, log, stopping), *(each.run(stopping) for each in pipelines), return_exceptions=True
        )
        if log:
            log.write(log.take())
    for outcome in outcomes:
        if isinstance(outcome, BaseException):
            raise outcome


async def _broker(config: ServiceConfig, stack: AsyncExitStack) -> Broker:
    if config.broker:
        return parse_broker(
            config.broker, config.username, config.password_file, config.ca_file, config.cert_file, config.key_file
        )
    broker = await stack.enter_async_context(embedded_broker(config.bind, config.broker_port))
    logger.info("The embedded broker is at %s", broker)
    return broker


async def _housekeep(pipelines: Sequence[Pipeline], log: DecisionLog | None, stopping: asyncio.Event) -> None:
    hung_up = asyncio.Event()
    with suppress(AttributeError, NotImplementedError, RuntimeError):  # Windows has no SIGHUP
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, hung_up.set)

    def use_disk(lines: bytes, must_reload: bool) -> None:
        if log and lines:
            log.write(lines)
        for pipeline in pipelines:
            pipeline.keeper.reload(only_if_changed=not must_reload)
            pipeline.keeper.save()

    while not stopping.is_set():
        with suppress(TimeoutError):
            await asyncio.wait_for(stopping.wait(), _HOUSEKEEPING_S)
        must_reload = hung_up.is_set()
        hung_up.clear()
        await asyncio.to_thread(use_disk, log.take() if log else b"", must_reload)
        for pipeline in pipelines:
            pipeline.housekeep()
