"""Takes a decoder's requests from the broker, and sees to it that each question gets exactly one answer."""

import logging
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import NamedTuple

import msgspec

from rolandic.decoder.questions.options import check_limits, checked_options
from rolandic.errors import SettingsError
from rolandic.transport.lsl.liblsl import local_clock
from rolandic.transport.mqtt import reasons
from rolandic.transport.mqtt.messages import (
    PARSING_ERRORS,
    AnswerMessage,
    AskRequest,
    Counters,
    Message,
    PromptMessage,
    RequestId,
)

LARGEST_REQUEST_BYTES = 8192
#: A request that the decoder has not taken up after this long is not acted on.
LONGEST_WAIT_S = 3.0

# Requests may come in a burst of this many, and in the long run at this rate.
_BURST = 20
_REQUESTS_PER_S = 5.0
# Of the requests beyond that rate, one in this long is told so. Telling all would double a flood.
_TOO_MANY_TOLD_EVERY_S = 1.0
_IDS_REMEMBERED = 1000
_EXAMPLE = 'Send JSON such as {"id": "q1", "options": ["yes", "no"]}; `rolandic schema ask` lists the fields.'
_LONGEST_REASON = 200
# Deep nesting makes the parser raise `RecursionError`.

logger = logging.getLogger(__name__)


class Order(NamedTuple):
    """A request on its way to the decoder's thread, with the LSL time at which it was accepted."""

    request: AskRequest
    accepted_at: float


class _Identified(msgspec.Struct):
    """The one field of a bad request that its refusal needs."""

    id: RequestId


class RequestDesk:
    """Checks each request, puts the good ones in ``orders`` for the decoder's thread, and refuses the others.

    All prompts and answers pass through `numbered`. The desk can therefore end a question by itself, at once, and drop
    whatever the decoder still makes of it. Its own answers go to ``publish``. ``obstacle`` says why the decoder cannot
    serve a request now, if it cannot. Only the event loop may use a desk.
    """

    def __init__(
        self,
        orders: deque[Order],
        counters: Counters,
        obstacle: Callable[[AskRequest], str | None],
        publish: Callable[[list[Message]], None],
        clock: Callable[[], float] = local_clock,
    ) -> None:
        self._orders = orders
        self._counters = counters
        self._obstacle = obstacle
        self._publish = publish
        self._clock = clock
        self._known_ids: deque[RequestId] = deque(maxlen=_IDS_REMEMBERED)
        self._allowance = float(_BURST)
        self._allowance_at = clock()
        self._told_too_many_at = -inf
        #: The id of the running question.
        self.running: RequestId | None = None
        self._first_prompt_due_at = inf

    def take(self, payload: bytes, is_retained: bool) -> None:
        """Act on one message from the topic ``ask``."""
        # A retained request may be days old. An empty message is how a client deletes one.
        if is_retained or not payload:
            return
        try:
            request = _parse(payload)
        except SettingsError as error:
            if self._is_within_rate(payload):
                self._answer(_id_in(payload), reasons.REFUSED, str(error))
            return
        if request.cancel:
            # No rate holds up a cancel. One that comes after the answer is ignored, so there is no second answer.
            self.end(request.id, reasons.CANCELLED)
        elif self._is_within_rate(payload):
            self._admit(request)

    def _admit(self, request: AskRequest) -> None:
        """Pass a question or a cue on to the decoder, unless it is a repeat or cannot be served now."""
        if request.id in self._known_ids:
            logger.info("The request %r is ignored, because that id has been used. Give each a new one.", request.id)
            return
        # A cue is refused during a question too: its trial would hold the imagery of a prompt, under another class.
        if self.running is not None:
            self._answer(request.id, reasons.BUSY)
        elif obstacle := self._obstacle(request):
            self._answer(request.id, reasons.REFUSED, obstacle)
        else:
            self._orders.append(Order(request, self._clock()))
            if request.cue is None:
                self.running = request.id
                self._first_prompt_due_at = self._clock() + LONGEST_WAIT_S
        # A refused id is used up too, or a repeat could start a question that its asker has given up.
        self._known_ids.append(request.id)

    def _is_within_rate(self, payload: bytes) -> bool:
        """Count a request against the rate, as a token bucket does, and return whether it may be served."""
        now = self._clock()
        self._allowance = min(_BURST, self._allowance + (now - self._allowance_at) * _REQUESTS_PER_S)
        self._allowance_at = now
        if self._allowance >= 1:
            self._allowance -= 1
            return True
        if now >= self._told_too_many_at + _TOO_MANY_TOLD_EVERY_S:
            self._told_too_many_at = now
            explanation = f"There are too many requests. Send at most {_REQUESTS_PER_S:g} a second."
            self._answer(_id_in(payload), reasons.REFUSED, explanation)
        return False

    def end(self, request_id: RequestId | None, reason: str) -> None:
        """End the question with this id with no answer, if it is the running one."""
        if request_id is None or request_id != self.running:
            return
        self.running = None
        self._orders.append(Order(AskRequest(id=request_id, cancel=True), self._clock()))
        self._answer(request_id, reason)

    def check_timeout(self) -> None:
        """End a question that the decoder has not begun in time, as when its stream was lost just then."""
        if self._clock() > self._first_prompt_due_at:
            self.end(self.running, reasons.STREAM_LOST)

    def numbered(self, messages: list[Message]) -> list[Message]:
        """Return the decoder's messages with its prompts and answers numbered, and without those of ended questions."""
        kept = []
        for message in messages:
            if isinstance(message, PromptMessage):
                if message.id != self.running:
                    continue
                self._first_prompt_due_at = inf
                self._counters.prompts += 1
                message.seq = self._counters.prompts
            elif isinstance(message, AnswerMessage):
                if message.id == self.running:
                    self.running = None
                elif message.reason != reasons.REFUSED:
                    continue
                if message.reason == reasons.STREAM_LOST:
                    # The last sample may be seconds old, and a client would take the answer for a stale one.
                    message.timestamp = self._clock()
                self._number(message)
            kept.append(message)
        return kept

    def _answer(self, request_id: RequestId | None, reason: str, explanation: str = "") -> None:
        # A refusal under an id that is in use would look like the end of that question.
        if reason == reasons.REFUSED and request_id in self._known_ids:
            request_id = None
        message = reasons.no_answer(request_id, reason, self._clock(), explanation)
        self._number(message)
        self._publish([message])

    def _number(self, answer: AnswerMessage) -> None:
        self._counters.answers += 1
        answer.seq = self._counters.answers


def _parse(payload: bytes) -> AskRequest:
    """Decode and check a request, or raise a `SettingsError` that says what is wrong with it."""
    if len(payload) > LARGEST_REQUEST_BYTES:
        raise SettingsError(f"The request has {len(payload)} bytes.", f"Send at most {LARGEST_REQUEST_BYTES}.")
    try:
        request = msgspec.json.decode(payload, type=AskRequest)
    except PARSING_ERRORS as error:
        reason = str(error).replace("$.", "")[:_LONGEST_REASON]
        raise SettingsError(f"The request cannot be read: {reason}.", _EXAMPLE) from None
    if request.cue is not None and request != AskRequest(id=request.id, cue=request.cue):
        raise SettingsError("The request has both a cue and other fields.", "Send a cue with nothing but its id.")
    checked_options(request.options)
    check_limits(request.error, request.timeout_s)
    return request


def _id_in(payload: bytes) -> RequestId | None:
    """Return the id of a request that may be bad, if it has a usable one."""
    if len(payload) <= LARGEST_REQUEST_BYTES:
        with suppress(*PARSING_ERRORS):
            return msgspec.json.decode(payload, type=_Identified).id
    return None
