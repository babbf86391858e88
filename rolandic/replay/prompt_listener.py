"""Lets the wearer of a simulated headset hear the prompts of questions, and be steered. Both come over MQTT."""

import asyncio
import logging
import threading
from collections import deque
from itertools import count

from rolandic.eeg.markers import REST
from rolandic.errors import NetworkError
from rolandic.transport.mqtt.client import Broker, subscribe
from rolandic.transport.mqtt.messages import (
    AnswerMessage,
    Message,
    PromptMessage,
    StatusMessage,
    SteerRequest,
    WearerMessage,
)
from rolandic.transport.mqtt.sender import Sender

_KINDS = ("status", "prompt", "answer", "steer")

logger = logging.getLogger(__name__)


class PromptListener:
    """Follows the questions of whichever decoder reads the stream ``stream``, on a thread that lasts until the exit.

    The wearer means the option ``answer``, and rests through a question that lacks it. With None, they mean the first.
    They answer each of that decoder's statuses with a message of their own, so that a page knows whom it can steer.
    """

    def __init__(self, broker: Broker, stream: str, answer: str | None) -> None:
        self._broker = broker
        self._stream = stream
        self._answer = answer
        self._own_decoders: set[str] = set()
        self._question_id: object = None
        self._sender = Sender()
        self._numbers = count(1)
        self._movement = REST
        #: What the wearer is to do next, oldest first: a movement, or rest.
        self.heard: deque[str] = deque()

    def start(self) -> None:
        """Begin to listen. A broker that is absent is waited for in silence, since most uses need none."""
        threading.Thread(target=self._listen, name="prompts", daemon=True).start()

    def _listen(self) -> None:
        listening = subscribe(self._broker, self.take, kinds=_KINDS, on_client=self._sender.use, is_optional=True)
        try:
            # aiomqtt needs add_reader, which Windows' default loop lacks.
            with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
                runner.run(listening)
        except NetworkError as error:
            logger.warning("The simulated person will answer no questions. %s", error)

    def take(self, decoder_id: str, message: Message) -> None:
        """Handle one message from the broker."""
        if isinstance(message, StatusMessage):
            self._own_decoders.discard(decoder_id)
            if message.stream == self._stream:
                self._own_decoders.add(decoder_id)
                self._sender.send(decoder_id, WearerMessage(seq=next(self._numbers), movement=self._movement))
        elif decoder_id not in self._own_decoders:
            return
        elif isinstance(message, PromptMessage):
            self._question_id = message.id
            meant = next(iter(message.options), "") if self._answer is None else self._answer
            movements = {option.casefold(): movement for option, movement in message.movements.items()}
            self._hear(movements.get(meant.casefold(), REST))
        elif isinstance(message, AnswerMessage) and message.id == self._question_id:
            self._hear(REST)
        elif isinstance(message, SteerRequest):
            self._hear(message.movement)

    def _hear(self, movement: str) -> None:
        self._movement = movement
        self.heard.append(movement)
