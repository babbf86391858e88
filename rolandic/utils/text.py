"""Keeps other people's text inert in terminals, topics and spreadsheets."""

import re
import shlex
import sys
from collections.abc import Iterable


def printable(text: str) -> str:
    """Spell out control characters, so that they cannot steer a terminal or forge a line."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def topic_level(text: str) -> str:
    """Make one MQTT topic level: no separator, wildcard or control character."""
    return re.sub(r"[^\w.-]", "_", text)[:100] or "stream"


def spreadsheet_cell(value: object) -> object:
    """Quote text that a spreadsheet would run as a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def listing(items: Iterable[object], limit: int = 24) -> str:
    """Join items for a message, cutting a long list short."""
    names = [str(item) for item in items]
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return (", ".join(names[:limit]) or "none") + more


def split_commas(text: str | None) -> tuple[str, ...]:
    return tuple(part.strip() for part in (text or "").split(",") if part.strip())


def shell_words(*words: str) -> str:
    """Quoted for the user's shell. Neither cmd.exe nor the programs that it starts know single quotes."""
    return " ".join(map(_for_windows, words)) if sys.platform == "win32" else shlex.join(words)


def _for_windows(word: str) -> str:
    if re.fullmatch(r"[\w.:/\\=+-]+", word):
        return word
    # Backslashes count double before a quote, and a doubled quote keeps cmd.exe inside the string.
    return '"' + re.sub(r'(\\+)(?="|$)', r"\1\1", word).replace('"', '""') + '"'
