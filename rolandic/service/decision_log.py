"""Keeps every decision as JSON Lines."""

from pathlib import Path

import msgspec

from rolandic.transport.mqtt.messages import DecisionMessage
from rolandic.utils.files import writing


class DecisionLog:
    """Appends, and never stops the service: a full disk becomes a `problem` in the status."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lines: list[bytes] = []
        self.problem: str | None = None
        with writing(path):
            path.open("ab").close()

    def add(self, decoder_id: str | None, message: DecisionMessage, was_sent: bool) -> None:
        entry = {"id": decoder_id, "kind": message.kind, "sent": was_sent, **msgspec.structs.asdict(message)}
        self._lines.append(msgspec.json.encode(entry) + b"\n")

    def take(self) -> bytes:
        lines = self._lines
        self._lines = []
        return b"".join(lines)

    def write(self, content: bytes) -> None:
        """Opens the file anew each time, so that it can be rotated."""
        try:
            with self._path.open("ab") as file:
                file.write(content)
            self.problem = None
        except OSError as error:
            self.problem = f"Decisions cannot be written to {self._path}: {error.strerror}."
