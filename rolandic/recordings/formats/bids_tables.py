"""Applies the tables of channels and events that BIDS keeps beside a recording of any format.

A BIDS name is a list of *entities* and a suffix, as in ``sub-01_task-mi_eeg.edf``. The recording's
``..._channels.tsv`` gives each channel's type and status. Its ``..._events.tsv`` gives each event's ``onset`` and
``duration`` in seconds, a ``trial_type`` and a ``value``. The traps:

- A table may lie in a folder further up, with fewer entities in its name, and apply to many recordings.
- Tables that were edited in a spreadsheet have other encodings, delimiters and decimal marks, or stray quotes.
- The class may be in ``trial_type`` or in ``value``, and the recording's own markers may repeat either.
- Onsets may be in milliseconds, and a channel may be spelt otherwise than in the recording.
"""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from math import isfinite, nan
from pathlib import Path
from statistics import median

from rolandic.eeg.channels import locate_channels
from rolandic.eeg.markers import CLASS_NAMES, by_convention, normalise_marker
from rolandic.eeg.source_options import SourceOptions
from rolandic.errors import RecordingError
from rolandic.recordings.contents import CODE_PAGE_WARNING, Contents, Event
from rolandic.recordings.repair.cue_columns import merge_events
from rolandic.recordings.repair.missed_cues import looks_like_cues, unused_column_warning
from rolandic.utils.files import text_encoding
from rolandic.utils.placeholders import require_content
from rolandic.utils.text import listing

_ENTITY = re.compile(r"(?:^|_)([a-z]+)-([^_.]+)")
# A table may lie in the folder "eeg", the session's, the subject's or the dataset's root.
_FOLDER_LEVELS = 4
_FOLDER_BELOW_ROOT = re.compile(r"eeg$|ses-|sub-")
_MISSING = ("", "n/a")
# A longer onset or duration is damage.
_LONGEST_TIME_S = 1e9
# Onsets fit the signal in another unit only if the last one then lies between these shares of its length.
_COVERED_SHARES = (0.05, 1.05)
_TIMING_COLUMNS = ("onset", "duration", "sample", "response_time")

Row = dict[str, str]


def entities(path: Path) -> dict[str, str]:
    """Return the entities in a file's name, such as ``{"sub": "01", "task": "mi"}``."""
    return dict(_ENTITY.findall(path.name))


def apply_tables(contents: Contents, path: Path, options: SourceOptions) -> None:
    """Apply a recording's BIDS tables to its contents, if it has any. They overrule what its own file says."""
    channels_table = _table_for(path, "channels")
    if channels_table:
        _apply_channels(contents, channels_table)
    events_table = _table_for(path, "events")
    if events_table and contents.rate_hz:
        _apply_events(contents, events_table, contents.rate_hz, options)


def _table_for(path: Path, kind: str) -> Path | None:
    """Return the nearest table of this kind whose entities are all the recording's, or None.

    Of several in one folder, the one with the longest name is the most specific.
    """
    own = entities(path).items()
    if not own or not path.stem.endswith("_eeg"):
        return None
    for folder in path.absolute().parents[:_FOLDER_LEVELS]:
        # Hidden files are passed over, because macOS leaves a "._" file of its own beside each that it copies.
        fitting = [table for table in folder.glob(f"[!.]*{kind}.tsv") if entities(table).items() <= own]
        fitting += folder.glob(f"{kind}.tsv")
        if fitting:
            return max(fitting, key=lambda table: len(table.name))
        is_root = (folder / "dataset_description.json").exists() or not _FOLDER_BELOW_ROOT.match(folder.name)
        if is_root:
            break
    return None


def _read_table(path: Path, needed: str, warnings: list[str]) -> list[Row]:
    """Return a table's rows. Its header is the first line that mentions the ``needed`` column."""
    require_content(path, RecordingError)
    content = path.read_bytes()
    encoding = text_encoding(content)
    if encoding == "cp1252":
        warnings.append(f"{path.name}: {CODE_PAGE_WARNING}")
    lines = re.split(r"\r\n|\r|\n", content.decode(encoding, "replace"))
    header_line = next((index for index, line in enumerate(lines) if re.search(rf"\b{needed}\b", line.lower())), 0)
    delimiter = next((each for each in "\t;," if each in lines[header_line]), "\t")
    header = [_column_name(cell) for cell in _cells(lines[header_line], delimiter)]
    if needed not in header:
        raise RecordingError(f"{path} has no column {needed}.", "BIDS needs it, with tabs between the columns.")
    rows = []
    for line in lines[header_line + 1 :]:
        cells = _cells(line, delimiter)
        if any(cells):
            rows.append(dict(zip(header, cells + [""] * len(header), strict=False)))
    return rows


def _cells(line: str, delimiter: str) -> list[str]:
    """Split one line. Lines are parsed one at a time, so that a stray quote cannot swallow the rest of the table."""
    cells = next(csv.reader([line], delimiter=delimiter), [])
    return [cell.strip() for cell in cells]


def _column_name(text: str) -> str:
    """Return a name as BIDS spells it, so that "Trial Type" is ``trial_type``."""
    return re.sub(r"[\s-]", "_", text.lower())


def _apply_channels(contents: Contents, table: Path) -> None:
    """Take the channels' types from the table, and note those that it marks as bad."""
    rows = [row for row in _read_table(table, "name", contents.warnings) if row["name"]]
    names = [row["name"] for row in rows]
    contents.types = list(contents.types) or [""] * len(contents.labels)
    # Labels such as C3 and C3-A2 stand for one electrode, so a column that a row spells exactly is no other row's.
    unclaimed = ["" if label in names else label for label in contents.labels]
    unfitting_bad = []
    fitting = 0
    for row, located in zip(rows, locate_channels(names, unclaimed), strict=True):
        column = contents.labels.index(row["name"]) if row["name"] in contents.labels else located
        is_bad = row.get("status", "").lower() == "bad"
        if column is None:
            unfitting_bad += [row["name"]] * is_bad
            continue
        fitting += 1
        if row.get("type", "") not in _MISSING:
            contents.types[column] = row["type"].lower()
        if is_bad:
            contents.bad_columns.add(column)
    if not fitting:
        contents.warnings.append(
            f"No row of {table.name} fits a channel, so it is not used. It names {listing(names, 4)}, "
            f"and the recording has {listing(contents.labels, 4)}."
        )
    elif unfitting_bad:
        contents.warnings.append(f"{table.name} marks {listing(unfitting_bad)} as bad, but no channel is so named.")


def _apply_events(contents: Contents, table: Path, rate_hz: float, options: SourceOptions) -> None:
    """Merge the table's events with the file's own, or replace those by the column that ``--marker-column`` names."""
    rows = _read_table(table, "onset", contents.warnings)
    without_onset = sum(not isfinite(_seconds(row["onset"])) for row in rows)
    if without_onset:
        contents.warnings.append(f"{without_onset} row(s) of {table.name} have no onset, and are left out.")
    asked = _column_name(options.marker_column or "")
    has_asked_column = bool(asked and rows) and asked in rows[0]
    if unit := _other_unit_of_onsets(rows, len(contents.signal), rate_hz):
        # Those that happen to lie inside the signal would be cues at false times, so none is used.
        contents.warnings.append(
            f"The onsets in {table.name} lie outside the signal, but would fit as {unit}. None of them is used. "
            "BIDS needs seconds: convert its onsets and durations."
        )
        rows = []
    if has_asked_column:
        contents.events = _events(rows, asked, rate_hz)
        contents.has_chosen_cues = True
        return
    types = _types_told_by_value(rows, options)
    typed = [row for row in rows if _marker_in(row, "trial_type") not in types]
    valued = [row for row in rows if _marker_in(row, "trial_type") in types]
    from_table = merge_events(_events(typed, "trial_type", rate_hz), _events(typed, "value", rate_hz), options.names)
    if types:
        contents.warnings.append(
            f"In {table.name}, the rows of the trial_type {listing(types)} take markers from the column value; "
            "--marker-column chooses one column for all rows."
        )
        from_table += _events(valued, "value", rate_hz)
    if len(types) > 1:
        from_table += _events(valued, "trial_type", rate_hz)  # These types may themselves be the classes.
    if rows and not from_table:
        contents.warnings.append(f"{table.name} has no trial_type or value; --marker-column names another column.")
    if not asked:
        used = ("trial_type", "value") if types else ("trial_type",)
        contents.warnings += _unused_column_warnings(rows, used, table, options)
    contents.events = merge_events(from_table, contents.events, options.names)


def _other_unit_of_onsets(rows: list[Row], samples: int, rate_hz: float) -> str | None:
    """Return the unit in which the onsets would fit the signal, if most of them lie outside it as seconds."""
    onsets = [onset for row in rows if isfinite(onset := _seconds(row["onset"]))]
    duration_s = samples / rate_hz
    if not onsets or median(onsets) <= duration_s:
        return None
    lengths = {"milliseconds": 1000 * duration_s, "samples": samples}
    shares = {unit: max(onsets) / length for unit, length in lengths.items()}
    fitting = [unit for unit, share in shares.items() if _COVERED_SHARES[0] < share < _COVERED_SHARES[1]]
    return max(fitting, key=shares.__getitem__, default=None)


def _has_class(marker: str, options: SourceOptions) -> bool:
    return options.names(marker) or by_convention(marker) in CLASS_NAMES


def _marker_in(row: Row, column: str) -> str:
    """Return the marker in a row's cell, or "" if it has none."""
    text = row.get(column, "")
    return "" if text in _MISSING else normalise_marker(text)


def _types_told_by_value(rows: list[Row], options: SourceOptions) -> list[str]:
    """Return each trial type that has no class but several values, as "stimulus" may have 11 and 12."""
    values_of: dict[str, Counter[str]] = {}
    for row in rows:
        if (kind := _marker_in(row, "trial_type")) and (value := _marker_in(row, "value")):
            values_of.setdefault(kind, Counter())[value] += 1
    is_only_type = len(values_of) == 1
    return [
        kind
        for kind, values in values_of.items()
        if not _has_class(kind, options) and len(values) > 1 and (is_only_type or looks_like_cues("", values))
    ]


def _unused_column_warnings(rows: list[Row], used: Sequence[str], table: Path, options: SourceOptions) -> list[str]:
    """Return a warning for each column that looks like cues, unless it adds nothing to classes that are known."""
    markers = [_marker_in(row, "trial_type") or _marker_in(row, "value") for row in rows]
    knows_classes = any(_has_class(marker, options) for marker in markers)
    warnings = []
    for column in rows[0] if rows else ():
        cells = [_marker_in(row, column) for row in rows]
        counts = Counter(filter(None, cells))
        is_used = all(cell in ("", marker) or options.names(cell) for cell, marker in zip(cells, markers, strict=True))
        repeats_markers = len(set(zip(markers, cells, strict=True))) == len(set(markers))
        # Beside known classes, other columns mostly tell of blocks and responses.
        may_hold_classes = column == "value" or any(_has_class(cell, options) for cell in counts)
        adds_nothing = knows_classes and (repeats_markers or not may_hold_classes)
        if column in (*used, *_TIMING_COLUMNS) or is_used or adds_nothing:
            continue
        if looks_like_cues(column, counts):
            warnings.append(unused_column_warning(column, counts, f" of {table.name}"))
    return warnings


def _events(rows: list[Row], column: str, rate_hz: float) -> list[Event]:
    """Return an event for each row that has an onset, and a marker in this column."""
    events = []
    for row in rows:
        onset_s = _seconds(row["onset"])
        marker = _marker_in(row, column)
        if not marker or not isfinite(onset_s):
            continue
        duration_s = _seconds(row.get("duration", ""))
        samples = duration_s * rate_hz if duration_s > 0 else 0
        events.append(Event(onset_s * rate_hz, marker, samples))
    return events


def _seconds(cell: str) -> float:
    """Return the time in a cell, with either decimal mark, or NaN if it has none."""
    try:
        seconds = float(cell.replace(",", "."))
    except ValueError:
        return nan
    return seconds if abs(seconds) < _LONGEST_TIME_S else nan
