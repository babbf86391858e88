"""Bounded queues between a decoder and the broker, and the account of every decision in them."""

import asyncio
import time
from collections import deque
from collections.abc import Callable

from rolandic.transport.lsl.liblsl import local_clock
from rolandic.transport.mqtt.messages import (
    CommandMessage,
    Counters,
    DecisionMessage,
    Message,
    Percentiles,
    PredictionMessage,
    SignalMessage,
    TrialMessage,
)

TRIALS_KEPT = 1000

_URGENT_KEPT = 2000
_LATENCIES_KEPT = 600


class Outbox:
    """Predictions and commands are dropped once older than the budget. Trial results wait."""

    def __init__(
        self, budget_s: float, counters: Counters, log: Callable[[DecisionMessage, bool], None] | None
    ) -> None:
        self._budget_s = budget_s
        self._counters = counters
        self._log = log
        self.predictions: deque[DecisionMessage] = deque()
        self.commands: deque[DecisionMessage] = deque()
        self.trials: deque[DecisionMessage] = deque()
        self._signal: SignalMessage | None = None
        self._queues = {
            PredictionMessage: (self.predictions, _URGENT_KEPT),
            CommandMessage: (self.commands, _URGENT_KEPT),
            TrialMessage: (self.trials, TRIALS_KEPT),
        }
        self._latencies_ms: deque[float] = deque(maxlen=_LATENCIES_KEPT)
        #: Sent at QoS 0, and not yet known to have arrived.
        self.unconfirmed = 0
        self.dropped_at = -1e9
        self.has_qos1 = asyncio.Event()

    def put(self, messages: list[Message]) -> None:
        for message in messages:
            if isinstance(message, SignalMessage):
                self._signal = message
            elif isinstance(message, DecisionMessage):
                queue, bound = self._queues[type(message)]
                if len(queue) >= bound:
                    self._drop(queue.popleft())
                queue.append(message)
            if message.qos:
                self.has_qos1.set()

    def take(self, queue: deque[DecisionMessage]) -> DecisionMessage | None:
        """The next message fit to send, with its latency as of now."""
        while queue:
            message = queue.popleft()
            latency_s = local_clock() - message.timestamp
            message.latency_ms = max(0.0, latency_s * 1000)
            if latency_s <= self._budget_s or queue is self.trials:
                return message
            self._drop(message)
        return None

    def take_signal(self) -> SignalMessage | None:
        signal = self._signal
        self._signal = None
        return signal

    def sent(self, message: DecisionMessage) -> None:
        if message.qos:
            self._counters.delivered += 1
        else:
            self.unconfirmed += 1
            self._latencies_ms.append(message.latency_ms)
        if self._log:
            self._log(message, True)

    def confirm(self, count: int) -> None:
        """The broker has acknowledged something that was sent after these, on the same connection."""
        self.unconfirmed -= count
        self._counters.delivered += count

    def connection_lost(self) -> None:
        self._counters.dropped += self.unconfirmed
        self.unconfirmed = 0

    def expire(self) -> None:
        for queue in (self.predictions, self.commands):
            if message := self.take(queue):
                queue.appendleft(message)

    def abandon(self) -> None:
        self.connection_lost()
        for queue, _ in self._queues.values():
            while queue:
                self._drop(queue.popleft())

    def _drop(self, message: DecisionMessage) -> None:
        self._counters.dropped += 1
        self.dropped_at = time.monotonic()
        if self._log:
            self._log(message, False)

    def percentiles(self) -> Percentiles | None:
        ranked = sorted(self._latencies_ms)
        return Percentiles(*(ranked[int(share * len(ranked))] for share in (0.5, 0.95, 0.99))) if ranked else None
