"""Finds the physical keys that give a symbol on a keyboard layout.

The terms are those of XKB, the X Keyboard Extension. A *keycode* is a physical key. A *group* is one of the layouts
that a user switches between: ``us,ru`` has two. A *level* is one of a key's symbols within a group, and the modifiers
choose it: on ``fr``, ``&`` and ``1`` are the first two levels of one key.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

from rolandic.forward.x11.symbols import Symbol, is_letter, named

_CAPS_LOCK_MASK = 0x02
# Shift, AltGr, and the second AltGr of layouts such as Neo.
_LEVEL_MODIFIERS = ("Shift_L", "ISO_Level3_Shift", "ISO_Level5_Shift")


@dataclass(frozen=True)
class KeyType:
    """The rule by which modifiers choose a key's level."""

    relevant_modifiers: int
    level_by_modifiers: Mapping[int, int]

    def level(self, modifiers: int) -> int:
        """Return the level that a modifier mask chooses."""
        return self.level_by_modifiers.get(modifiers & self.relevant_modifiers, 0)


@dataclass(frozen=True)
class Levels:
    """The symbols of one key in one group."""

    key_type: KeyType
    symbols: Sequence[Symbol]


@dataclass(frozen=True)
class Stroke:
    """How to press a chord: switch to the group, and then press the keycodes in order."""

    group: int
    keycodes: tuple[int, ...]


@dataclass(frozen=True)
class Layout:
    """A keyboard's layout at one moment, with all its groups."""

    group_count: int
    #: For each keycode that has symbols, its levels in each group.
    keys: Mapping[int, Sequence[Levels]]
    #: For each keycode of a modifier key, the bits that it sets in the modifier mask.
    modifier_masks: Mapping[int, int]

    def symbol(self, keycode: int, group: int, modifiers: int = 0) -> Symbol | None:
        """Return what a key gives in a group while the modifiers of the mask are on."""
        if keycode not in self.keys:
            return None
        levels = self.keys[keycode][group]
        return levels.symbols[levels.key_type.level(modifiers)]

    def find(self, symbols: Sequence[Symbol], active_group: int = 0, locked_modifiers: int = 0) -> Stroke | None:
        """Return the simplest way to press the symbols together, or None if there is no way.

        The active group is tried first. ``locked_modifiers`` is the mask of Caps Lock, Num Lock and their like.
        """
        for offset in range(self.group_count):
            group = (active_group + offset) % self.group_count
            for level_keys in self._level_key_choices(group):
                if keycodes := self._keycodes(symbols, group, level_keys, locked_modifiers):
                    return Stroke(group, keycodes)
        return None

    def _level_key_choices(self, group: int) -> list[tuple[int, ...]]:
        """List every combination of the keys that choose a level, beginning with the fewest keys."""
        available = []
        for name in _LEVEL_MODIFIERS:
            wanted = named(name)
            keycodes = [keycode for keycode in self.modifier_masks if self.symbol(keycode, group) == wanted]
            if keycodes:
                available.append(keycodes[0])
        choices: list[tuple[int, ...]] = []
        for count in range(len(available) + 1):
            choices.extend(combinations(available, count))
        return choices

    def _keycodes(
        self, symbols: Sequence[Symbol], group: int, level_keys: tuple[int, ...], locked_modifiers: int
    ) -> tuple[int, ...] | None:
        """Return the keys to press, if the group gives all the symbols while ``level_keys`` are down."""
        modifiers = locked_modifiers
        for level_key in level_keys:
            modifiers |= self.modifier_masks[level_key]
        keycodes: list[int] = []
        for symbol in symbols:
            if isinstance(symbol, int):
                # A named key is the key itself: shift+Tab means Tab's key, though Shift gives it another keysym.
                keycode = self._keycode(symbol, group, 0)
            else:
                keycodes += level_keys
                # Caps Lock may make a letter a capital. To undo that with Shift would press a key that games act on.
                counted_modifiers = modifiers & ~_CAPS_LOCK_MASK if is_letter(symbol) else modifiers
                keycode = self._keycode(symbol, group, counted_modifiers)
            if keycode is None:
                return None
            keycodes.append(keycode)
        # A chord may name a key that its level needs too, and a key goes down only once.
        return tuple(dict.fromkeys(keycodes))

    def _keycode(self, symbol: Symbol, group: int, modifiers: int) -> int | None:
        """Return the first key that gives the symbol in this group with these modifiers, or None."""
        return next((keycode for keycode in self.keys if self.symbol(keycode, group, modifiers) == symbol), None)
