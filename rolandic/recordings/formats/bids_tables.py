"""Reads the tables of channels and events that BIDS keeps beside a recording."""

import csv
import re
from math import isfinite, nan
from pathlib import Path

from rolandic.eeg.markers import normalise_marker
from rolandic.eeg.source_options import SourceOptions
from rolandic.errors import RecordingError
from rolandic.recordings.contents import CODE_PAGE_WARNING, Contents, Event
from rolandic.recordings.repair.cue_columns import with_lesser
from rolandic.utils.files import text_encoding

_ENTITY = re.compile(r"(?:^|_)([a-z]+)-([^_.]+)")
_DEEPEST = 4  # eeg, session, subject, root
_MISSING = ("", "n/a")

Row = dict[str, str]


def entities(path: Path) -> dict[str, str]:
    return dict(_ENTITY.findall(path.name))


def apply_tables(contents: Contents, path: Path, options: SourceOptions) -> None:
    """They overrule what the recording's own file says."""
    if table := _table_for(path, "channels"):
        _describe_channels(contents, _read_table(table, "name", contents.warnings))
    if (table := _table_for(path, "events")) and (rate_hz := contents.rate_hz):
        rows = _read_table(table, "onset", contents.warnings)
        chosen = [column for column in next(iter(rows), ()) if column == _column_name(options.marker_column or "\0")]
        if lacking := sum(not isfinite(_seconds(row["onset"])) for row in rows):
            contents.warnings.append(f"{lacking} row(s) of {table.name} have no onset, and are left out.")
        events, values = (_events(rows, column, rate_hz) for column in ((*chosen, "trial_type")[0], "value"))
        if rows and not events + values:
            contents.warnings.append(f"{table.name} has no trial_type or value; --marker-column names another column.")
        if chosen:
            contents.events = events
            contents.has_chosen_cues = True
            return
        if len({event.marker for event in events}) == 1 < len({event.marker for event in values}):
            events, values = values, events
        for lesser in (values, contents.events):
            events = with_lesser(events, lesser, options.names)
        contents.events = events


def _table_for(path: Path, kind: str) -> Path | None:
    """The nearest whose name is part of the recording's: BIDS lets many share a table further up."""
    own = entities(path).items()
    if not path.stem.endswith("_eeg"):
        return None
    for folder in path.absolute().parents[:_DEEPEST]:
        if fitting := [each for each in folder.glob(f"*{kind}.tsv") if own and entities(each).items() <= own]:
            return max(fitting, key=lambda each: len(each.name))
        if (folder / "dataset_description.json").exists() or not re.match(r"eeg$|ses-|sub-", folder.name):
            break
    return None


def _read_table(path: Path, needed: str, warnings: list[str]) -> list[Row]:
    content = path.read_bytes()
    encoding = text_encoding(content)
    warnings += [f"{path.name}: {CODE_PAGE_WARNING}"] if encoding == "cp1252" else []
    lines = re.split(r"\r\n|\r|\n", content.decode(encoding, "replace"))
    start = next((at for at, line in enumerate(lines) if re.search(rf"\b{needed}\b", line.lower())), 0)
    delimiter = next((each for each in "\t;," if each in lines[start]), "\t")
    # A line at a time, so that a stray quote cannot swallow the rest.
    rows = ([cell.strip() for cell in next(csv.reader([line], delimiter=delimiter), [])] for line in lines[start:])
    header = list(map(_column_name, next(rows)))
    if needed not in header:
        raise RecordingError(f"{path} has no column {needed}.", "BIDS needs it, with tabs between the columns.")
    return [dict(zip(header, row + [""] * len(header), strict=False)) for row in rows if any(row)]


def _column_name(text: str) -> str:
    return re.sub(r"[\s-]", "_", text.lower())


def _describe_channels(contents: Contents, rows: list[Row]) -> None:
    described = {row["name"]: row for row in rows}
    contents.types = list(contents.types) or [""] * len(contents.labels)
    for column, label in enumerate(contents.labels):
        row = described.get(label, {})
        if row.get("type", "") not in _MISSING:
            contents.types[column] = row["type"].lower()
        if row.get("status", "").lower() == "bad":
            contents.bad_columns.add(column)


def _events(rows: list[Row], column: str, rate_hz: float) -> list[Event]:
    timed = ((_seconds(row["onset"]), row.get(column, ""), _seconds(row.get("duration", ""))) for row in rows)
    return [
        Event(onset_s * rate_hz, normalise_marker(text), duration_s * rate_hz if duration_s > 0 else 0)
        for onset_s, text, duration_s in timed
        if text not in _MISSING and isfinite(onset_s)
    ]


def _seconds(cell: str) -> float:
    try:
        seconds = float(cell.replace(",", "."))
    except ValueError:
        return nan
    return seconds if abs(seconds) < 1e9 else nan
