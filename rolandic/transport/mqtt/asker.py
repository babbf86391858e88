"""Asks a decoder questions over MQTT, as any other client could. `rolandic ask` and its page use this."""

import asyncio
import os
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from contextlib import suppress
from typing import Any, TypeVar

import aiomqtt
import msgspec

from rolandic.decoder.questions.options import checked_options
from rolandic.errors import ModelError, NetworkError, SettingsError, StreamError
from rolandic.transport.lsl.liblsl import local_clock
from rolandic.transport.mqtt import reasons
from rolandic.transport.mqtt.client import Broker, subscribe
from rolandic.transport.mqtt.freshness import Freshness
from rolandic.transport.mqtt.messages import (
    LONGEST_QUESTION,
    UNASSIGNED,
    AnswerMessage,
    AskRequest,
    Message,
    PredictionMessage,
    PromptMessage,
    StatusMessage,
    topic,
)
from rolandic.transport.ports import is_loopback
from rolandic.utils.tasks import alongside
from rolandic.utils.text import listing

#: A prompt must reach the person within this time of its start, and an answer must arrive within it.
#: Someone who followed prompts that came any later could seem to mean the other option.
OLDEST_S = 2.0

# A service that has sent nothing for this long after its next message was due is taken to be gone.
_OVERDUE_S = 5.0
# A decoder sends a status every second, so after this long without one it counts as offline.
_STATUS_TIMEOUT_S = 5.0
# Anyone can publish under a new decoder id, so the memory for decoders is bounded.
_MOST_DECODERS = 200
# The predictions show how the decoder's clock relates to ours.
_KINDS = ("status", "prediction", "prompt", "answer")
_NO_REPLY = "The service does not reply. Check that it runs, and that the broker lets this user publish questions."
_NOT_SHOWN = "A prompt did not reach the person in time. Keep the page open and in view, and check the network."

#: Shows a prompt to the person, and returns once they have it.
ShowPrompt = Callable[[PromptMessage], Awaitable[None]]
Result = TypeVar("Result")


def new_request(question: str, options: Iterable[str], error: float, timeout_s: float) -> AskRequest:
    """Return a request for this question, with a random id. Raise a `SettingsError` if it cannot be asked."""
    if not question.strip():
        raise SettingsError("The question is empty.", "Give its words, such as: Are you in pain?")
    if len(question) > LONGEST_QUESTION:
        raise SettingsError(f"The question has {len(question)} characters.", f"Use at most {LONGEST_QUESTION}.")
    checked = list(checked_options(options))
    try:
        "".join([question, *checked]).encode()
    except UnicodeEncodeError:
        raise SettingsError("The question holds bytes that are not text.", "Set the terminal to UTF-8.") from None
    return AskRequest(id=os.urandom(8).hex(), question=question, options=checked, error=error, timeout_s=timeout_s)


class Asker:
    """Follows the decoders on a broker inside `during`, and asks one of them one question at a time.

    That is the decoder with the id ``decoder_id``. Without one, it is the only decoder that is online, and after the
    first question it never changes to another, which would be another person's. A quiet asker does not log that the
    broker is away.
    """

    def __init__(
        self, broker: Broker, decoder_id: str | None, clock: Callable[[], float] = local_clock, is_quiet: bool = False
    ) -> None:
        self._is_quiet = is_quiet
        self._broker = broker
        self._decoder_id = decoder_id
        self._clock = clock
        self._client: aiomqtt.Client | None = None
        # Each decoder's last status, with the time at which it came.
        self._statuses: dict[str, tuple[StatusMessage, float]] = {}
        self._freshness: dict[str, Freshness] = {}
        self._request: AskRequest | None = None
        self._steps: asyncio.Queue[PromptMessage | AnswerMessage] = asyncio.Queue()

    async def during(self, work: Coroutine[Any, Any, Result]) -> Result:
        """Follow the broker while ``work`` runs, reconnecting whenever it is lost, and return the work's result."""
        followed = self._decoder_id or "+"
        subscription = subscribe(
            self._broker, self._take, self._note_link, followed, _KINDS, on_client=self._use, is_optional=self._is_quiet
        )
        # The work ends first, because it needs the connection to cancel its question.
        return await alongside(work, subscription)

    def decoder(self) -> tuple[str, StatusMessage]:
        """Return the id and the status of the decoder to ask, or raise an error that says why none can be asked."""
        if self._client is None:
            raise NetworkError(
                f"The broker at {self._broker} does not answer.", "Start `rolandic serve`, or give its --broker."
            )
        online = {
            name: status
            for name, (status, heard_at) in self._statuses.items()
            if status.state != "offline" and self._clock() < heard_at + _STATUS_TIMEOUT_S
            if self._decoder_id in (None, name)
        }
        if not online:
            which = f"The decoder {self._decoder_id} is not" if self._decoder_id else "No decoder is"
            raise StreamError(f"{which} running on {self._broker}.", "Start `rolandic serve` with the person's model.")
        if len(online) > 1:
            raise SettingsError(f"There are several decoders: {listing(sorted(online))}.", "Choose one with --id.")
        ((name, status),) = online.items()
        if status.cannot_ask or not status.movements:
            reason = status.cannot_ask or "Its version of Rolandic knows no questions. Upgrade it."
            raise ModelError(f"The decoder {name} cannot be asked.", reason)
        return name, status

    async def ask(self, request: AskRequest, show: ShowPrompt) -> AnswerMessage:
        """Ask a question, pass each prompt to ``show``, and return the answer.

        If a prompt is not shown in time, or anything else goes wrong, this cancels the question and returns no answer.
        It also cancels the question if it is cancelled itself.
        """
        name, _ = self.decoder()
        self._decoder_id = name
        self._request = request
        self._steps = asyncio.Queue()
        try:
            await self._publish(name, request)
            return await self._follow(name, request, show)
        except aiomqtt.MqttError:
            return reasons.no_answer(request.id, reasons.STOPPED, self._clock(), _NO_REPLY)
        finally:
            self._request = None
            # The service ignores this if the question is over.
            with suppress(aiomqtt.MqttError):
                await self._publish(name, AskRequest(id=request.id, cancel=True))

    async def _follow(self, name: str, request: AskRequest, show: ShowPrompt) -> AnswerMessage:
        """Show the question's prompts until its answer comes, or until one is missing or late."""
        shown = 0
        wait_s = _OVERDUE_S
        while True:
            try:
                async with asyncio.timeout(wait_s):
                    step = await self._steps.get()
            except TimeoutError:
                return reasons.no_answer(request.id, reasons.STOPPED, self._clock(), _NO_REPLY)
            if isinstance(step, AnswerMessage) and step.option is None:
                return step
            if isinstance(step, PromptMessage) and step.number <= shown:
                continue  # QoS 1 has delivered it twice.
            age_s = self._freshness[name].age_s(step, self._clock())
            is_in_order = isinstance(step, AnswerMessage) or step.number == shown + 1
            if age_s > OLDEST_S or not is_in_order:
                return reasons.no_answer(request.id, reasons.LATE, self._clock())
            if isinstance(step, AnswerMessage):
                return step
            try:
                async with asyncio.timeout(OLDEST_S - age_s):
                    await show(step)
            except TimeoutError:
                return reasons.no_answer(request.id, reasons.LATE, self._clock(), _NOT_SHOWN)
            shown = step.number
            wait_s = step.duration_s + _OVERDUE_S

    async def _publish(self, name: str, request: AskRequest) -> None:
        if self._client is None:
            raise aiomqtt.MqttError("There is no connection.")
        await self._client.publish(topic(name, request.kind), msgspec.json.encode(request), qos=1)

    def _use(self, client: aiomqtt.Client) -> None:
        self._client = client

    def _note_link(self, problem: str | None) -> None:
        """End the question if the connection has failed, since prompts may be missed meanwhile."""
        if problem:
            self._client = None
            self._end_question(_NO_REPLY)

    def _take(self, name: str, message: Message) -> None:
        """Keep a status, learn the clock from a prediction, and queue a prompt or an answer of our own question."""
        if name == UNASSIGNED or (name not in self._freshness and len(self._freshness) >= _MOST_DECODERS):
            return
        if name not in self._freshness:
            self._freshness[name] = Freshness(OLDEST_S, may_share_clock=is_loopback(self._broker.host))
        if isinstance(message, StatusMessage):
            self._statuses[name] = message, self._clock()
            if message.state == "offline":
                self._freshness[name].forget_clock()
                if name == self._decoder_id:
                    self._end_question(reasons.EXPLANATIONS[reasons.STOPPED])
        elif isinstance(message, PredictionMessage):
            self._freshness[name].age_s(message, self._clock())
        elif isinstance(message, PromptMessage | AnswerMessage):
            is_ours = self._request is not None and (name, message.id) == (self._decoder_id, self._request.id)
            if is_ours:
                self._steps.put_nowait(message)

    def _end_question(self, explanation: str) -> None:
        if self._request:
            self._steps.put_nowait(reasons.no_answer(self._request.id, reasons.STOPPED, self._clock(), explanation))
