"""Reads the names of keys and key combinations, such as ``Left`` or ``ctrl+Tab``."""

from dataclasses import dataclass, field
from functools import cache
from importlib.util import find_spec
from typing import Any

from rolandic.errors import SettingsError, import_extra
from rolandic.utils.text import listing

_SYNONYMS = {"return": "enter", "escape": "esc", "control": "ctrl", "pageup": "page_up", "pagedown": "page_down"}
# These characters need names because they are the separators in --keys.
_SIGNS = {"comma": ",", "plus": "+", "equals": "="}


@dataclass(frozen=True)
class Chord:
    """Keys that go down together."""

    #: The chord as the user wrote it, for messages.
    text: str
    #: pynput's keys, in the order in which they are pressed.
    keys: tuple[Any, ...]
    #: The flag that gave it, for messages.
    option: str = field(default="--keys", compare=False)


@cache
def pynput_keyboard() -> Any:
    """Import ``pynput.keyboard``. On Linux the import itself connects to the X display, and fails without one."""
    try:
        return import_extra("pynput.keyboard", "control")
    except SettingsError as error:
        is_not_installed = not find_spec("pynput") or isinstance(error.__cause__, ModuleNotFoundError)
        if is_not_installed:
            raise
        raise SettingsError(
            "Keys cannot be pressed, because there is no X display to send them to.",
            "Run this on the desktop, with DISPLAY set. Under Wayland that takes XWayland.",
        ) from error


def parse_chord(text: str, option: str) -> Chord:
    """Read one key, or several joined by ``+``. ``option`` is the flag that an error names."""
    keyboard = pynput_keyboard()
    keys = []
    for part in text.split("+"):
        name = part.strip().lower()
        name = _SIGNS.get(name) or _SYNONYMS.get(name, name)
        if name in keyboard.Key.__members__:
            keys.append(keyboard.Key[name])
        elif len(name) == 1 and name.isprintable():
            keys.append(keyboard.KeyCode.from_char(name))
        else:
            names = listing([*keyboard.Key.__members__, *_SIGNS], 99)
            raise SettingsError(f"{option} knows no key {part!r}.", f"Give one character, or one of {names}.")
    return Chord(text, tuple(keys), option)
