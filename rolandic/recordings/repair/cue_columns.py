"""Reads the cues in a column, which may be a trigger channel or a table's column of labels.

Such a column has a value on every row. Some mark only the onset of a cue, and some hold its code for the whole
trial. Code 0 usually means that nothing happens, but in some files it is a class.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from rolandic.eeg.markers import normalise_marker, split_joined
from rolandic.eeg.triggers import settled_rows, trigger_codes
from rolandic.recordings.contents import Contents, Event
from rolandic.utils.arrays import Array, Indices
from rolandic.utils.text import counted

#: These cells hold no marker.
BLANKS = ("", "nan", "NaN", "n/a", "NA", "None")
# These channels hold whole codes. MNE also keeps a channel for each of their bits, which would repeat every cue.
_COMBINED_TRIGGERS = ("STI 014", "STI101")
# A column that changes on this share of its rows or more is a signal, and holds no cues.
_MOST_CHANGES = 0.3
# Code 0 is not a class if it fills more than this share of the rows.
_IDLE_SHARE = 0.9
# A cut trial has one label on at least this share of its rows.
_PURE_SHARE = 0.97
_FEWEST_CUT_TRIALS = 3
_SHORTEST_TRIAL_ROWS = 64


class CueColumn:
    """A column with a marker on every row, stored as *stretches* of rows that have the same marker.

    ``codes`` holds an index into ``markers`` for each row. The marker of a blank row is "".
    """

    def __init__(self, codes: Indices, markers: Sequence[str]) -> None:
        self.rows = len(codes)
        #: The markers that were dropped as a trigger's bits settling, with their counts.
        self.settling: Counter[str] = Counter()
        # These three have an entry for each stretch.
        self._starts = np.flatnonzero(np.diff(codes, prepend=-1))
        self._markers: list[str] = [markers[code] for code in codes[self._starts].tolist()]
        self._lengths = np.diff(self._starts, append=self.rows)

    @classmethod
    def of_cells(cls, cells: Sequence[object]) -> "CueColumn":
        """Return the column of a table's cells."""
        marker_of = {}
        for cell in set(cells):
            marker = normalise_marker(cell)
            marker_of[cell] = "" if marker in BLANKS else marker
        code_of = {marker: code for code, marker in enumerate(set(marker_of.values()))}
        codes = np.array([code_of[marker_of[cell]] for cell in cells])
        return cls(codes, list(code_of))

    @classmethod
    def of_trigger(cls, label: str, values: Array) -> "CueColumn | None":
        """Return the column of a trigger channel, or None if it never changes or holds some other signal."""
        # A gap does not end a code, so each NaN takes the last known value, or at the start the first one.
        is_known = np.isfinite(values)
        last_known_rows = np.maximum.accumulate(np.where(is_known, np.arange(len(values)), is_known.argmax()))
        numbers = trigger_codes(label, values[last_known_rows])
        if numbers is None:
            return None
        changes = np.count_nonzero(np.diff(numbers))
        if not 0 < changes < _MOST_CHANGES * len(numbers):
            return None
        distinct, codes = np.unique(numbers, return_inverse=True)
        return cls(codes, [normalise_marker(number) for number in distinct.tolist()])

    @property
    def markers(self) -> set[str]:
        """The distinct markers, without the blank one."""
        return set(self._markers) - {""}

    @property
    def changes_rarely(self) -> bool:
        """Whether it changes rarely enough to hold cues."""
        return len(self._starts) < _MOST_CHANGES * self.rows

    def settled(self, is_named: Callable[[str], bool]) -> "CueColumn":
        """Return the column without the codes that are only a trigger's bits settling.

        A code that has a class, and never comes in any other way, is meant as a cue and stays.
        """
        if not all(marker.isdecimal() for marker in self.markers):
            return self
        markers, stretch_codes = np.unique(self._markers, return_inverse=True)
        codes = np.repeat(stretch_codes, self._lengths)
        numbers = np.array([float(marker or 0) for marker in markers])[codes]
        rows = settled_rows(numbers)
        is_settling = numbers[rows] != numbers
        for code in np.setdiff1d(codes[is_settling], codes[~is_settling]):
            if is_named(str(markers[code])):
                is_settling &= codes != code
        column = CueColumn(np.where(is_settling, codes[rows], codes), markers.tolist())
        column.settling.update(markers[codes[is_settling & (numbers != 0)]].tolist())
        return column

    def marker_counts(self) -> Counter[str]:
        """Return how many stretches each marker has."""
        return Counter(filter(None, self._markers))

    def warnings(self) -> list[str]:
        """Return what the user should know if the cues are taken from this column."""
        if not self.settling:
            return []
        return [
            f"Codes that last one sample at the edge of another are taken as its bits settling, and are no cues: "
            f"{counted(self.settling)}."
        ]

    def events(self, is_named: Callable[[str], bool], breaks: Sequence[int] = ()) -> list[Event]:
        """Return an event for each stretch that is not idle. One of a single row has no duration.

        ``is_named`` tells whether the user or the model gives a marker a class. ``breaks`` are rows at which a new
        trial or run starts, so a marker that is held across one gives a second event.
        """
        idle = ("",) if self._is_zero_a_cue(is_named("0")) else ("", "0")
        starts = np.union1d(self._starts, np.array(breaks, int)).tolist()
        stretches = np.searchsorted(self._starts, starts, "right") - 1
        events = []
        for (start, end), stretch in zip(pairwise([*starts, self.rows]), stretches, strict=True):
            if self._markers[stretch] in idle:
                continue
            samples = end - start if end - start > 1 else 0
            for marker in split_joined(self._markers[stretch]):
                events.append(Event(start, marker, samples))
        return events

    def _is_zero_a_cue(self, is_named: bool) -> bool:
        """Return whether code 0 is a cue in this column, and not the value between cues."""
        rows_of = Counter[str]()
        for marker, length in zip(self._markers, self._lengths.tolist(), strict=True):
            rows_of[marker] += length
        if rows_of[""] > rows_of["0"]:
            return True  # The rows between cues are blank, so a 0 was written on purpose.
        if rows_of["0"] > _IDLE_SHARE * self.rows:
            return False
        if is_named:
            return True
        # An idle 0 comes between any two other markers. If held markers often follow each other directly,
        # every row has a label, and 0 is one of them.
        direct_changes = sum("0" not in pair for pair in pairwise(self._markers))
        are_held = np.median(self._lengths) > 1
        return bool(direct_changes >= max(2, len(self._markers) / 5) and are_held)

    def trial_labels(self, starts: Sequence[int]) -> list[str] | None:
        """Return the label of each part that starts at one of these rows, or None if the parts are not trials.

        They are trials if they are many and long enough, and each has one label on all but a few stray rows.
        """
        if len(starts) < _FEWEST_CUT_TRIALS or np.median(np.diff(starts)) < _SHORTEST_TRIAL_ROWS:
            return None
        markers, stretch_codes = np.unique(self._markers, return_inverse=True)
        row_codes = np.repeat(stretch_codes, self._lengths)
        counts = [np.bincount(part) for part in np.split(row_codes, list(starts[1:]))]
        labels = [str(markers[each.argmax()]) for each in counts]
        are_pure = all(each.max() >= _PURE_SHARE * each.sum() for each in counts)
        if are_pure and all(labels) and set(labels) != {"0"}:
            return labels
        return None

    def equal_trial_starts(self) -> list[int]:
        """Return the first row of each trial if the column looks like cut trials of one length, or else nothing.

        In such a column, two trials of one class in a row make a stretch that is exactly twice as long as one trial.
        """
        trial_rows = int(self._lengths.min())
        multiples, remainders = np.divmod(self._lengths, trial_rows)
        if remainders.any():
            return []
        # If every other stretch has the same marker, that is the rest between trials of a continuous recording.
        if len(self.markers) > 2 and any(len(set(self._markers[first::2])) == 1 for first in (0, 1)):
            return []
        stretches = list(zip(self._markers, multiples.tolist(), strict=True))
        long_markers = [marker for marker, multiple in stretches if multiple > 1]
        single_markers = {marker for marker, multiple in stretches if multiple == 1}
        # A marker that never lasts for just one trial may simply have longer trials.
        if len(long_markers) < 2 or not single_markers.issuperset(long_markers):
            return []
        return list(range(0, self.rows, trial_rows))


def trigger_events(contents: Contents, triggers: dict[str, int], is_named: Callable[[str], bool]) -> list[Event]:
    """Return the events in the trigger channels, which ``triggers`` gives as a column for each label.

    Any repair adds to the contents' warnings.
    """
    combined = [label for label in triggers if label in _COMBINED_TRIGGERS]
    events = []
    for label in combined or triggers:
        column = CueColumn.of_trigger(label, contents.signal[:, triggers[label]])
        if column:
            column = column.settled(is_named)
            events += column.events(is_named)
            contents.warnings += column.warnings()
    return events


def merge_events(primary: list[Event], secondary: list[Event], is_named: Callable[[str], bool]) -> list[Event]:
    """Return the events of two sources, without those of the second that repeat the first.

    A secondary event within one sample of a primary one is taken to be the same cue. It is kept only if it has
    another marker, and the user or the model gives that marker a class.
    """
    markers_near: dict[int, set[str]] = {}
    for event in primary:
        for sample in range(round(event.sample) - 1, round(event.sample) + 2):
            markers_near.setdefault(sample, set()).add(event.marker)
    merged = list(primary)
    for event in secondary:
        near = markers_near.get(round(event.sample))
        if not near or (event.marker not in near and is_named(event.marker)):
            merged.append(event)
    return merged
