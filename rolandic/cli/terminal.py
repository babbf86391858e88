"""Prints results to stdout, and everything else to stderr.

Control characters are escaped, so that text from a file, a stream or a broker cannot steer the terminal.
"""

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
    """Print a line of the result to stdout."""
    _write_line(printable(line), sys.stdout)


def tell(line: str) -> None:
    """Print a line that is not part of the result, such as progress or a warning, to stderr."""
    _write_line(printable(line), sys.stderr)


def warn(source: str, warnings: Iterable[str]) -> None:
    """Print each warning to stderr, with the name of the recording or stream that it is about."""
    for warning in warnings:
        tell(f"warning: {source}: {warning}")


def show_json(value: Any) -> None:
    """Print a value to stdout as one line of strict JSON."""
    _write_line(json.dumps(value, allow_nan=False), sys.stdout)


def show_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a table to stdout, with its columns aligned on the left."""
    # The cells are escaped first, because that changes their widths.
    lines = [list(map(printable, row)) for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        padded = [cell.ljust(width) for cell, width in zip(line, widths, strict=True)]
        show("  ".join(padded).rstrip())


def describe_odds(probabilities: Mapping[str, float]) -> str:
    """Return each class with its probability, as in "left 0.80  right 0.20"."""
    return "  ".join(f"{name} {probability:.2f}" for name, probability in probabilities.items())


class _TextFormatter(logging.Formatter):
    """Formats a log record as its time and its message, with the level only for warnings and errors."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        level = "" if record.levelno < logging.WARNING else f"{record.levelname.lower()}: "
        return f"{self.formatTime(record, '%H:%M:%S')} {level}{printable(record.message)}"


class _JsonFormatter(logging.Formatter):
    """Formats a log record as one line of JSON, with its time in UTC."""

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        entry = {"time": time, "level": record.levelname.lower(), "logger": record.name, "message": record.getMessage()}
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def start_logging(as_json: bool = False) -> None:
    """Send the log to stderr: Rolandic's own from the level INFO, and other libraries' from WARNING."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter() if as_json else _TextFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("rolandic").setLevel(logging.INFO)
