"""Chooses how keys are pressed on this system: by our own code on X11, and through pynput elsewhere."""

import logging
import sys
from collections.abc import Callable, Collection
from typing import Any, Protocol

from rolandic.errors import SettingsError
from rolandic.forward.chords import Chord, pynput_keyboard

logger = logging.getLogger(__name__)


class Keyboard(Protocol):
    """The system's keyboard, on which one chord at a time is down."""

    def press(self, chord: Chord) -> bool:
        """Press a chord and keep it down. Return whether that was possible."""

    def release_leftovers(self, chords: Collection[Chord]) -> None:
        """Release the keys of these chords, which another process may have left down when it was killed."""

    def release(self) -> None:
        """Release the chord that is down, if there is one."""

    def watch(self, chord: Chord, on_press: Callable[[], object]) -> None:
        """Call ``on_press`` from another thread whenever the chord is typed, until the process ends."""


def open_keyboard(chords: Collection[Chord], pause: Chord) -> Keyboard:
    """Return the system's keyboard, or refuse if the commands' chords or the pause hotkey cannot work on it."""
    if any(set(pause.keys) <= set(chord.keys) for chord in chords):
        raise SettingsError(f"A command would press {pause.text}, which pauses.", "Choose another --pause-key.")
    is_x11 = pynput_keyboard().Controller.__module__.endswith("_xorg")
    if not is_x11:
        return PynputKeyboard()
    # This import works only where there is an X display.
    from rolandic.forward.x11.keyboard import X11Keyboard

    keyboard = X11Keyboard()
    keyboard.check(chords, pause)
    return keyboard


class PynputKeyboard:
    """The keyboard on Windows and macOS, where pynput can type any character."""

    def __init__(self) -> None:
        self._controller = pynput_keyboard().Controller()
        self._down: list[Any] = []
        if sys.platform == "darwin":
            logger.info("If no key arrives, allow this terminal under Privacy & Security, Accessibility.")

    def press(self, chord: Chord) -> bool:
        """Press the chord's keys in order, and keep them down."""
        for key in chord.keys:
            self._controller.press(key)
            self._down.append(key)
        return True

    def release_leftovers(self, chords: Collection[Chord]) -> None:
        """Release every key of these chords, whether or not it is down."""
        self._down += [key for chord in chords for key in chord.keys]
        self.release()

    def release(self) -> None:
        """Release the keys that are down, the last one first."""
        while self._down:
            self._controller.release(self._down.pop())

    def watch(self, chord: Chord, on_press: Callable[[], object]) -> None:
        """Call ``on_press`` from pynput's listener thread whenever the chord is typed."""
        keyboard = pynput_keyboard()
        # The hotkey and the listener need each other: the listener gives each key the form that the hotkey compares.
        hotkey: Any
        listener: Any = keyboard.Listener(
            on_press=lambda key: hotkey.press(listener.canonical(key)),
            on_release=lambda key: hotkey.release(listener.canonical(key)),
        )
        hotkey = keyboard.HotKey([listener.canonical(key) for key in chord.keys], on_press)
        listener.start()
