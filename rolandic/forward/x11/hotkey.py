"""Watches all key presses on an X display for one chord."""

import struct
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from Xlib import X  # type: ignore[import-untyped]
from Xlib.error import ConnectionClosedError  # type: ignore[import-untyped]
from Xlib.ext import record  # type: ignore[import-untyped]

from rolandic.forward.chords import Chord
from rolandic.forward.x11.layout import Layout
from rolandic.forward.x11.symbols import Symbol, from_chord, named
from rolandic.forward.x11.xkb import Connection

# The type, the keycode and the state of a key event. The state holds the modifier mask, and above it the group.
_KEY_EVENT = struct.Struct("=BB26xH2x")
_GROUP_SHIFT = 13

# What the RECORD extension is asked to report. Each range of zeros is empty.
_ONLY_KEY_EVENTS = {
    "core_requests": (0, 0),
    "core_replies": (0, 0),
    "ext_requests": (0, 0, 0, 0),
    "ext_replies": (0, 0, 0, 0),
    "delivered_events": (0, 0),
    "device_events": (X.KeyPress, X.KeyRelease),
    "errors": (0, 0),
    "client_started": False,
    "client_died": False,
}

# A modifier on the right counts as the one on the left, and a key of the keypad as its twin on the main block.
_MODIFIERS = ("Control", "Shift", "Alt", "Super")
_KEYPAD_NAMES = (
    *"0123456789",
    "Left",
    "Right",
    "Up",
    "Down",
    "Home",
    "End",
    "Page_Up",
    "Page_Down",
    "Insert",
    "Delete",
)
_KEYPAD_SIGNS = {"Add": "+", "Subtract": "-", "Multiply": "*", "Divide": "/", "Equal": "="}
_TWINS: dict[Symbol, Symbol] = {
    **{named(f"{name}_R"): named(f"{name}_L") for name in _MODIFIERS},
    **{named(f"KP_{name}"): named(name) for name in _KEYPAD_NAMES},
    **{named(f"KP_{name}"): sign for name, sign in _KEYPAD_SIGNS.items()},
    named("KP_Enter"): named("Return"),
}


class HotkeyWatcher:
    """Calls ``on_press`` from a thread of its own each time that the chord is typed, whichever window has the focus."""

    def __init__(self, chord: Chord, on_press: Callable[[], object]) -> None:
        self._symbols = from_chord(chord)
        self._on_press = on_press
        # While a connection records it can do nothing else, so a second one reads the layout.
        self._recorder = Connection().display
        self._connection = Connection()
        self._first_layout = self._connection.read_layout()
        self._is_recording = threading.Event()
        # For each key that is down, the symbols of the chord that it stands for.
        self._held: dict[int, set[Symbol]] = {}

    def start(self) -> None:
        """Start to watch. The thread ends with the process or with the display."""
        threading.Thread(target=self._record, name="hotkey", daemon=True).start()
        self._is_recording.wait()

    def _record(self) -> None:
        """Receive every key event of the display, until the display closes."""
        try:
            with suppress(ConnectionClosedError):
                context = self._recorder.record_create_context(0, [record.AllClients], [_ONLY_KEY_EVENTS])
                self._recorder.record_enable_context(context, self._take_events)
        finally:
            self._is_recording.set()

    def _take_events(self, reply: Any) -> None:
        """Handle one of the RECORD extension's replies, which may hold several key events."""
        self._is_recording.set()  # The server's first reply says that recording has begun.
        if reply.category != record.FromServer:
            return
        for event_type, keycode, state in _KEY_EVENT.iter_unpack(reply.data):
            if event_type == X.KeyRelease:
                self._held.pop(keycode, None)
            elif keycode not in self._held:  # A key that is held repeats its press.
                self._take_press(keycode, state)

    def _take_press(self, keycode: int, state: int) -> None:
        """Note a key as held, and call ``on_press`` if it completes the chord."""
        layout = self._connection.read_layout()
        self._held[keycode] = {symbol for symbol in self._symbols if self._stands_for(symbol, keycode, state, layout)}
        held_symbols = set().union(*self._held.values())
        if self._held[keycode] and held_symbols == set(self._symbols):
            self._on_press()

    def _stands_for(self, symbol: Symbol, keycode: int, state: int, present_layout: Layout) -> bool:
        """Say whether a pressed key is the one for a symbol of the chord.

        The user must always be able to pause. So if the active group lacks the symbol, its key in another group
        counts, and if the whole layout now lacks it, its key in the layout at the start.
        """
        for layout in (present_layout, self._first_layout):
            if stroke := layout.find([symbol], state >> _GROUP_SHIFT):
                # The chord's own modifiers may change the key's symbol, as Shift does to a letter.
                meanings = [layout.symbol(keycode, stroke.group, state), layout.symbol(keycode, stroke.group)]
                return _twin(symbol) in [_twin(meaning) for meaning in meanings if meaning]
        return False


def _twin(symbol: Symbol) -> Symbol:
    """Return the symbol that this one counts as, such as Control_L for Control_R."""
    return _TWINS.get(symbol, symbol)
