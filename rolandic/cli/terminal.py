"""Results go to stdout, everything else to stderr, and other people's text stays text."""

import errno
import json
import logging
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, TextIO

from rolandic.utils.text import printable


def _write_line(line: str, stream: TextIO) -> None:
    """Write one line at once. Raise `BrokenPipeError` on every system if the reader has gone, as after `| more`."""
    try:
        print(line, file=stream, flush=True)
    except OSError as error:
        # Windows reports a closed pipe as an invalid argument, and Typer ends quietly only on EPIPE.
        if sys.platform == "win32" and error.errno == errno.EINVAL:
            # The line is still in the buffer, and Python's last flush would fail on it again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
            raise BrokenPipeError(errno.EPIPE, "The reader of the output has gone") from error
        raise


def show(line: str = "") -> None:
    _write_line(printable(line), sys.stdout)


def tell(line: str) -> None:
    _write_line(printable(line), sys.stderr)


def warn(source: str, warnings: Iterable[str]) -> None:
    for warning in warnings:
        tell(f"warning: {source}: {warning}")


def show_json(value: Any) -> None:
    _write_line(json.dumps(value, allow_nan=False), sys.stdout)


def show_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        show("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def describe_odds(probabilities: Mapping[str, float]) -> str:
    return "  ".join(f"{name} {probability:.2f}" for name, probability in probabilities.items())


class _TextFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        level = "" if record.levelno < logging.WARNING else f"{record.levelname.lower()}: "
        return f"{self.formatTime(record, '%H:%M:%S')} {level}{printable(record.message)}"


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        entry = {"time": time, "level": record.levelname.lower(), "logger": record.name, "message": record.getMessage()}
        return json.dumps(entry | ({"exception": self.formatException(record.exc_info)} if record.exc_info else {}))


def start_logging(as_json: bool = False) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter() if as_json else _TextFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("rolandic").setLevel(logging.INFO)
