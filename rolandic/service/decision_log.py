"""Writes every decision to a file of JSON Lines, for ``serve --log``."""

from pathlib import Path

import msgspec

from rolandic.transport.mqtt.messages import DecisionMessage, flattened
from rolandic.utils.files import writing


class DecisionLog:
    """Collects decisions in memory, and appends them to a file in batches.

    The event loop calls `add` and `take`, and leaves `write` to a thread. A failed write never stops the service: it
    becomes a `problem` in the status.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lines: list[bytes] = []
        self.problem: str | None = None
        # A path that cannot be written is refused at the start.
        with writing(path):
            path.open("ab").close()

    def add(self, decoder_id: str | None, message: DecisionMessage, was_sent: bool) -> None:
        """Keep a decision for the next batch, with whether it was sent or dropped."""
        entry = flattened(decoder_id, message) | {"sent": was_sent}
        self._lines.append(msgspec.json.encode(entry) + b"\n")

    def take(self) -> bytes:
        """Remove and return the lines that were added since the last call."""
        lines = self._lines
        self._lines = []
        return b"".join(lines)

    def write(self, content: bytes) -> None:
        """Append to the file. It is opened anew each time, so that it can be rotated."""
        try:
            with self._path.open("ab") as file:
                file.write(content)
            self.problem = None
        except OSError as error:
            self.problem = f"Decisions cannot be written to {self._path}: {error.strerror}."
