"""Checks and prepares the tables that BrainFlow's playback board plays."""

import re
from pathlib import Path

from rolandic.errors import SettingsError
from rolandic.recordings.formats.brainflow import is_in_milliseconds

_SEPARATOR = re.compile(rb"[\t,]")
# A file of another kind may have no line break at all.
_LONGEST_ROW_BYTES = 2**16


def require_table(file: object, master: str, width: int) -> None:
    """Refuse a file that is not a table of that board. BrainFlow silently skips rows of another width."""
    try:
        with Path(str(file or "")).open("rb") as table:
            first_row = table.readline(_LONGEST_ROW_BYTES)
    except OSError as error:
        cause = f"Cannot read {file}: {error.strerror}." if file else "The playback board has nothing to play."
        raise SettingsError(cause, "Give --file a table written by BrainFlow.") from error
    columns = len(_SEPARATOR.split(first_row.strip()))
    if columns != width:
        raise SettingsError(
            f"{file} has {columns} column(s), but {master} writes {width}.",
            "Give --master-board the board that recorded it. For other files, use `rolandic replay`.",
        )


def copy_in_seconds(source: Path, target: Path, stamp_column: int) -> None:
    """Copy a table, with its stamps in seconds. BrainFlow would play milliseconds a thousand times too slowly."""
    try:
        with source.open("rb") as rows, target.open("wb") as copy:
            copy.writelines(_row_in_seconds(row, stamp_column) for row in rows)
    except OSError as error:
        raise SettingsError(
            f"Cannot copy {source} to {target}, to convert its stamps to seconds: {error.strerror}.",
            "Check that the file is still there, and that the temporary folder has room.",
        ) from error


def _row_in_seconds(row: bytes, stamp_column: int) -> bytes:
    """Return a row with its timestamp in seconds, or unchanged if it has no readable timestamp."""
    cells = _SEPARATOR.split(row.strip())
    try:
        stamp = float(cells[stamp_column])
    except (IndexError, ValueError):
        return row
    if is_in_milliseconds(stamp):
        cells[stamp_column] = b"%.6f" % (stamp / 1000)
    return b"\t".join(cells) + b"\n"
