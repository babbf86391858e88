"""Decides what of a broker's messages may be acted on."""

import asyncio
import logging
from collections.abc import Sequence
from math import inf
from typing import Protocol

from rolandic.forward.freshness import Freshness
from rolandic.transport.lsl.liblsl import local_clock
from rolandic.transport.mqtt.client import Broker, subscribe
from rolandic.transport.mqtt.messages import UNASSIGNED, CommandMessage, Message, PredictionMessage, StatusMessage
from rolandic.transport.ports import is_loopback

_TICK_S = 0.05
_STATE_EVERY_S = 1.0
_UNHEARD_S = 3.0  # a status comes every second
_KINDS = ("prediction", "command", "status")

logger = logging.getLogger(__name__)


class Output(Protocol):
    def command(self, decoder_id: str, message: CommandMessage) -> None: ...

    def prediction(self, decoder_id: str, message: PredictionMessage) -> None: ...

    def status(self, decoder_id: str, message: StatusMessage) -> None: ...

    def state(self, decoder_id: str, state: str) -> None:
        """Comes every second, and on a change. ``paused`` is one more than a status has."""

    def let_go(self) -> None:
        """Nothing may be held from now on."""


class Forwarder:
    """Follows one decoder: the one named, or else the first that is heard decoding. Another is another person."""

    def __init__(self, broker: Broker, outputs: Sequence[Output], decoder_id: str | None, max_age_s: float) -> None:
        self._broker = broker
        self._outputs = outputs
        self._id = decoder_id
        self._max_age_s = max_age_s
        self._freshness = Freshness(max_age_s, is_loopback(broker.host))
        self._is_paused = False
        self._is_running = False
        self._state = "offline"
        self._told_state = ""
        self._predicted_at = self._status_at = self._told_at = -inf
        self._has_named_other = False

    async def run(self) -> None:
        """Forward until cancelled, and then let go of everything.

        It can be run again. Each run has a new connection, so nothing that was sent between two runs is acted on.
        """
        self._is_running = True
        listening = asyncio.create_task(
            subscribe(self._broker, self._take, self._note_link, self._id or "+", _KINDS, with_retained=False)
        )
        try:
            while not (await asyncio.wait([listening], timeout=_TICK_S))[0]:
                self._watch()
            listening.result()
        finally:
            self._is_running = False
            self._set_state("offline")
            listening.cancel()
            await asyncio.gather(listening, return_exceptions=True)

    def toggle_pause(self) -> None:
        self._is_paused = not self._is_paused
        # Keys are released first, because a terminal that is stopped with Ctrl-S blocks the log.
        self._set_state(self._state)
        logger.info("Paused." if self._is_paused else "Going on.")

    def _note_link(self, problem: str | None) -> None:
        if problem:
            self._set_state("offline")
        else:
            logger.info("Listening on %s.", self._broker)

    def _take(self, decoder_id: str, message: Message) -> None:
        if not self._is_running:
            # The connection takes a moment to close, and a key pressed now would never be released.
            return
        if self._id is None and decoder_id != UNASSIGNED and isinstance(message, PredictionMessage | CommandMessage):
            self._id = decoder_id
            logger.info("Following %s.", decoder_id)
        if decoder_id != self._id:
            if isinstance(message, CommandMessage) and not self._has_named_other:
                self._has_named_other = True
                logger.warning("The commands of %s are ignored. Choose a decoder with --id.", decoder_id)
        elif isinstance(message, StatusMessage):
            self._take_status(decoder_id, message)
        elif isinstance(message, PredictionMessage | CommandMessage):
            self._take_decision(decoder_id, message)

    def _take_status(self, decoder_id: str, message: StatusMessage) -> None:
        self._status_at = local_clock()
        for output in self._outputs:
            output.status(decoder_id, message)
        self._set_state(message.state)

    def _take_decision(self, decoder_id: str, message: PredictionMessage | CommandMessage) -> None:
        if not self._freshness.admits(message, now := local_clock()):
            if isinstance(message, CommandMessage):
                logger.warning("The command %s is ignored: it is a repeat, or older than --max-age.", message.label)
            return
        self._predicted_at = now
        for output in () if self._is_paused else self._outputs:
            if isinstance(message, CommandMessage):
                output.command(decoder_id, message)
            else:
                output.prediction(decoder_id, message)

    def _watch(self) -> None:
        now = local_clock()
        if now > self._predicted_at + self._max_age_s:
            self._let_go()
        if now > self._status_at + _UNHEARD_S:
            self._state = "offline"
        self._tell_state()

    def _set_state(self, state: str) -> None:
        self._state = state
        if state == "offline":
            self._freshness.forget_clock()
        if state != "decoding" or self._is_paused:
            self._let_go()
        self._tell_state()

    def _tell_state(self) -> None:
        state = "paused" if self._is_paused and self._is_running else self._state
        now = local_clock()
        if state != self._told_state or now > self._told_at + _STATE_EVERY_S:
            self._told_state = state
            self._told_at = now
            for output in self._outputs:
                output.state(self._id or UNASSIGNED, state)

    def _let_go(self) -> None:
        for output in self._outputs:
            output.let_go()
