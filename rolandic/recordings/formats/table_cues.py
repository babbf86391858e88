"""Decides which of a table's columns hold the cues, and whether its rows are cut trials.

Cues are in the column that ``--marker-column`` names, else in those with a name like "marker" or "label", else in
a column of any name that holds a few words. A table holds cut trials if it falls into parts with one label each.
The parts are shown by a column of trial numbers, by time that starts again, or by the lengths of the labels alone.
"""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rolandic.eeg.markers import CLASS_NAMES, by_convention, normalise_marker
from rolandic.eeg.source_options import SourceOptions
from rolandic.errors import RecordingError
from rolandic.recordings.contents import Contents, Event
from rolandic.recordings.formats.delimited_text import Sheet, is_number
from rolandic.recordings.repair.cue_columns import BLANKS, CueColumn
from rolandic.utils.arrays import Array, Indices, Mask
from rolandic.utils.limits import MAX_CLASSES
from rolandic.utils.text import listing

# Such as "trial", "Epoch" or "trial_no".
_TRIAL_NAME = re.compile(r"(trial|epoch)s?[\s_]*(id|no|nr|num(ber)?|idx|index)?", re.IGNORECASE)
# Such as "Marker0", "Event Id", "MarkerValueInt" or "STI 014".
_MARKER_NAME = re.compile(
    r"(eeg\.)?(markers?|events?|trig(ger)?s?|stim(ulus)?|labels?|class|cues?|annotations?|targets?|condition)"
    r"[\s_]*(\d+|channel|id|code|value(int)?|(?P<type>type)|name)?|sti ?014",
    re.IGNORECASE,
)
# An event on a row of its own moves to one of this many samples after it.
_MOST_ROWS_MOVED = 8
# Such an event is in its place if its time is this near to that of a sample beside it.
_IN_PLACE_S = 1.0


class TrialNumbers(NamedTuple):
    """A column that numbers the trials or epochs: its name, and its cell in each row."""

    name: str
    cells: Sequence[str]


def is_marker_name(name: str) -> bool:
    """Return whether a column of this name holds markers."""
    return bool(_MARKER_NAME.fullmatch(name))


def is_trial_name(name: str) -> bool:
    """Return whether a column of this name numbers trials or epochs."""
    return bool(_TRIAL_NAME.fullmatch(name))


def marker_columns(sheet: Sheet, names: list[str], options: SourceOptions) -> list[int]:
    """Return the column that ``--marker-column`` gives by name or number, or else all with the name of markers."""
    wanted = options.marker_column
    if not wanted:
        return [column for column, name in enumerate(names) if is_marker_name(name)]
    by_name = [column for column, name in enumerate(names) if options.is_marker_column(name)]
    by_number = [column for column in range(len(names)) if str(column + 1) == wanted]
    chosen = by_name or by_number
    if not chosen:
        raise RecordingError(
            f"{sheet.path} has no column {wanted}. Its {len(names)} columns are {listing(filter(None, names), 80)}.",
            "Give --marker-column a column's name, or its number counted from 1.",
        )
    return chosen[:1]


def choose_cues(
    marker_cells: Mapping[str, Sequence[str]],
    other_cells: Mapping[str, Sequence[str]],
    options: SourceOptions,
    warnings: list[str],
) -> dict[str, CueColumn]:
    """Return the columns to take the cues from, by name. Both mappings give the cells under each column's name.

    They are the marker columns, unless those are empty or name no class while a column of words does.
    Choosing a column of words is a guess, and adds to the ``warnings``.
    """
    columns = {name: CueColumn.of_cells(cells).settled(options.names) for name, cells in marker_cells.items()}
    if options.marker_column:
        return columns
    columns = {name: column for name, column in columns.items() if column.markers - {"0"} or options.names("0")}
    chosen = _without_numbered_types(columns)
    word_columns = _word_columns(other_cells, options)
    if not word_columns:
        return chosen
    best = max(word_columns, key=lambda name: _names_a_class(word_columns[name], options))
    markers_name_a_class = any(_names_a_class(column, options) for column in chosen.values())
    if not chosen or (_names_a_class(word_columns[best], options) and not markers_name_a_class):
        warnings.append(f"Cues are taken from the column {best}; --marker-column chooses another.")
        return {best: word_columns[best]}
    return chosen


def _names_a_class(column: CueColumn, options: SourceOptions) -> bool:
    """Return whether any of a column's markers has a class, by the options or by convention."""
    return any(options.names(marker) or by_convention(marker) in CLASS_NAMES for marker in column.markers)


def _without_numbered_types(columns: dict[str, CueColumn]) -> dict[str, CueColumn]:
    """Leave out a column of numbers like EmotivPRO's "MarkerType", if there is another kind of marker column.

    Beside a marker's value, such a type says only where the marker came from.
    """
    types = [name for name in columns if (match := _MARKER_NAME.fullmatch(name)) and match["type"]]
    if len(types) == len(columns):
        return columns
    numbered_types = [name for name in types if all(map(is_number, columns[name].markers))]
    return {name: column for name, column in columns.items() if name not in numbered_types}


def _word_columns(cells_of: Mapping[str, Sequence[str]], options: SourceOptions) -> dict[str, CueColumn]:
    """Return the columns that could be labels: a few distinct words, each of which lasts for some rows."""
    found = {}
    for name, cells in cells_of.items():
        distinct = set(cells)
        if len(distinct) > MAX_CLASSES:
            continue
        if all(is_number(cell.strip()) for cell in distinct if cell.strip()):
            continue
        column = CueColumn.of_cells(cells)
        # A column with only one word is something like the subject's name, unless that word is a class.
        if column.changes_rarely and (len(column.markers) > 1 or _names_a_class(column, options)):
            found[name] = column
    return found


def move_events_to_samples(has_eeg: Mask, times_s: Array, columns: Sequence[list[str]]) -> Mask:
    """Move each event that has a row of its own, as in Mind Monitor's tables, to a sample. Return the rows to keep.

    The ``columns`` of cells are changed in place. A row without EEG that only has the label of a sample next to it is
    a lost sample, and is kept.
    """
    samples = np.flatnonzero(has_eeg)
    is_kept = np.ones(len(has_eeg), bool)
    others = np.flatnonzero(~has_eeg)
    if not len(samples) or not len(others):
        return is_kept
    positions = _positions_among_samples(others, samples, times_s)
    for cells in columns:
        as_written = list(cells)
        for row, position in zip(others.tolist(), positions.tolist(), strict=True):
            neighbours = samples[max(0, position - 1) : position + 1]
            if _is_idle(cells[row]) or any(as_written[each] == cells[row] for each in neighbours):
                continue
            following = samples[position : position + _MOST_ROWS_MOVED].tolist() or [samples[-1]]
            free = [each for each in following if cells[each] == as_written[each]]
            if free:
                target = next((each for each in free if _is_idle(cells[each])), free[0])
                cells[target] = cells[row]
                is_kept[row] = False
    return is_kept


def _positions_among_samples(rows: Indices, samples: Indices, times_s: Array) -> Indices:
    """Return how many samples come before each row: by its place, or by its time if that lies far from there."""
    by_place = np.searchsorted(samples, rows)
    if not len(times_s):
        return by_place
    sample_times_s = times_s[samples]
    earlier_s = sample_times_s.take(by_place - 1, mode="clip")
    later_s = sample_times_s.take(by_place, mode="clip")
    is_in_place = np.minimum(abs(times_s[rows] - earlier_s), abs(times_s[rows] - later_s)) < _IN_PLACE_S
    return np.where(is_in_place, by_place, np.searchsorted(np.maximum.accumulate(sample_times_s), times_s[rows]))


def _is_idle(cell: str) -> bool:
    return normalise_marker(cell) in (*BLANKS, "0")


def add_cues(
    contents: Contents,
    columns: list[CueColumn],
    options: SourceOptions,
    trial_numbers: TrialNumbers | None,
    restarts: list[int],
    times_s: Array,
) -> list[int]:
    """Set the contents' events from these columns. Return the first row of each trial if they are cut, else nothing.

    ``restarts`` are the rows at which time jumps back. ``times_s`` is empty if the table has no time column.
    """
    numbers = trial_numbers.cells if trial_numbers else ()
    renumbered = [row for row, (previous, number) in enumerate(pairwise(numbers), 1) if number != previous]
    part_starts = sorted({0, *restarts, *renumbered})
    is_guess = len(part_starts) == 1 and trial_numbers is None
    for column in columns:
        starts = column.equal_trial_starts() if is_guess else part_starts
        labels = column.trial_labels(starts)
        if not labels:
            continue
        if is_guess:
            contents.warnings.append(f"Each label lasts a multiple of {starts[1]} rows, so that is taken as a trial.")
        ends = [*starts[1:], column.rows]
        contents.is_cut = True
        contents.events = [
            _trial_event(label, start, end, times_s) for label, start, end in zip(labels, starts, ends, strict=True)
        ]
        return starts

    # A new trial number starts a new cue. A new epoch number does not, because OpenViBE's are only blocks of samples.
    counts_trials = trial_numbers and trial_numbers.name.lower().startswith("trial")
    breaks = part_starts if counts_trials else restarts
    contents.events = []
    for column in columns:
        contents.events += column.events(options.names, breaks)
    return []


def _trial_event(label: str, start: int, end: int, times_s: Array) -> Event:
    """Return the cue of a cut trial: on its first row, or at time 0 if its times pass through that, as MNE's do."""
    own_times_s = times_s[start:end]
    cue_row = start
    if len(own_times_s) and own_times_s[0] < 0 < own_times_s[-1]:
        cue_row += int(np.abs(own_times_s).argmin())
    return Event(cue_row, label, end - cue_row)
