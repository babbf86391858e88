"""The errors that a user can cause. Each names its cause and its remedy."""

import re
from importlib import import_module
from typing import Any

_LONGEST_REASON = 200
# This matches an instruction, or a name from another library's code.
_ADVICE = re.compile(
    r"\b(please|try|consider|use|using|set|pass|specify|install|must|should|report|contact)\b|`|\w=|\w\(|\bmne\.|\bread_",
    re.IGNORECASE,
)


class RolandicError(Exception):
    """The root of every error that Rolandic raises on purpose.

    Attributes
    ----------
    cause : str
        What is wrong.
    remedy : str
        What to do about it.

    Examples
    --------
    >>> import rolandic
    >>> try:
    ...     rolandic.read_recording("absent.edf")
    ... except rolandic.RolandicError as error:
    ...     print(error.cause)
    absent.edf does not exist.
    """

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        return f"{self.cause} {self.remedy}"


class SettingsError(RolandicError):
    """An option, an argument or a settings file is wrong."""


class RecordingError(RolandicError):
    """A recording cannot be read, or lacks what the job needs."""


class ChannelError(RolandicError):
    """A source lacks a channel that is needed."""


class ModelError(RolandicError):
    """A model cannot be opened, run or trained."""


class StreamError(RolandicError):
    """An LSL stream is absent, ambiguous, unusable or lost."""


class NetworkError(RolandicError):
    """A broker cannot be reached, a port cannot be used, or a download fails."""


def plain_reason(error: BaseException) -> str:
    """Return the first sentence of another library's error, for use in one of ours.

    A sentence that gives advice is replaced by a general reason, since it would name options that Rolandic lacks.
    """
    sentences = re.split(r"(?<=[.!?;])\s|\n", str(error).strip())
    first = sentences[0][:_LONGEST_REASON].rstrip(".;")
    if not first or _ADVICE.search(first):
        return "it is damaged, or of a kind that is not known"
    return first


def import_extra(module: str, extra: str) -> Any:
    """Import a library that only an extra installs, or raise a SettingsError that says how to install it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise SettingsError(
            f"This needs {module}, which is not installed.", f'Run: pip install "rolandic[{extra}]"'
        ) from error
    except ImportError as error:
        raise SettingsError(
            f"This needs {module}, which cannot be imported: {error}.",
            f'Run: pip install --upgrade "rolandic[{extra}]"',
        ) from error
