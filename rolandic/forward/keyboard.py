"""The system's keyboard, through pynput."""

import logging
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from typing import Any

from rolandic.errors import SettingsError, import_extra
from rolandic.text import listing

#: Keys that go down together, in order.
Chord = tuple[Any, ...]

_SYNONYMS = {"return": "enter", "escape": "esc", "control": "ctrl", "pageup": "page_up", "pagedown": "page_down"}
_SIGNS = {"comma": ",", "plus": "+", "equals": "="}

logger = logging.getLogger(__name__)


@cache
def pynput_keyboard() -> Any:
    try:
        return import_extra("pynput.keyboard", "control")
    except SettingsError as error:
        if not find_spec("pynput") or isinstance(error.__cause__, ModuleNotFoundError):
            raise
        raise SettingsError(
            "Keys cannot be pressed, because there is no X display to send them to.",
            "Run this on the desktop, with DISPLAY set. Under Wayland that takes XWayland.",
        ) from error


def parse_chord(text: str, option: str) -> Chord:
    """``Left``, ``a`` or ``ctrl+Tab``."""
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
    return tuple(keys)


class Keyboard:
    def __init__(self) -> None:
        self._module = pynput_keyboard()
        self._controller = self._module.Controller()
        self._is_x11 = type(self._controller).__module__.endswith("_xorg")
        if self._is_x11 and os.environ.get("WAYLAND_DISPLAY"):
            logger.warning("Under Wayland, keys reach only programs that run on XWayland. An X11 session has no limit.")
        if sys.platform == "darwin":
            logger.info("If no key arrives, allow this terminal under Privacy & Security, Accessibility.")

    def press(self, chord: Chord) -> None:
        for key in chord:
            self._controller.press(self._physical(key))

    def release(self, chord: Chord) -> None:
        for key in reversed(chord):
            self._controller.release(self._physical(key))

    def _physical(self, key: Any) -> Any:
        """On X11 pynput sends characters as window events, which games ignore; a key code is a real press."""
        char = getattr(key, "char", None)
        is_plain = self._is_x11 and char and char.isascii() and char.isalnum()
        return self._module.KeyCode.from_vk(ord(str(char))) if is_plain else key


@contextmanager
def hotkey(chord: Chord, on_press: Callable[[], object]) -> Iterator[None]:
    """``on_press`` is called from another thread, whichever window has the focus."""
    keyboard = pynput_keyboard()
    ended = threading.Event()
    watcher: Any
    listener: Any = keyboard.Listener(
        on_press=lambda key: watcher.press(listener.canonical(key)),
        on_release=lambda key: watcher.release(listener.canonical(key)),
    )
    watcher = keyboard.HotKey([listener.canonical(key) for key in chord], lambda: ended.is_set() or on_press())
    listener.start()
    try:
        yield
    finally:
        # The listener is left to end with the process: on X11 its stop() races with our last key's release.
        ended.set()
