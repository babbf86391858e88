"""Applies the tables of channels and events that BIDS keeps beside a recording of any format.

A BIDS name is a list of *entities* and a suffix, as in ``sub-01_task-mi_eeg.edf``. The recording's
``..._channels.tsv`` gives each channel's type and status. Its ``..._events.tsv`` gives each event's ``onset`` and
``duration`` in seconds, a ``trial_type`` and a ``value``. The traps:

- A table may lie in a folder further up, with fewer entities in its name, and apply to many recordings.
- Tables that were edited in a spreadsheet have other encodings, delimiters and decimal marks, or stray quotes.
- The class may be in ``trial_type`` or in ``value``, and the recording's own markers may repeat either.
"""

import csv
import re
from math import isfinite, nan
from pathlib import Path

from rolandic.eeg.markers import normalise_marker
from rolandic.eeg.source_options import SourceOptions
from rolandic.errors import RecordingError
from rolandic.recordings.contents import CODE_PAGE_WARNING, Contents, Event
from rolandic.recordings.repair.cue_columns import merge_events
from rolandic.utils.files import text_encoding

_ENTITY = re.compile(r"(?:^|_)([a-z]+)-([^_.]+)")
# A table may lie in the folder "eeg", the session's, the subject's or the dataset's root.
_FOLDER_LEVELS = 4
_FOLDER_BELOW_ROOT = re.compile(r"eeg$|ses-|sub-")
_MISSING = ("", "n/a")
# A longer onset or duration is damage.
_LONGEST_TIME_S = 1e9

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
        fitting = [table for table in folder.glob(f"*{kind}.tsv") if entities(table).items() <= own]
        if fitting:
            return max(fitting, key=lambda table: len(table.name))
        is_root = (folder / "dataset_description.json").exists() or not _FOLDER_BELOW_ROOT.match(folder.name)
        if is_root:
            break
    return None


def _read_table(path: Path, needed: str, warnings: list[str]) -> list[Row]:
    """Return a table's rows. Its header is the first line that mentions the ``needed`` column."""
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
    row_of = {row["name"]: row for row in _read_table(table, "name", contents.warnings)}
    contents.types = list(contents.types) or [""] * len(contents.labels)
    for column, label in enumerate(contents.labels):
        row = row_of.get(label, {})
        if row.get("type", "") not in _MISSING:
            contents.types[column] = row["type"].lower()
        if row.get("status", "").lower() == "bad":
            contents.bad_columns.add(column)


def _apply_events(contents: Contents, table: Path, rate_hz: float, options: SourceOptions) -> None:
    """Merge the table's events with the file's own, or replace those by the column that ``--marker-column`` names."""
    rows = _read_table(table, "onset", contents.warnings)
    without_onset = sum(not isfinite(_seconds(row["onset"])) for row in rows)
    if without_onset:
        contents.warnings.append(f"{without_onset} row(s) of {table.name} have no onset, and are left out.")
    asked = _column_name(options.marker_column or "")
    has_asked_column = bool(asked and rows) and asked in rows[0]
    primary = _events(rows, asked if has_asked_column else "trial_type", rate_hz)
    secondary = _events(rows, "value", rate_hz)
    if rows and not primary and not secondary:
        contents.warnings.append(f"{table.name} has no trial_type or value; --marker-column names another column.")
    if has_asked_column:
        contents.events = primary
        contents.has_chosen_cues = True
        return
    # If all trials have one type but their values differ, the class is in the value.
    if len({event.marker for event in primary}) == 1 and len({event.marker for event in secondary}) > 1:
        primary, secondary = secondary, primary
    from_table = merge_events(primary, secondary, options.names)
    contents.events = merge_events(from_table, contents.events, options.names)


def _events(rows: list[Row], column: str, rate_hz: float) -> list[Event]:
    """Return an event for each row that has an onset, and a marker in this column."""
    events = []
    for row in rows:
        onset_s = _seconds(row["onset"])
        text = row.get(column, "")
        if text in _MISSING or not isfinite(onset_s):
            continue
        duration_s = _seconds(row.get("duration", ""))
        samples = duration_s * rate_hz if duration_s > 0 else 0
        events.append(Event(onset_s * rate_hz, normalise_marker(text), samples))
    return events


def _seconds(cell: str) -> float:
    """Return the time in a cell, with either decimal mark, or NaN if it has none."""
    try:
        seconds = float(cell.replace(",", "."))
    except ValueError:
        return nan
    return seconds if abs(seconds) < _LONGEST_TIME_S else nan
