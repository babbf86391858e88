"""Sends decisions as Open Sound Control (OSC) messages."""

import logging
from collections.abc import Sequence
from urllib.parse import urlsplit

from rolandic.errors import NetworkError, SettingsError, import_extra
from rolandic.transport.mqtt.messages import TOPIC_ROOT, AnswerMessage, CommandMessage, PredictionMessage, StatusMessage
from rolandic.utils.text import printable, topic_level

logger = logging.getLogger(__name__)


class OscOutput:
    """Sends UDP messages to the ``HOST:PORT`` of ``target``, at addresses such as ``/rolandic/<id>/command``."""

    def __init__(self, target: str) -> None:
        host, port = _parse_target(target)
        try:
            udp_client = import_extra("pythonosc.udp_client", "control")
            self._client = udp_client.SimpleUDPClient(host, port)
        except (OSError, UnicodeError) as error:
            raise NetworkError(f"--osc cannot find the host {host}.", "Check its name, or give its address.") from error
        self._target = target
        self._is_failing = False
        # The decoder and the number of values of the last evidence that was sent, until that is set back to zero.
        self._evidence_to_clear: tuple[str, int] | None = None

    def command(self, decoder_id: str, message: CommandMessage) -> None:
        """Send the command's label and confidence."""
        self._send(decoder_id, "command", [printable(message.label), float(message.confidence)])

    def answer(self, decoder_id: str, message: AnswerMessage) -> None:
        """Send the option, its confidence and the question's id. No answer has an address of its own."""
        request_id = "" if message.id is None else printable(str(message.id))
        if message.option is None:
            self._send(decoder_id, "no-answer", [printable(message.reason), request_id])
        else:
            self._send(decoder_id, "answer", [printable(message.option), float(message.confidence), request_id])

    def prediction(self, decoder_id: str, message: PredictionMessage) -> None:
        """Send the probability of each class, and the evidence for each command."""
        self._send(decoder_id, "probabilities", list(map(float, message.probabilities.values())))
        self._send(decoder_id, "evidence", list(map(float, message.evidence.values())))
        self._evidence_to_clear = decoder_id, len(message.evidence)

    def status(self, decoder_id: str, message: StatusMessage) -> None:
        """Do nothing, since `state` sends all that a receiver gets of a status."""

    def state(self, decoder_id: str, state: str) -> None:
        """Send the state as text."""
        self._send(decoder_id, "state", [state])

    def let_go(self) -> None:
        """Set the evidence to zero, once, because a receiver keeps the last value that it was sent."""
        if self._evidence_to_clear:
            decoder_id, count = self._evidence_to_clear
            self._evidence_to_clear = None
            self._send(decoder_id, "evidence", [0.0] * count)

    def _send(self, decoder_id: str, kind: str, values: Sequence[object]) -> None:
        """Send one message. Of a run of failures, only the first is logged."""
        address = f"/{TOPIC_ROOT}/{topic_level(decoder_id)}/{kind}"
        try:
            self._client.send_message(address, values)
            self._is_failing = False
        except OSError as error:
            if not self._is_failing:
                logger.warning("OSC does not reach %s: %s.", self._target, error.strerror)
            self._is_failing = True


def _parse_target(target: str) -> tuple[str, int]:
    """Split ``HOST:PORT``, or raise an error that shows the form."""
    try:
        parts = urlsplit(f"//{target}")
        if parts.hostname and parts.port and not parts.path:
            # The name localhost would resolve to ::1 first, where Max and Pure Data may not listen.
            host = "127.0.0.1" if parts.hostname == "localhost" else parts.hostname
            return host, parts.port
    except ValueError:
        pass
    raise SettingsError(f"--osc cannot use {target!r}.", "Give a host and a port, as in --osc 127.0.0.1:7400")
