"""Follows one decoder on the broker, and decides which of its messages may be acted on."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from math import inf
from typing import Protocol

from rolandic.forward.reporter import Reporter
from rolandic.transport.lsl.liblsl import local_clock
from rolandic.transport.mqtt.client import Broker, subscribe
from rolandic.transport.mqtt.freshness import Freshness
from rolandic.transport.mqtt.messages import (
    UNASSIGNED,
    AnswerMessage,
    CommandMessage,
    Message,
    PauseRequest,
    PredictionMessage,
    StatusMessage,
)
from rolandic.transport.ports import is_loopback

# How often the timeouts are checked.
_TICK_S = 0.05
_STATE_EVERY_S = 1.0
# A decoder sends a status every second, so after this long without one it counts as offline.
_STATUS_TIMEOUT_S = 3.0
_KINDS = ("prediction", "command", "answer", "status")

logger = logging.getLogger(__name__)


class Output(Protocol):
    """Something that acts on the followed decoder's messages, such as the keyboard or an OSC target."""

    def command(self, decoder_id: str, message: CommandMessage) -> None:
        """Act on a command, which is fresh and is not a repeat."""

    def answer(self, decoder_id: str, message: AnswerMessage) -> None:
        """Act on the end of a question, which is fresh and is not a repeat. It may have no option."""

    def prediction(self, decoder_id: str, message: PredictionMessage) -> None:
        """Act on a fresh prediction."""

    def status(self, decoder_id: str, message: StatusMessage) -> None:
        """Take note of a status. These come even while forwarding is paused."""

    def state(self, decoder_id: str, state: str) -> None:
        """Take note of the state, every second and on each change. It is a status's state, or ``paused``."""

    def let_go(self) -> None:
        """Release whatever is being held. This is called often, also when nothing is held."""


class Forwarder:
    """Passes one decoder's fresh decisions to the outputs, and has them let go when the decisions stop.

    It follows the decoder that is named, or else the first that sends a decision. It never changes to another, which
    would be another person's.

    With a ``reporter``, it publishes its state and lets the broker's clients pause it. `run` does all the I/O.
    The logic is in the other methods, which read the time only from ``clock``.
    """

    def __init__(
        self,
        broker: Broker,
        outputs: Sequence[Output],
        decoder_id: str | None,
        max_age_s: float,
        clock: Callable[[], float] = local_clock,
        reporter: Reporter | None = None,
    ) -> None:
        self._broker = broker
        self._outputs = outputs
        self._id = decoder_id
        self._max_age_s = max_age_s
        self._clock = clock
        self._reporter = reporter
        self._freshness = Freshness(max_age_s, may_share_clock=is_loopback(broker.host))
        self._is_paused = False
        self._is_running = False
        self._state = "offline"
        self._announced_state = ""
        self._announced_at = -inf
        self._last_decision_at = -inf
        self._last_status_at = -inf
        self._has_warned_of_other_decoder = False

    async def run(self) -> None:
        """Forward until cancelled, and then let go of everything.

        It can be run again. Each run has a new connection, so nothing that was sent between two runs is acted on.
        """
        self.start()
        subscription = subscribe(
            self._broker,
            self.take,
            self.note_link,
            self._id or "+",
            (*_KINDS, PauseRequest.kind) if self._reporter else _KINDS,
            with_retained=False,
            on_client=self._reporter.use if self._reporter else lambda client: None,
        )
        listening = asyncio.create_task(subscription)
        try:
            while True:
                ended, _ = await asyncio.wait([listening], timeout=_TICK_S)
                if ended:
                    break
                self.check_timeouts()
            listening.result()  # The subscription ends only with an error, which this raises.
        finally:
            self.stop()
            listening.cancel()
            await asyncio.gather(listening, return_exceptions=True)

    def start(self) -> None:
        """Begin to act on messages."""
        self._is_running = True

    def stop(self) -> None:
        """Let go of everything, announce the state ``offline``, and ignore any further messages."""
        self._is_running = False
        self._set_state("offline")

    def toggle_pause(self) -> None:
        """Pause, or go on after a pause."""
        self.set_paused(not self._is_paused)

    def set_paused(self, is_paused: bool) -> None:
        """Pause or go on, unless that is the state already. Decisions that arrive during a pause are dropped."""
        if is_paused == self._is_paused:
            return
        self._is_paused = is_paused
        # Keys are released first, because a terminal that is stopped with Ctrl-S blocks the log.
        self._set_state(self._state)
        logger.info("Paused." if self._is_paused else "Going on.")

    def note_link(self, problem: str | None) -> None:
        """Take note that the connection to the broker has failed, or with None that the subscription is in place."""
        if problem:
            self._set_state("offline")
        else:
            logger.info("Listening on %s.", self._broker)

    def take(self, decoder_id: str, message: Message) -> None:
        """Handle one message from the broker."""
        if not self._is_running:
            # The connection takes a moment to close, and a key pressed meanwhile would never be released.
            return
        if self._id is None and decoder_id != UNASSIGNED and isinstance(message, PredictionMessage | CommandMessage):
            self._id = decoder_id
            logger.info("Following %s.", decoder_id)
        if isinstance(message, PauseRequest):
            # Until it follows a decoder, it may come to follow any. So any may pause it, but not resume it.
            if decoder_id == (self._id or UNASSIGNED) or (self._id is None and message.paused):
                self.set_paused(message.paused)
        elif decoder_id != self._id:
            if isinstance(message, CommandMessage) and not self._has_warned_of_other_decoder:
                self._has_warned_of_other_decoder = True
                logger.warning("The commands of %s are ignored. Choose a decoder with --id.", decoder_id)
        elif isinstance(message, StatusMessage):
            self._take_status(decoder_id, message)
        elif isinstance(message, PredictionMessage | CommandMessage | AnswerMessage):
            self._take_decision(decoder_id, message)

    def check_timeouts(self) -> None:
        """Let go if decisions have stopped, go offline if statuses have, and repeat the state when it is due."""
        now = self._clock()
        if now > self._last_decision_at + self._max_age_s:
            self._let_go()
        if now > self._last_status_at + _STATUS_TIMEOUT_S:
            self._state = "offline"
        self._announce_state()
        if self._reporter:
            self._reporter.report(self._id or UNASSIGNED, self._is_paused, now)

    def _take_status(self, decoder_id: str, message: StatusMessage) -> None:
        self._last_status_at = self._clock()
        for output in self._outputs:
            output.status(decoder_id, message)
        self._set_state(message.state)

    def _take_decision(self, decoder_id: str, message: PredictionMessage | CommandMessage | AnswerMessage) -> None:
        """Pass a decision to the outputs, unless it is stale or repeated, or forwarding is paused."""
        now = self._clock()
        if not self._freshness.admits(message, now):
            if isinstance(message, CommandMessage):
                logger.warning("The command %s is ignored: it is a repeat, or older than --max-age.", message.label)
            elif isinstance(message, AnswerMessage) and message.option is not None:
                logger.warning("The answer %s is ignored: it is a repeat, or older than --max-age.", message.option)
            return
        self._last_decision_at = now
        if self._is_paused:
            return
        for output in self._outputs:
            if isinstance(message, CommandMessage):
                output.command(decoder_id, message)
            elif isinstance(message, AnswerMessage):
                output.answer(decoder_id, message)
            else:
                output.prediction(decoder_id, message)

    def _set_state(self, state: str) -> None:
        """Record the decoder's state, and let go unless it is decoding and forwarding is not paused."""
        self._state = state
        if state == "offline":
            self._freshness.forget_clock()
        if state != "decoding" or self._is_paused:
            self._let_go()
        self._announce_state()

    def _announce_state(self) -> None:
        """Tell the outputs the state if it has changed, or if they were last told over a second ago."""
        state = "paused" if self._is_paused and self._is_running else self._state
        now = self._clock()
        if state != self._announced_state or now > self._announced_at + _STATE_EVERY_S:
            self._announced_state = state
            self._announced_at = now
            for output in self._outputs:
                output.state(self._id or UNASSIGNED, state)

    def _let_go(self) -> None:
        for output in self._outputs:
            output.let_go()
