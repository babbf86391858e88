"""Serves Prometheus metrics and health checks over HTTP, for ``serve --metrics-port``."""

import socket
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager
from typing import get_args

import msgspec
from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from rolandic.service.pipeline import Pipeline
from rolandic.transport.mqtt.messages import Counters, State


class _PipelineCollector(Collector):
    """Presents the pipelines' statuses as Prometheus metrics."""

    def __init__(self, pipelines: Sequence[Pipeline]) -> None:
        self._pipelines = pipelines

    def collect(self) -> Iterator[Metric]:
        """Yield each family of metrics, with a sample for every decoder."""
        counters = {
            name: CounterMetricFamily(f"rolandic_{name}", f"The status counter {name}.", labels=["id"])
            for name in Counters.__struct_fields__
        }
        states = GaugeMetricFamily("rolandic_state", "1 for the decoder's state.", labels=["id", "state"])
        connected = GaugeMetricFamily("rolandic_broker_connected", "1 while connected.", labels=["id"])
        latency = GaugeMetricFamily("rolandic_latency_seconds", "Of recent predictions.", labels=["id", "quantile"])
        loss = GaugeMetricFamily("rolandic_packet_loss_ratio", "The share of recent samples lost.", labels=["id"])
        for pipeline in self._pipelines:
            status = pipeline.status()
            for name, family in counters.items():
                family.add_metric([pipeline.id], getattr(status.counters, name))
            for state in get_args(State):
                states.add_metric([pipeline.id, state], status.state == state)
            connected.add_metric([pipeline.id], pipeline.publisher.is_connected)
            if status.packet_loss is not None:
                loss.add_metric([pipeline.id], status.packet_loss)
            if status.latency_ms:
                percentiles_ms = msgspec.structs.astuple(status.latency_ms)
                for quantile, milliseconds in zip(("0.5", "0.95", "0.99"), percentiles_ms, strict=True):
                    latency.add_metric([pipeline.id, quantile], milliseconds / 1000)
        yield from (*counters.values(), states, connected, latency, loss)


@asynccontextmanager
async def serving_metrics(listener: socket.socket, pipelines: Sequence[Pipeline]) -> AsyncIterator[None]:
    """Answer HTTP requests on a listening socket for as long as the context lasts.

    ``/metrics`` is for Prometheus. ``/health`` gives 200 while every decoder is connected to the broker, and 503
    otherwise. ``/ready`` also requires that all of them are decoding.
    """
    registry = CollectorRegistry()
    registry.register(_PipelineCollector(pipelines))
    ProcessCollector(registry=registry)

    async def metrics(request: web.Request) -> web.Response:
        return web.Response(body=generate_latest(registry), headers={"Content-Type": CONTENT_TYPE_LATEST})

    async def health(request: web.Request) -> web.Response:
        statuses = {pipeline.id: pipeline.status() for pipeline in pipelines}
        is_healthy = all(pipeline.publisher.is_connected for pipeline in pipelines)
        body = {
            "broker_connected": is_healthy,
            "decoders": {name: {"state": each.state, "reason": each.reason} for name, each in statuses.items()},
        }
        if request.path == "/ready":
            is_healthy = is_healthy and all(status.state == "decoding" for status in statuses.values())
        return web.json_response(body, status=200 if is_healthy else 503)

    app = web.Application()
    app.add_routes([web.get("/metrics", metrics), web.get("/health", health), web.get("/ready", health)])
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    try:
        await web.SockSite(runner, listener).start()
        yield
    finally:
        await runner.cleanup()
