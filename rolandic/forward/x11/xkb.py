"""Reads a keyboard's layout and state from the X server, and switches its group.

python-xlib lacks the X Keyboard Extension, so the four requests that are needed are written out here. The core
protocol's keyboard mapping is no substitute: it does not say which group or level a symbol belongs to.
"""

import struct
from dataclasses import dataclass
from io import BytesIO
from typing import Any

from Xlib.display import Display  # type: ignore[import-untyped]
from Xlib.error import DisplayError  # type: ignore[import-untyped]
from Xlib.protocol import rq  # type: ignore[import-untyped]

from rolandic.errors import SettingsError
from rolandic.forward.x11.layout import KeyType, Layout, Levels
from rolandic.forward.x11.symbols import from_keysym

#: The device that stands for whichever keyboard was used last.
CORE_KEYBOARD = 0x100

_EXTENSIONS = ("XKEYBOARD", "XTEST", "RECORD")

# The numbers of the requests.
_USE_EXTENSION = 0
_GET_STATE = 4
_LATCH_LOCK_STATE = 5
_GET_MAP = 8

# The parts of a layout that GetMap is asked for.
_KEY_TYPES = 0x01
_KEY_SYMBOLS = 0x02
_MODIFIER_MAP = 0x04

# What a key does in a group that it lacks. With neither bit, the groups wrap around.
_CLAMP_GROUP = 0x40
_REDIRECT_GROUP = 0x80

_REQUEST = rq.Struct(rq.Card8("extension"), rq.Card8("number"), rq.RequestLength(), rq.Binary("body"))


class _Command(rq.Request):  # type: ignore[misc]
    """An XKB request that has no reply. Making one queues it."""

    _request = _REQUEST


class _Query(rq.ReplyRequest):  # type: ignore[misc]
    """An XKB request that has a reply. Making one sends it and waits for the reply."""

    _request = _REQUEST
    _reply = rq.Struct(rq.ReplyCode(), rq.Pad(1), rq.Card16("sequence_number"), rq.ReplyLength(), rq.Binary("body"))


@dataclass(frozen=True)
class KeyboardState:
    """The active group, the group that the user has locked, and the mask of Caps Lock, Num Lock and their like."""

    group: int
    locked_group: int
    locked_modifiers: int


class Connection:
    """A connection to the X display, for use by one thread at a time."""

    def __init__(self) -> None:
        try:
            self.display = Display()
        except DisplayError as error:
            raise SettingsError(f"The X display cannot be opened: {error}.", "Check DISPLAY.") from error
        for name in _EXTENSIONS:
            if not self.display.query_extension(name):
                raise SettingsError(
                    f"Keys cannot be pressed, because the X server lacks its {name} extension.",
                    "Turn that extension on in the server's settings, or use --osc.",
                )
        self._extension = self.display.query_extension("XKEYBOARD").major_opcode
        # The server refuses other XKB requests until a client has asked for a version, here 1.0.
        self._query(_USE_EXTENSION, struct.pack("=HH", 1, 0))

    def read_state(self) -> KeyboardState:
        """Ask which group is active and which modifiers are locked."""
        reply = self._query(_GET_STATE, struct.pack("=H2x", CORE_KEYBOARD))
        locked_modifiers, group, locked_group = _read(reply, "3xBBB")
        return KeyboardState(group, locked_group, locked_modifiers)

    def lock_group(self, group: int) -> None:
        """Switch to another of the user's layouts, as their own shortcut would."""
        body = struct.pack("=H2x?B6x", CORE_KEYBOARD, True, group)
        _Command(self.display.display, extension=self._extension, number=_LATCH_LOCK_STATE, body=body)

    def read_layout(self, device: int = CORE_KEYBOARD) -> Layout:
        """Ask for the present layout of a keyboard."""
        reply = self._query(_GET_MAP, struct.pack("=HH20x", device, _KEY_TYPES | _KEY_SYMBOLS | _MODIFIER_MAP))
        type_count, first_keycode, key_count, modifier_key_count = _read(reply, "7xBxB2xB12xB6x")
        key_types = [_read_key_type(reply) for _ in range(type_count)]
        keys = {first_keycode + index: _read_key(reply, key_types) for index in range(key_count)}
        modifier_masks = dict(_read(reply, "BB") for _ in range(modifier_key_count))

        group_count = max(1, *(len(groups) for groups, _ in keys.values()))
        # Give each key that has any symbols an entry for every group of the layout.
        complete_keys = {}
        for keycode, (groups, rule) in keys.items():
            if groups:
                complete_keys[keycode] = [groups[_own_group(group, len(groups), rule)] for group in range(group_count)]
        return Layout(group_count, complete_keys, modifier_masks)

    def _query(self, number: int, body: bytes) -> BytesIO:
        """Send a request, and return its reply from the end of the 8-byte header on."""
        reply = _Query(self.display.display, extension=self._extension, number=number, body=body)
        return BytesIO(reply.body)


def _read(reply: BytesIO, fields: str) -> tuple[Any, ...]:
    """Read the next fields of a reply. python-xlib has the server use this machine's byte order."""
    record = struct.Struct(f"={fields}")
    return record.unpack(reply.read(record.size))


def _read_key_type(reply: BytesIO) -> KeyType:
    """Read the next key type of a GetMap reply."""
    relevant_modifiers, entry_count, has_preserve_list = _read(reply, "B4xB?x")
    level_by_modifiers: dict[int, int] = {}
    for _ in range(entry_count):
        is_active, modifiers, level = _read(reply, "?BB5x")
        if is_active:
            level_by_modifiers.setdefault(modifiers, level)
    if has_preserve_list:
        reply.read(4 * entry_count)  # This list plays no part in choosing a level.
    return KeyType(relevant_modifiers, level_by_modifiers)


def _read_key(reply: BytesIO, key_types: list[KeyType]) -> tuple[list[Levels], int]:
    """Read a key's levels in each group that it has, and its rule for the groups that it lacks."""
    type_indices, group_info, level_count, keysym_count = _read(reply, "4sBBH")
    symbols = [from_keysym(keysym) for keysym in _read(reply, f"{keysym_count}I")]
    group_count = group_info & 0x0F
    rule = group_info & 0xF0
    groups = []
    for group in range(group_count):
        first = group * level_count
        groups.append(Levels(key_types[type_indices[group]], symbols[first : first + level_count]))
    return groups, rule


def _own_group(group: int, own_count: int, rule: int) -> int:
    """Return which of its own groups a key uses. Most keys that are not characters have only one."""
    if group < own_count:
        return group
    if rule & _CLAMP_GROUP:
        return own_count - 1
    if rule & _REDIRECT_GROUP:
        target = (rule >> 4) & 0x03
        return target if target < own_count else 0
    return group % own_count
