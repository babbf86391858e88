"""One stream, its model and its topics."""

import asyncio
import logging
import threading
import time
from collections.abc import Collection
from contextlib import suppress
from functools import partial

import msgspec

from rolandic.service.config import DecoderConfig
from rolandic.service.decision_log import DecisionLog
from rolandic.service.message_numbering import RunningTotals
from rolandic.service.model_reloader import ModelKeeper
from rolandic.service.outbox import Outbox
from rolandic.service.publisher import Publisher
from rolandic.service.round_robin import Sweeper
from rolandic.service.worker import Worker
from rolandic.transport.lsl.discovery import DiscoveredStream, Discovery
from rolandic.transport.mqtt.client import Broker
from rolandic.transport.mqtt.messages import UNASSIGNED, DecisionMessage, Message, StatusMessage

_JOIN_S = 1.5
_FLUSH_S = 1.5
_RECENT_DROP_S = 2.0

logger = logging.getLogger(__name__)


class Pipeline:
    def __init__(
        self,
        config: DecoderConfig,
        keeper: ModelKeeper,
        broker: Broker,
        discovery: Discovery,
        log: DecisionLog | None,
        sweeper: Sweeper | None = None,
        neighbours: Collection[str] = (),
        known: DiscoveredStream | None = None,
    ) -> None:
        """``neighbours`` name the streams of other people; ``known`` is the stream, if it has been chosen already."""
        self._config = config
        self.keeper = keeper
        self._log = log
        self._totals = RunningTotals()
        self._announced: tuple[str, str] | None = None
        self._outbox = Outbox(config.budget, self._totals.counters, self._write_log if log else None)
        self._in_loop = asyncio.get_running_loop().call_soon_threadsafe
        #: Trouble around the decoder, by its origin, for the status to tell.
        self.troubles: dict[str, str] = {}
        announce = partial(self._in_loop, self._announce)
        self._worker = Worker(config, keeper, discovery, self._totals, self._send, announce, sweeper, neighbours, known)
        self.publisher = Publisher(broker, self._outbox, self._totals.counters, lambda: self._worker.id, self.status)

    @property
    def id(self) -> str:
        return self._worker.id or UNASSIGNED

    async def run(self, stopping: asyncio.Event) -> None:
        self._worker.thread.start()
        publishing = asyncio.create_task(self.publisher.run())
        stopped = asyncio.create_task(stopping.wait())
        try:
            await asyncio.wait([publishing, stopped], return_when=asyncio.FIRST_COMPLETED)
        finally:
            stopping.set()
            self._worker.stop()
            deadline = time.monotonic() + _JOIN_S
            while self._worker.thread.is_alive() and time.monotonic() < deadline:
                await asyncio.sleep(0.02)
            self.publisher.close()
            try:
                with suppress(TimeoutError):
                    await asyncio.wait_for(publishing, _FLUSH_S)
            finally:
                self._outbox.abandon()
                self.keeper.save()

    def housekeep(self) -> None:
        """Called every second or so."""
        self._outbox.expire()
        self._announce()

    def status(self) -> StatusMessage:
        status = self._condition()
        status.counters = self._totals.counters
        status.latency_ms = self._outbox.percentiles()
        return status

    def _condition(self) -> StatusMessage:
        status = msgspec.structs.replace(self._worker.report, budget_ms=self._config.budget * 1000)
        if model := self.keeper.model:
            status.model = model.name
            status.classes = list(model.classes)
            status.commands = list(model.manifest.command_names)
            status.window_s = model.manifest.timing.window_s
            status.filter_delay_ms = status.filter_delay_ms or model.manifest.timing.filter_delay_s * 1000
        else:
            status.state = "degraded"
            status.reason = str(self.keeper.error)
        refused = f"The new model is not used. {self.keeper.error}" if model and self.keeper.error else None
        problems = [refused, self.keeper.save_problem, self._log.problem if self._log else None, self.publisher.problem]
        status.warnings = [*filter(None, problems), *list(self.troubles.values()), *status.warnings]
        if status.state == "decoding" and time.monotonic() - self._outbox.dropped_at < _RECENT_DROP_S:
            status.state = "degraded"
            status.reason = (
                "Decisions are older than the budget, and are dropped. "
                "If the cause is the stream's clock, use --clock arrival."
                if self.publisher.is_connected
                else "The broker is away, so decisions are dropped."
            )
        status.reason = status.reason or " ".join(status.warnings)
        return status

    def _send(self, messages: list[Message]) -> None:
        if threading.current_thread() is self._worker.thread:
            self._in_loop(self.publisher.put, messages)
        else:
            self.publisher.put(messages)

    def _announce(self) -> None:
        status = self._condition()
        if (status.state, status.reason) != self._announced:
            self._announced = status.state, status.reason
            level = logging.WARNING if status.state == "degraded" else logging.INFO
            logger.log(level, "%s: %s. %s", self.id, status.state, status.reason)
            self.publisher.send_status()

    def _write_log(self, message: DecisionMessage, was_sent: bool) -> None:
        if self._log:
            self._log.add(self._worker.id, message, was_sent)
