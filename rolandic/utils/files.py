"""Writes files without harming what is there, and reads text and TOML in whatever encoding they were saved."""

import codecs
import logging
import os
import sys
import time
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from rolandic.errors import SettingsError

_IN_USE_WAIT_S = 5.0
_IN_USE_RETRY_S = 0.05
_UTF16_BYTE_ORDER_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_BYTES_CHECKED_FOR_UTF16 = 200

logger = logging.getLogger(__name__)


def cache_folder() -> Path:
    """Return Rolandic's folder in the user's cache, which may not exist yet."""
    caches = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(caches) / "rolandic"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write ``path`` into an error that a user can act on."""
    try:
        yield
    except OSError as error:
        raise SettingsError(
            f"Cannot write {path}: {error.strerror or error}.",
            "Choose a place that you may write to and that has free space.",
        ) from error


def next_free_path(
    path: Path,
    *,
    first_number: int | None = None,
    digits: int = 1,
    is_taken: Callable[[Path], object] = Path.exists,
) -> Path:
    """Return the first name in a numbered series that is not taken, so that no file is overwritten.

    The series is ``name.ext``, ``name-2.ext``, ``name-3.ext`` and so on. With ``first_number`` it starts at
    that number instead, and leaves out the plain name. Numbers are padded with zeros to ``digits``.
    """
    if first_number is None and not is_taken(path):
        return path
    numbers = count(2 if first_number is None else first_number)
    candidates = (path.with_stem(f"{path.stem}-{number:0{digits}}") for number in numbers)
    return next(candidate for candidate in candidates if not is_taken(candidate))


def require_writable(path: Path) -> None:
    """Create the folder of ``path``, and fail if no file can be made in it."""
    # `tempfile` will not do. On Windows it mistakes a refusal for a name in use, and tries two billion other names.
    probe = path.parent / f".{os.urandom(4).hex()}.part"
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        probe.touch(exist_ok=False)
        probe.unlink()


def write_atomically(path: Path, content: bytes) -> None:
    """Write a file by renaming a finished draft, so that ``path`` is replaced whole or not at all."""
    draft = path.parent / f".{path.name}.{os.urandom(4).hex()}.part"
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            _replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)


def _replace(draft: Path, path: Path) -> None:
    """Rename ``draft`` to ``path``, waiting a little if either is in use.

    Windows refuses while another program has one of them open, as `serve` and virus scanners do for a moment.
    """
    deadline = time.monotonic() + _IN_USE_WAIT_S
    while True:
        try:
            draft.replace(path)
            return
        except PermissionError as error:
            if sys.platform != "win32":
                raise
            if time.monotonic() > deadline:
                raise SettingsError(
                    f"Cannot replace {path}: it is open in another program, or it is read-only.",
                    "Close that program, or choose another name.",
                ) from error
        time.sleep(_IN_USE_RETRY_S)


def text_encoding(start: bytes) -> str:
    """Guess the encoding of the text that begins with these bytes: UTF-8, UTF-16 or Windows-1252."""
    if start[:2] in _UTF16_BYTE_ORDER_MARKS:
        return "utf-16"
    # Without a byte order mark, UTF-16 shows in the zero byte that each Latin letter has.
    head = start[:_BYTES_CHECKED_FOR_UTF16]
    if head.count(0) > len(head) // 3:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    try:
        # An incremental decoder accepts bytes that end in the middle of a character.
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


def code_page_warning(path: Path) -> str | None:
    """Return a warning if the file will be read as Windows-1252, which is only a guess, and otherwise None."""
    if text_encoding(path.read_bytes()) != "cp1252":
        return None
    return f"{path} is not UTF-8, and is read as Windows-1252, which may garble names in it. Save it as UTF-8."


def read_text(path: Path) -> str:
    """Return a file's text in its guessed encoding, or raise SettingsError if the file cannot be read."""
    try:
        if warning := code_page_warning(path):
            logger.warning("%s", warning)
        return path.read_text(text_encoding(path.read_bytes()), errors="replace")
    except OSError as error:
        raise SettingsError(f"Cannot read {path}: {error.strerror}.", "Check the path.") from error


def read_toml(path: Path) -> dict[str, Any]:
    """Return the contents of a TOML file, or raise SettingsError if it cannot be read or parsed."""
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{path} is not valid TOML: {error}.", "Correct that line.") from error
