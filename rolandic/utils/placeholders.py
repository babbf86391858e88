"""Recognises what stands in for a file whose content is not there, so that it is not called missing or damaged."""

import re
from pathlib import Path

from rolandic.errors import RolandicError
from rolandic.utils.text import shell_words

_LFS_POINTER = b"version https://git-lfs."
# An unlocked file of git-annex, which is the usual kind on Windows, holds only the path of its content.
_ANNEX_POINTER = re.compile(rb"[./]*(git/)?annex/objects/")
_APPLE_DOUBLE = b"\x00\x05\x16\x07"
_PROBED_BYTES = 200


def require_content(path: Path, error: type[RolandicError]) -> None:
    """Raise an ``error`` that says how to get the content, if the path is only a placeholder for a file."""
    try:
        start = _start_of(path)
        is_broken_link = path.is_symlink() and not path.exists()
    except OSError:
        return  # The file's reader will say why it cannot be opened.
    if _ANNEX_POINTER.match(start) or (is_broken_link and "annex" in path.readlink().parts):
        raise error(
            f"{path} is a git-annex link whose content has not been fetched.",
            f"In its dataset, run `datalad get {shell_words(path.name)}`, or `git annex get`.",
        )
    if is_broken_link:
        raise error(f"{path} is a link to {path.readlink()}, which does not exist.", "Give the file itself.")
    if start.startswith(_LFS_POINTER):
        raise error(f"{path} is a Git LFS pointer, and not the file itself.", "In its repository, run `git lfs pull`.")
    if path.name.startswith("._") and start.startswith(_APPLE_DOUBLE):
        raise error(f"{path} only holds what macOS notes about a file.", f"Give {path.with_name(path.name[2:])}.")


def _start_of(path: Path) -> bytes:
    """Return the first bytes of a regular file, and nothing for anything else."""
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(_PROBED_BYTES)
