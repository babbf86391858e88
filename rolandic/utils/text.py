"""Makes untrusted text safe for terminals, topics, spreadsheets and shells, and joins and splits lists."""

import re
import shlex
import sys
from collections.abc import Iterable, Mapping

_LONGEST_TOPIC_LEVEL = 100


def printable(text: str) -> str:
    """Spell out control characters, so that they cannot steer a terminal or forge a line."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def topic_level(text: str) -> str:
    """Turn text into one level of an MQTT topic, with no separator, wildcard or control character."""
    return re.sub(r"[^\w.-]", "_", text)[:_LONGEST_TOPIC_LEVEL] or "stream"


def spreadsheet_cell(value: object) -> object:
    """Quote text that a spreadsheet would run as a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def listing(items: Iterable[object], limit: int = 24) -> str:
    """Join items for a message, cutting a long list short."""
    names = [str(item) for item in items]
    text = ", ".join(names[:limit]) or "none"
    if len(names) > limit:
        text += f" and {len(names) - limit} more"
    return text


def counted(counts: Mapping[str, int], limit: int = 24) -> str:
    """Join items with their counts for a message, as in "left (8×), right (7×)"."""
    return listing((f"{item} ({count}×)" for item, count in sorted(counts.items())), limit)


def split_commas(text: str | None) -> tuple[str, ...]:
    """Return the items of a list with commas, without their surrounding spaces and without empty ones."""
    return tuple(part.strip() for part in (text or "").split(",") if part.strip())


def shell_words(*words: str) -> str:
    """Join words into a command line, quoted for the user's shell."""
    if sys.platform == "win32":
        return " ".join(map(_for_windows, words))
    return shlex.join(words)


def _for_windows(word: str) -> str:
    """Put a word in double quotes if it needs them. Neither cmd.exe nor the programs it starts know single ones."""
    if re.fullmatch(r"[\w.:/\\=+-]+", word):
        return word
    # Backslashes before a quote must be doubled, and so must a quote, which keeps cmd.exe inside the string.
    escaped = re.sub(r'(\\+)(?="|$)', r"\1\1", word)
    escaped = escaped.replace('"', '""')
    return f'"{escaped}"'
