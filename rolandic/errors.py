"""The errors that a user can cause. Each names its cause and its remedy."""

import re
from importlib import import_module
from typing import Any

# An instruction, or a name from someone else's code.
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
    """A broker, a port or a download is not to be had."""


def plain_reason(error: BaseException) -> str:
    """What another library says went wrong, without its advice, which is about options that we lack."""
    sentence = re.split(r"(?<=[.!?;])\s|\n", str(error).strip())[0][:200].rstrip(".;")
    return sentence if sentence and not _ADVICE.search(sentence) else "it is damaged, or of a kind that is not known"


def import_extra(module: str, extra: str) -> Any:
    """Import a library that only an extra installs."""
    try:
        return import_module(module)
    except ImportError as error:
        is_absent = isinstance(error, ModuleNotFoundError)
        raise SettingsError(
            f"This needs {module}, which {'is not installed' if is_absent else f'cannot be imported: {error}'}.",
            f'Run: pip install {"" if is_absent else "--upgrade "}"rolandic[{extra}]"',
        ) from error
