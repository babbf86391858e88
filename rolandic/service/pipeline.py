"""Joins one stream's decoder thread to its publisher, and composes its status."""

import asyncio
import logging
import threading
import time
from collections.abc import Collection
from contextlib import suppress
from functools import partial

import msgspec

from rolandic.decoder.questions.question import movements_for_questions, require_answer_model
from rolandic.errors import RolandicError
from rolandic.service.config import DecoderConfig
from rolandic.service.decision_log import DecisionLog
from rolandic.service.message_numbering import RunningTotals
from rolandic.service.model_reloader import ModelReloader
from rolandic.service.outbox import Outbox
from rolandic.service.publisher import Publisher
from rolandic.service.request_desk import RequestDesk
from rolandic.service.round_robin import RoundRobin
from rolandic.service.worker import Worker
from rolandic.transport.lsl.discovery import DiscoveredStream, Discovery
from rolandic.transport.mqtt import reasons
from rolandic.transport.mqtt.client import Broker
from rolandic.transport.mqtt.messages import UNASSIGNED, AskRequest, DecisionMessage, Message, StatusMessage

# When the service stops, it waits this long for the decoder's thread, and then for the last messages to be sent.
_JOIN_TIMEOUT_S = 1.5
_FLUSH_TIMEOUT_S = 1.5

logger = logging.getLogger(__name__)


class Pipeline:
    """Everything that the service runs for one stream. It must be created on the event loop.

    ``neighbours`` are the names of other people's streams, whose markers must not be taken. ``known`` is the stream,
    if it has been chosen already.
    """

    def __init__(
        self,
        config: DecoderConfig,
        reloader: ModelReloader,
        broker: Broker,
        discovery: Discovery,
        log: DecisionLog | None,
        round_robin: RoundRobin | None = None,
        neighbours: Collection[str] = (),
        known: DiscoveredStream | None = None,
    ) -> None:
        self._config = config
        self.reloader = reloader
        self._log = log
        self._totals = RunningTotals()
        self._announced: tuple[str, str] | None = None
        self._outbox = Outbox(config.budget, self._totals.counters, self._write_log if log else None)
        self._call_in_loop = asyncio.get_running_loop().call_soon_threadsafe
        #: Warnings for the status that arise outside the pipeline, keyed by their origin.
        self.troubles: dict[str, str] = {}
        announce = partial(self._call_in_loop, self._announce)
        self._worker = Worker(
            config, reloader, discovery, self._totals, self._send, announce, round_robin, neighbours, known
        )
        self.publisher = Publisher(broker, self._outbox, self._totals.counters, lambda: self._worker.id, self.status)
        self._desk = RequestDesk(self._worker.orders, self._totals.counters, self._obstacle_to, self.publisher.put)
        self._outbox.on_spoilt = partial(self._desk.end, reason=reasons.LATE)
        if config.ask:
            self.publisher.on_request = self._desk.take

    @property
    def id(self) -> str:
        """The decoder's level in MQTT topics, or a placeholder until it has found the stream to be named after."""
        return self._worker.id or UNASSIGNED

    async def run(self, stopping: asyncio.Event) -> None:
        """Decode and publish until ``stopping`` is set; then flush the queues and save what was learned.

        If the publisher fails, this sets ``stopping`` itself and raises the error.
        """
        self._worker.thread.start()
        publishing = asyncio.create_task(self.publisher.run())
        stopped = asyncio.create_task(stopping.wait())
        try:
            await asyncio.wait([publishing, stopped], return_when=asyncio.FIRST_COMPLETED)
        finally:
            stopping.set()
            self._worker.stop()
            deadline = time.monotonic() + _JOIN_TIMEOUT_S
            while self._worker.thread.is_alive() and time.monotonic() < deadline:
                await asyncio.sleep(0.02)
            self.publisher.on_request = None
            self._desk.end(self._desk.running, reasons.STOPPED)
            self.publisher.close()
            try:
                with suppress(TimeoutError):
                    await asyncio.wait_for(publishing, _FLUSH_TIMEOUT_S)
            finally:
                self._outbox.abandon()
                self.reloader.save()

    def housekeep(self) -> None:
        """Drop stale decisions, and announce any change of state. The service calls this twice a second."""
        self._outbox.expire()
        self._desk.check_timeout()
        self._announce()

    def status(self) -> StatusMessage:
        """Return the current status, with its counters and latency."""
        status = self._condition()
        status.counters = self._totals.counters
        status.latency_ms = self._outbox.percentiles()
        status.asking = self._desk.running
        status.cannot_ask = self._obstacle_to(None)
        if self.reloader.model:
            status.movements = movements_for_questions(self.reloader.model.manifest)
        return status

    def _obstacle_to(self, request: AskRequest | None) -> str | None:
        """Say why the decoder cannot serve this request now, or return None if it can. None stands for any question."""
        if not self._config.ask:
            return "Requests are turned off. Start the service without --no-ask."
        model = self.reloader.model
        if model is None:
            return str(self.reloader.error)
        try:
            if request is None or request.cue is None:
                require_answer_model(model)
        except RolandicError as error:
            return str(error)
        if not self._worker.has_signal:
            return f"There is no signal. {self._worker.report.reason}"
        return None

    def _condition(self) -> StatusMessage:
        """Return the worker's report, completed with the model's details and with problems outside the worker."""
        status = msgspec.structs.replace(self._worker.report, budget_ms=self._config.budget * 1000)
        model = self.reloader.model
        if model:
            status.model = model.name
            status.classes = list(model.classes)
            status.commands = list(model.manifest.command_names)
            status.threshold = model.manifest.commands.threshold
            status.certainty = model.manifest.commands.needed_certainty
            status.window_s = model.manifest.timing.window_s
            if not status.filter_delay_ms:
                status.filter_delay_ms = model.manifest.timing.filter_delay_s * 1000
        else:
            status.state = "degraded"
            status.reason = str(self.reloader.error)
        status.warnings = [*self._problems(), *status.warnings]
        if status.state == "decoding" and self._outbox.has_dropped_recently:
            status.state = "degraded"
            status.reason = self._reason_for_drops()
        if not status.reason:
            status.reason = " ".join(status.warnings)
        return status

    def _problems(self) -> list[str]:
        """Return the warnings about the model file, the decision log, the broker and the housekeeping."""
        problems: list[str | None] = []
        if self.reloader.model and self.reloader.error:
            problems.append(f"The new model is not used. {self.reloader.error}")
        problems.append(self.reloader.save_problem)
        if self._log:
            problems.append(self._log.problem)
        problems.append(self.publisher.problem)
        # The housekeeping thread changes the troubles, so they are copied in one step.
        troubles = list(self.troubles.values())
        return [problem for problem in problems if problem] + troubles

    def _reason_for_drops(self) -> str:
        if not self.publisher.is_connected:
            return "The broker is away, so decisions are dropped."
        return (
            "Decisions are older than the budget, and are dropped. "
            "If the cause is the stream's clock, use --clock arrival."
        )

    def _send(self, messages: list[Message]) -> None:
        """Hand messages to the publisher, either from the decoder's thread or from the event loop."""
        if threading.current_thread() is self._worker.thread:
            self._call_in_loop(self._publish, messages)
        else:
            self._publish(messages)

    def _publish(self, messages: list[Message]) -> None:
        self.publisher.put(self._desk.numbered(messages))

    def _announce(self) -> None:
        """Log and publish the status at once if its state or reason has changed."""
        status = self._condition()
        if (status.state, status.reason) != self._announced:
            self._announced = status.state, status.reason
            level = logging.WARNING if status.state == "degraded" else logging.INFO
            logger.log(level, "%s: %s. %s", self.id, status.state, status.reason)
            self.publisher.send_status()

    def _write_log(self, message: DecisionMessage, was_sent: bool) -> None:
        if self._log:
            self._log.add(self._worker.id, message, was_sent)
