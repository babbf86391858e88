"""Presses keys on an X display, as real key events that games accept."""

import logging
import os
from collections.abc import Callable, Iterable
from contextlib import suppress

from Xlib import X  # type: ignore[import-untyped]
from Xlib.error import ConnectionClosedError  # type: ignore[import-untyped]
from Xlib.ext import xinput  # type: ignore[import-untyped]

from rolandic.errors import NetworkError, SettingsError
from rolandic.forward.chords import Chord
from rolandic.forward.x11.hotkey import HotkeyWatcher
from rolandic.forward.x11.layout import Layout, Stroke
from rolandic.forward.x11.symbols import from_chord
from rolandic.forward.x11.xkb import CORE_KEYBOARD, Connection

logger = logging.getLogger(__name__)


class X11Keyboard:
    """Presses chords through the XTEST extension.

    Each chord is looked up in the layout as it is pressed, because the user may change the layout at any time.
    """

    def __init__(self) -> None:
        self._connection = Connection()
        self._display = self._connection.display
        # Otherwise a program that grabs the server, as some window managers do, would hold up a key's release.
        self._display.xtest_grab_control(True)
        self._device = self._find_virtual_keyboard()
        self._down: Stroke | None = None
        self._group_to_restore: int | None = None
        if os.environ.get("WAYLAND_DISPLAY"):
            logger.warning("Under Wayland, keys reach only programs that run on XWayland. An X11 session has no limit.")

    def check(self, chords: Iterable[Chord], pause: Chord) -> None:
        """Refuse a chord that the layout cannot give, or that lies on the keys of the hotkey."""
        group = self._connection.read_state().group
        layout = self._connection.read_layout(self._device)
        strokes = {chord: _require_stroke(layout, chord, group, chord.option, "Left or space") for chord in chords}
        # The user types the hotkey on the real keyboard, whose layout may differ from that of the virtual one.
        _require_stroke(self._connection.read_layout(), pause, group, "--pause-key", "F8")
        pause_stroke = layout.find(from_chord(pause), group)
        for chord, stroke in strokes.items():
            if pause_stroke and set(pause_stroke.keycodes) <= set(stroke.keycodes):
                raise SettingsError(
                    f"On this keyboard layout, {chord.text} would press {pause.text}, which pauses.",
                    "Choose another --pause-key.",
                )

    def press(self, chord: Chord) -> bool:
        """Press a chord and keep it down. If the layout has lost one of its keys, warn and return False."""
        try:
            return self._press(chord)
        except ConnectionClosedError as error:
            raise NetworkError("The X display has closed.", "Start forward again on the desktop.") from error

    def release_leftovers(self, chords: Iterable[Chord]) -> None:
        """Release the keys of these chords on the virtual keyboard. The server ignores those that are not down."""
        with suppress(ConnectionClosedError):
            state = self._connection.read_state()
            layout = self._connection.read_layout(self._device)
            for chord in chords:
                stroke = layout.find(from_chord(chord), state.group, state.locked_modifiers)
                for keycode in reversed(stroke.keycodes if stroke else ()):
                    self._display.xtest_fake_input(X.KeyRelease, keycode)
            self._display.sync()

    def release(self) -> None:
        """Release the very keys that were pressed, whatever the layout has become since."""
        stroke = self._down
        if stroke is None:
            return
        self._down = None
        # A display that has closed holds no key.
        with suppress(ConnectionClosedError):
            for keycode in reversed(stroke.keycodes):
                self._display.xtest_fake_input(X.KeyRelease, keycode)
            # This also waits until the server has the releases, which it could drop if the process ended first.
            state = self._connection.read_state()
            # If the user has switched the group meanwhile, their choice stays.
            if self._group_to_restore is not None and state.locked_group == stroke.group:
                self._connection.lock_group(self._group_to_restore)
                self._display.sync()

    def watch(self, chord: Chord, on_press: Callable[[], object]) -> None:
        """Call ``on_press`` from another thread whenever the chord is typed."""
        HotkeyWatcher(chord, on_press).start()

    def _press(self, chord: Chord) -> bool:
        """Find the chord's keys, switch to their group if that is not the active one, and press them."""
        state = self._connection.read_state()
        layout = self._connection.read_layout(self._device)
        stroke = layout.find(from_chord(chord), state.group, state.locked_modifiers)
        if stroke is None:
            logger.warning("%s is not pressed, because the keyboard layout now lacks it. Switch back.", chord.text)
            return False
        self._down = stroke
        self._group_to_restore = None
        if stroke.group != state.group:
            self._group_to_restore = state.locked_group
            self._connection.lock_group(stroke.group)
        for keycode in stroke.keycodes:
            self._display.xtest_fake_input(X.KeyPress, keycode)
        self._display.sync()
        return True

    def _find_virtual_keyboard(self) -> int:
        """Return the device that our presses come from. Its layout can differ from that of the real keyboard."""
        if self._display.has_extension("XInputExtension"):
            for device in self._display.xinput_query_device(xinput.AllDevices).devices:
                if device.name == "Virtual core XTEST keyboard":
                    return int(device.deviceid)
        return CORE_KEYBOARD


def _require_stroke(layout: Layout, chord: Chord, group: int, option: str, example: str) -> Stroke:
    """Return how to press a chord, or raise an error that says which of its keys is the trouble."""
    symbols = from_chord(chord)
    if stroke := layout.find(symbols, group):
        return stroke
    names = chord.text.split("+")
    missing = [name.strip() for name, symbol in zip(names, symbols, strict=True) if not layout.find([symbol])]
    reason = f"has no key for {' or '.join(missing)}" if missing else "cannot give those keys at the same time"
    raise SettingsError(
        f"{option} cannot use {chord.text!r}: the keyboard layout {reason}.",
        f"Give {option} a key that the layout has, such as {example}, or add another layout in the keyboard settings.",
    )
