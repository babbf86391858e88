"""Cues that a column holds, whether it is a trigger channel or a table's labels."""

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from rolandic.eeg.markers import normalise_marker, split_joined
from rolandic.eeg.triggers import trigger_codes
from rolandic.recordings.contents import Event
from rolandic.utils.arrays import Array, Indices

_BLANKS = ("", "nan", "NaN", "n/a", "NA", "None")
_COMBINED_TRIGGERS = ("STI 014", "STI101")  # beside them, MNE keeps a channel for each of their bits
_MOST_CHANGES = 0.3
_IDLE_SHARE = 0.9
_PURE_SHARE = 0.97
_SHORTEST_TRIAL_ROWS = 64


class CueColumn:
    """A marker for every row, as spells of one marker each."""

    def __init__(self, codes: Indices, markers: Sequence[str]) -> None:
        self.rows = len(codes)
        self._starts = np.flatnonzero(np.diff(codes, prepend=-1))
        self._markers: list[str] = [markers[code] for code in codes[self._starts].tolist()]
        self._lengths = np.diff(self._starts, append=self.rows)

    @classmethod
    def of_cells(cls, cells: Sequence[object]) -> "CueColumn":
        spellings = {cell: "" if (text := normalise_marker(cell)) in _BLANKS else text for cell in set(cells)}
        codes = {marker: code for code, marker in enumerate(set(spellings.values()))}
        return cls(np.array([codes[spellings[cell]] for cell in cells]), list(codes))

    @classmethod
    def of_trigger(cls, label: str, values: Array) -> "CueColumn | None":
        """None if it holds some other signal, or never changes. A gap does not end a code."""
        known = np.isfinite(values)
        values = values[np.maximum.accumulate(np.where(known, np.arange(len(values)), known.argmax()))]
        if (numbers := trigger_codes(label, values)) is None:
            return None
        if not 0 < np.count_nonzero(np.diff(numbers)) < _MOST_CHANGES * len(numbers):
            return None
        distinct, codes = np.unique(numbers, return_inverse=True)
        return cls(codes, list(map(normalise_marker, distinct.tolist())))

    @property
    def markers(self) -> set[str]:
        return set(self._markers) - {""}

    @property
    def is_calm(self) -> bool:
        return len(self._starts) < _MOST_CHANGES * self.rows

    def events(self, is_named: Callable[[str], bool], breaks: Sequence[int] = ()) -> list[Event]:
        """An event wherever the marker changes. One that is held across a break starts again."""
        idle = ("",) if self._is_zero_a_cue(is_named("0")) else ("", "0")
        starts = np.union1d(self._starts, np.array(breaks, int)).tolist()
        spells = np.searchsorted(self._starts, starts, "right") - 1
        return [
            Event(start, marker, end - start if end - start > 1 else 0)
            for (start, end), spell in zip(pairwise([*starts, self.rows]), spells, strict=True)
            if self._markers[spell] not in idle
            for marker in split_joined(self._markers[spell])
        ]

    def _is_zero_a_cue(self, is_named: bool) -> bool:
        """It usually means that nothing happens. Then it fills most rows, or comes between any two other markers."""
        rows = Counter[str]()
        for marker, length in zip(self._markers, self._lengths.tolist(), strict=True):
            rows[marker] += length
        if rows["0"] > _IDLE_SHARE * self.rows or rows[""] > rows["0"]:
            return rows[""] > rows["0"]
        direct = sum("0" not in pair for pair in pairwise(self._markers))
        return is_named or (direct >= max(2, len(self._markers) / 5) and np.median(self._lengths) > 1)

    def trial_labels(self, starts: Sequence[int]) -> list[str] | None:
        """One for each of the parts that start at these rows, if they are trials. A stray row does not count."""
        if len(starts) < 3 or np.median(np.diff(starts)) < _SHORTEST_TRIAL_ROWS:
            return None
        markers, codes = np.unique(self._markers, return_inverse=True)
        counts = [np.bincount(part) for part in np.split(np.repeat(codes, self._lengths), list(starts[1:]))]
        labels = [str(markers[each.argmax()]) for each in counts]
        are_pure = all(each.max() >= _PURE_SHARE * each.sum() for each in counts)
        return labels if are_pure and all(labels) and set(labels) != {"0"} else None

    def equal_trials(self) -> list[int]:
        """Where trials of one length start, if two of a class in a row make a spell twice as long."""
        length = int(self._lengths.min())
        multiples, rests = np.divmod(self._lengths, length)
        spells = list(zip(self._markers, multiples.tolist(), strict=True))
        doubled = [marker for marker, multiple in spells if multiple > 1]
        alternates = len(self.markers) > 2 and any(len(set(self._markers[start::2])) == 1 for start in (0, 1))
        if rests.any() or alternates or len(doubled) < 2 or any((marker, 1) not in spells for marker in set(doubled)):
            return []
        return list(range(0, self.rows, length))


def trigger_events(signal: Array, triggers: dict[str, int], is_named: Callable[[str], bool]) -> list[Event]:
    labels = [label for label in triggers if label in _COMBINED_TRIGGERS] or triggers
    columns = (CueColumn.of_trigger(label, signal[:, triggers[label]]) for label in labels)
    return [event for column in columns if column for event in column.events(is_named)]


def with_lesser(events: list[Event], lesser: list[Event], is_named: Callable[[str], bool]) -> list[Event]:
    """Adds events from a second source. Those that only repeat a moment are left out, unless they are asked for."""
    taken: dict[int, set[str]] = {}
    for event in events:
        for sample in range(round(event.sample) - 1, round(event.sample) + 2):
            taken.setdefault(sample, set()).add(event.marker)
    there = (taken.get(round(event.sample), ()) for event in lesser)
    return events + [
        event
        for event, markers in zip(lesser, there, strict=True)
        if not markers or (event.marker not in markers and is_named(event.marker))
    ]
