"""Sends probabilities and commands back out over LSL, for ``serve --lsl-out``."""

from collections.abc import Callable

from rolandic.eeg.marker_streams import OUTPUT_SOURCE
from rolandic.transport.lsl.liblsl import local_clock
from rolandic.transport.lsl.outlets import marker_outlet, probability_outlet
from rolandic.transport.mqtt.messages import CommandMessage, Message, PredictionMessage


class LslOutput:
    """A decoder's two outlets, ``<id>-probabilities`` and ``<id>-commands``."""

    def __init__(
        self, decoder_id: str, classes: tuple[str, ...], budget_s: float, clock: Callable[[], float] = local_clock
    ) -> None:
        self.classes = classes
        self._budget_s = budget_s
        self._clock = clock
        self._probabilities = probability_outlet(f"{decoder_id}-probabilities", classes, OUTPUT_SOURCE)
        self._commands = marker_outlet(f"{decoder_id}-commands", OUTPUT_SOURCE)

    def send(self, messages: list[Message]) -> None:
        """Push the predictions and commands among the messages, except those that are older than the budget."""
        oldest = self._clock() - self._budget_s
        for message in messages:
            if isinstance(message, PredictionMessage) and message.timestamp >= oldest:
                self._probabilities.push_sample(list(message.probabilities.values()), message.timestamp)
            elif isinstance(message, CommandMessage) and message.timestamp >= oldest:
                self._commands.push_sample([message.label], message.timestamp)
