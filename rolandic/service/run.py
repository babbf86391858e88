"""Runs the service until it is told to stop."""

import asyncio
import logging
from contextlib import AsyncExitStack

from rolandic.service.config import ServiceConfig
from rolandic.service.decision_log import DecisionLog
from rolandic.service.housekeeping import housekeep
from rolandic.service.model_reloader import ModelReloader
from rolandic.service.pipeline import Pipeline
from rolandic.service.round_robin import FEWEST_DECODERS, RoundRobin
from rolandic.transport.lsl.discovery import Discovery
from rolandic.transport.mqtt.client import Broker, parse_broker
from rolandic.transport.mqtt.embedded_broker import embedded_broker
from rolandic.transport.ports import address, listen_on

logger = logging.getLogger(__name__)


async def serve(
    config: ServiceConfig, stopping: asyncio.Event, discovery: Discovery | None = None, warning: str | None = None
) -> None:
    """Run a pipeline for each configured decoder until ``stopping`` is set.

    ``warning`` is a remark about the config that every status carries.
    """
    reloaders = [ModelReloader(decoder) for decoder in config.decoder]
    # One bad model among many must not keep the others from running; it is reported in its status.
    if not any(reloader.model for reloader in reloaders):
        reloaders[0].require()
    log = DecisionLog(config.log) if config.log else None
    async with AsyncExitStack() as stack:
        broker = await _broker(config, stack)
        if discovery is None:
            discovery = Discovery()
        round_robin = RoundRobin() if len(reloaders) >= FEWEST_DECODERS else None
        streams = {each.stream for each in config.decoder if each.stream}
        pipelines = [
            Pipeline(each, reloader, broker, discovery, log, round_robin, streams - {each.stream})
            for each, reloader in zip(config.decoder, reloaders, strict=True)
        ]
        if warning:
            for pipeline in pipelines:
                pipeline.troubles["config"] = warning
        if config.metrics_port is not None:
            # The HTTP and Prometheus libraries are loaded only if they are needed.
            from rolandic.service.metrics import serving_metrics

            listener = stack.enter_context(listen_on(config.bind, config.metrics_port, "--metrics-port"))
            await stack.enter_async_context(serving_metrics(listener, pipelines))
            logger.info("Metrics are at http://%s/metrics", address(*listener.getsockname()[:2]))
        # A task that fails sets `stopping`. Its error is raised only after the others have ended cleanly.
        outcomes = await asyncio.gather(
            housekeep(pipelines, log, stopping), *(each.run(stopping) for each in pipelines), return_exceptions=True
        )
        if log:
            log.write(log.take())
    for outcome in outcomes:
        if isinstance(outcome, BaseException):
            raise outcome


async def _broker(config: ServiceConfig, stack: AsyncExitStack) -> Broker:
    """Return the configured broker, or start an embedded one that lasts as long as ``stack``."""
    if config.broker:
        broker = parse_broker(
            config.broker, config.username, config.password_file, config.ca_file, config.cert_file, config.key_file
        )
        logger.info("The broker is at %s", broker)
        return broker
    broker = await stack.enter_async_context(embedded_broker(config.bind, config.broker_port, config.web_access))
    logger.info("The embedded broker is at %s", broker)
    return broker
