"""Which of a table's columns hold the cues, and whether its rows are cut trials."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from rolandic.eeg.markers import CLASS_NAMES, by_convention
from rolandic.eeg.source_options import SourceOptions
from rolandic.errors import RecordingError
from rolandic.recordings.contents import Contents, Event
from rolandic.recordings.formats.delimited_text import Sheet, is_number
from rolandic.recordings.repair.cue_columns import CueColumn
from rolandic.utils.arrays import Array
from rolandic.utils.limits import MAX_CLASSES
from rolandic.utils.text import listing

TRIAL = re.compile(r"(trial|epoch)s?[\s_]*(id|no|nr|num(ber)?|idx|index)?", re.IGNORECASE)

_MARKER = re.compile(
    r"(eeg\.)?(markers?|events?|trig(ger)?s?|stim(ulus)?|labels?|class|cues?|annotations?|targets?|condition)"
    r"[\s_]*(\d+|channel|id|code|value(int)?|(?P<kind>type)|name)?|sti ?014",
    re.IGNORECASE,
)


def marker_columns(sheet: Sheet, names: list[str], options: SourceOptions) -> list[int]:
    """That of ``--marker-column``, or else those that are called like markers."""
    if not (wanted := options.marker_column):
        return [column for column, name in enumerate(names) if _MARKER.fullmatch(name)]
    chosen = [column for column, name in enumerate(names) if options.is_marker_column(name)]
    if not (chosen := chosen or [column for column in range(len(names)) if str(column + 1) == wanted]):
        raise RecordingError(
            f"{sheet.path} has no column {wanted}. Its {len(names)} columns are {listing(filter(None, names), 80)}.",
            "Give --marker-column a column's name, or its number counted from 1.",
        )
    return chosen[:1]


def is_called_like_markers(name: str) -> bool:
    return bool(_MARKER.fullmatch(name))


def choose_cues(
    named: Mapping[str, Sequence[str]], others: Mapping[str, Sequence[str]], options: SourceOptions, warnings: list[str]
) -> list[CueColumn]:
    """The ``named`` columns, or one of the ``others`` that holds a few words, if that says more."""
    columns = {name: CueColumn.of_cells(cells) for name, cells in named.items()}
    if options.marker_column:
        return list(columns.values())

    def tells_classes(column: CueColumn) -> bool:
        return any(options.names(marker) or by_convention(marker) in CLASS_NAMES for marker in column.markers)

    columns = {name: column for name, column in columns.items() if column.markers - {"0"} or options.names("0")}
    # Beside a marker's value, a numbered type only says where it came from.
    kinds = [name for name in columns if (match := _MARKER.fullmatch(name)) and match["kind"]]
    if len(kinds) < len(columns):
        columns = {
            name: column
            for name, column in columns.items()
            if name not in kinds or not all(map(is_number, column.markers))
        }
    wordy = {
        name: column
        for name, cells in others.items()
        if len(distinct := set(cells)) <= MAX_CLASSES
        and not all(map(is_number, filter(None, map(str.strip, distinct))))
        if (column := CueColumn.of_cells(cells)).is_calm and (len(column.markers) > 1 or tells_classes(column))
    }
    best = max(wordy, key=lambda name: tells_classes(wordy[name]), default=None)
    if best is not None and (not columns or tells_classes(wordy[best]) > any(map(tells_classes, columns.values()))):
        warnings.append(f"Cues are taken from the column {best}; --marker-column chooses another.")
        return [wordy[best]]
    return list(columns.values())


def add_cues(
    contents: Contents,
    columns: list[CueColumn],
    options: SourceOptions,
    trials: tuple[str, Sequence[str]] | None,
    restarts: list[int],
    times_s: Array,
) -> list[int]:
    """Returns the rows at which cut trials start, if that is what the table holds. ``trials`` numbers them."""
    numbered = [row for row, (before, now) in enumerate(pairwise(trials[1] if trials else ()), 1) if now != before]
    starts = sorted({0, *restarts, *numbered})
    for column in columns:
        if is_guess := len(starts) == 1 and trials is None:
            starts = column.equal_trials() or starts
        if labels := column.trial_labels(starts):
            if is_guess:
                contents.warnings.append(
                    f"Each label lasts a multiple of {starts[1]} rows, so that is taken as a trial."
                )
            contents.is_cut = True
            trials_at = zip(labels, starts, [*starts[1:], column.rows], strict=True)
            contents.events = [_trial(*each, times_s) for each in trials_at]
            return starts
        starts = [0] if is_guess else starts
    # OpenViBE's epochs are only blocks of samples.
    breaks = starts if trials and trials[0].lower().startswith("trial") else restarts
    contents.events = [event for column in columns for event in column.events(options.names, breaks)]
    return []


def _trial(label: str, start: int, end: int, times_s: Array) -> Event:
    """Where time counts from each cue, as in MNE's tables, a trial may begin before it."""
    own_s = times_s[start:end]
    cue = start + (int(np.abs(own_s).argmin()) if len(own_s) and own_s[0] < 0 < own_s[-1] else 0)
    return Event(cue, label, end - cue)
