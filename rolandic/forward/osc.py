"""Decisions as OSC messages."""

import logging
from collections.abc import Sequence
from urllib.parse import urlsplit

from rolandic.errors import NetworkError, SettingsError, import_extra
from rolandic.transport.mqtt.messages import TOPIC_ROOT, CommandMessage, PredictionMessage, StatusMessage
from rolandic.utils.text import printable, topic_level

logger = logging.getLogger(__name__)


class OscOutput:
    def __init__(self, target: str) -> None:
        host, port = _parse_target(target)
        try:
            self._client = import_extra("pythonosc.udp_client", "control").SimpleUDPClient(host, port)
        except (OSError, UnicodeError) as error:
            raise NetworkError(f"--osc cannot find the host {host}.", "Check its name, or give its address.") from error
        self._target = target
        self._is_failing = False
        self._raised: tuple[str, int] | None = None

    def command(self, decoder_id: str, message: CommandMessage) -> None:
        self._send(decoder_id, "command", [printable(message.label), float(message.confidence)])

    def prediction(self, decoder_id: str, message: PredictionMessage) -> None:
        self._send(decoder_id, "probabilities", list(map(float, message.probabilities.values())))
        self._send(decoder_id, "evidence", list(map(float, message.evidence.values())))
        self._raised = decoder_id, len(message.evidence)

    def status(self, decoder_id: str, message: StatusMessage) -> None:
        pass

    def state(self, decoder_id: str, state: str) -> None:
        self._send(decoder_id, "state", [state])

    def let_go(self) -> None:
        """A patch keeps the last value that it was sent."""
        if self._raised:
            decoder_id, count = self._raised
            self._raised = None
            self._send(decoder_id, "evidence", [0.0] * count)

    def _send(self, decoder_id: str, kind: str, values: Sequence[object]) -> None:
        try:
            self._client.send_message(f"/{TOPIC_ROOT}/{topic_level(decoder_id)}/{kind}", values)
            self._is_failing = False
        except OSError as error:
            if not self._is_failing:
                logger.warning("OSC does not reach %s: %s.", self._target, error.strerror)
            self._is_failing = True


def _parse_target(target: str) -> tuple[str, int]:
    try:
        parts = urlsplit(f"//{target}")
        if parts.hostname and parts.port and not parts.path:
            # The name would resolve to ::1 first, where Max and Pure Data may not listen.
            return "127.0.0.1" if parts.hostname == "localhost" else parts.hostname, parts.port
    except ValueError:
        pass
    raise SettingsError(f"--osc cannot use {target!r}.", "Give a host and a port, as in --osc 127.0.0.1:9001")
