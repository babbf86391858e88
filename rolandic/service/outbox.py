"""Queues a decoder's messages for the broker, and counts each decision as delivered or dropped."""

import asyncio
from collections import deque
from collections.abc import Callable
from math import inf

from rolandic.transport.lsl.liblsl import local_clock
from rolandic.transport.mqtt import reasons
from rolandic.transport.mqtt.messages import (
    AnswerMessage,
    CommandMessage,
    Counters,
    DecisionMessage,
    Message,
    Percentiles,
    PredictionMessage,
    PromptMessage,
    RequestId,
    SignalMessage,
    TrialMessage,
)

TRIALS_KEPT = 1000

_URGENT_KEPT = 2000  # The bound on each of the other queues.
_LATENCIES_KEPT = 600  # At the usual hop, this is one minute of predictions.
_RECENT_DROP_S = 2.0  # The status reports a drop for this long.


class Outbox:
    """Holds the messages that wait to be published, in one bounded queue for each kind.

    Predictions and commands are dropped once they are older than the budget, because a device must not act on
    them. Trial results wait however long it takes. Of the signal previews, only the newest is kept.

    A prompt has half the budget, and never more than half its own length: a person who followed later ones would seem
    to mean another option. A prompt that is late spoils its question, of which `on_spoilt` is told. An answer is always
    sent, since its asker waits for it, but it loses its option if it is over the budget or its question is spoilt.

    ``log`` is called with each decision and whether it was sent. ``clock`` must be the clock of the messages'
    timestamps. Only the event loop may use an outbox.
    """

    def __init__(
        self,
        budget_s: float,
        counters: Counters,
        log: Callable[[DecisionMessage, bool], None] | None,
        clock: Callable[[], float] = local_clock,
    ) -> None:
        self._budget_s = budget_s
        self._counters = counters
        self._log = log
        self._clock = clock
        self.predictions: deque[DecisionMessage] = deque()
        self.commands: deque[DecisionMessage] = deque()
        self.trials: deque[DecisionMessage] = deque()
        self.questions: deque[DecisionMessage] = deque()
        self._spoilt: RequestId | None = None
        #: Called with the id of each question that a late prompt has spoilt.
        self.on_spoilt: Callable[[RequestId], None] = lambda request_id: None
        self._signal: SignalMessage | None = None
        self._queues = {
            PredictionMessage: (self.predictions, _URGENT_KEPT),
            CommandMessage: (self.commands, _URGENT_KEPT),
            TrialMessage: (self.trials, TRIALS_KEPT),
            PromptMessage: (self.questions, _URGENT_KEPT),
            AnswerMessage: (self.questions, _URGENT_KEPT),
        }
        self._latencies_ms: deque[float] = deque(maxlen=_LATENCIES_KEPT)
        self._dropped_at = -inf
        #: The number of predictions that were sent at QoS 0, and are not yet known to have arrived.
        self.unconfirmed = 0
        #: Wakes the publisher when there is something to send at QoS 1.
        self.has_qos1 = asyncio.Event()

    @property
    def has_dropped_recently(self) -> bool:
        """Whether a queued decision was dropped in the last two seconds."""
        return self._clock() - self._dropped_at < _RECENT_DROP_S

    def put(self, messages: list[Message]) -> None:
        """Queue the messages. A full queue drops its oldest."""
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
        """Return a queue's next message that is fit to send, with its latency filled in. Drop stale ones before it."""
        while queue:
            message = queue.popleft()
            latency_s = self._clock() - message.timestamp
            message.latency_ms = max(0.0, latency_s * 1000)
            if isinstance(message, AnswerMessage):
                if message.option is not None and (latency_s > self._budget_s or message.id == self._spoilt):
                    _withdraw_option(message, self._clock())
                return message
            if isinstance(message, PromptMessage):
                if self._is_in_time(message):
                    return message
            elif latency_s <= self._budget_s or queue is self.trials:
                return message
            self._drop(message)
        return None

    def _is_in_time(self, prompt: PromptMessage) -> bool:
        """Return whether this prompt and all before it in its question were in time. If not, that is spoilt."""
        is_late = self._clock() - prompt.timestamp > min(self._budget_s, prompt.duration_s) / 2
        if is_late and prompt.id != self._spoilt:
            self._spoilt = prompt.id
            self.on_spoilt(prompt.id)
        return prompt.id != self._spoilt

    def take_signal(self) -> SignalMessage | None:
        """Return the newest signal preview, unless it has been taken already."""
        signal = self._signal
        self._signal = None
        return signal

    def sent(self, message: DecisionMessage) -> None:
        """Record that a decision was published. At QoS 0 it counts as delivered only after `confirm`."""
        if isinstance(message, PromptMessage):
            # A broker that was slow to acknowledge it has passed it on late too.
            self._is_in_time(message)
        if message.qos:
            self._counters.delivered += 1
        else:
            self.unconfirmed += 1
            self._latencies_ms.append(message.latency_ms)
        if self._log:
            self._log(message, True)

    def confirm(self, count: int) -> None:
        """Count this many predictions as delivered.

        TCP keeps their order, so they have arrived once the broker acknowledges a later message on the same connection.
        """
        self.unconfirmed -= count
        self._counters.delivered += count

    def connection_lost(self) -> None:
        """Count the unconfirmed predictions as dropped, since nothing can confirm them any more."""
        self._counters.dropped += self.unconfirmed
        self.unconfirmed = 0

    def expire(self) -> None:
        """Drop the stale predictions, commands and prompts, so that they are counted even while the broker is away."""
        for queue in (self.predictions, self.commands, self.questions):
            first_fresh = self.take(queue)
            if first_fresh:
                queue.appendleft(first_fresh)

    def abandon(self) -> None:
        """Drop everything that is queued or unconfirmed, so that the counters add up when the service ends."""
        self.connection_lost()
        for queue, _ in self._queues.values():
            while queue:
                self._drop(queue.popleft())

    def _drop(self, message: DecisionMessage) -> None:
        self._counters.dropped += 1
        self._dropped_at = self._clock()
        if self._log:
            self._log(message, False)

    def percentiles(self) -> Percentiles | None:
        """Return the latency percentiles of the recently sent predictions, in ms, or None before the first."""
        ranked = sorted(self._latencies_ms)
        if not ranked:
            return None
        return Percentiles(*(ranked[int(share * len(ranked))] for share in (0.5, 0.95, 0.99)))


def _withdraw_option(answer: AnswerMessage, now: float) -> None:
    """Turn an answer into none as of now, because it or one of its prompts came too late."""
    answer.timestamp = now
    answer.latency_ms = 0.0
    answer.option = None
    answer.confidence = 0.0
    answer.reason = reasons.LATE
    answer.explanation = reasons.EXPLANATIONS[reasons.LATE]
