"""BIDS: the tables beside a recording, and the recordings in a folder."""

import csv
import re
from collections.abc import Collection
from math import isfinite, nan
from pathlib import Path

from rolandic.errors import RecordingError, SettingsError
from rolandic.files import text_encoding
from rolandic.markers import normalise_marker
from rolandic.recordings.contents import CODE_PAGE_WARNING, Contents, Event
from rolandic.recordings.cue_columns import with_lesser
from rolandic.source import SourceOptions
from rolandic.text import listing, split_commas

_SUFFIXES = (".edf", ".bdf", ".vhdr", ".set", ".fif", ".gdf", ".xdf")
_ENTITY = re.compile(r"(?:^|_)([a-z]+)-([^_.]+)")
_DEEPEST = 4  # eeg, session, subject, root
_MISSING = ("", "n/a")
_OPTIONS = {"sub": "--subjects", "ses": "--sessions", "task": "--task", "run": "--runs"}

Row = dict[str, str]


def entities(path: Path) -> dict[str, str]:
    return dict(_ENTITY.findall(path.name))


def recordings_in(folder: Path) -> list[Path]:
    patterns = ("sub-*/eeg", "sub-*/ses-*/eeg", "ses-*/eeg", "eeg", ".")
    found = [path for each in patterns for path in folder.glob(f"{each}/sub-*_eeg.*") if path.suffix in _SUFFIXES]
    if not found:
        raise RecordingError(
            f"{folder} is a folder, and holds no EEG in the layout of BIDS.", "Give the recordings' files themselves."
        )
    return sorted(found, key=lambda path: re.sub(r"\d+", lambda number: number[0].zfill(9), path.name))


def choose(paths: list[Path], entity: str, asked: str | None) -> list[Path]:
    """Those whose subject, session, task or run is among the ones asked for."""
    labels = [entities(path).get(entity, "") for path in paths]
    wanted = choose_labels(dict.fromkeys(filter(None, labels)), asked, _OPTIONS[entity], f"{entity}-")
    return [path for path, label in zip(paths, labels, strict=True) if label in wanted or not (label or asked)]


def choose_labels(labels: Collection[str], asked: str | None, option: str, prefix: str = "") -> list[str]:
    """``asked`` lists labels, or numbers and ranges that stand for labels such as 01 and S001."""
    if asked in (None, "all", "local"):
        return list(labels)
    numbers = {label: int(match[0]) for label in labels if (match := re.search(r"\d{1,9}", label))}
    chosen: list[str] = []
    for part in split_commas(asked) or ("",):
        found = [label for label in labels if label == part.removeprefix(prefix)]
        if not found and (span := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", part)):
            found = [label for label, number in numbers.items() if int(span[1]) <= number <= int(span[2] or span[1])]
        if not found:
            raise SettingsError(f"{option} cannot use {part!r}.", f"Choose among these: {listing(labels)}.")
        chosen += found
    return list(dict.fromkeys(chosen))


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
            contents.events, contents.has_chosen_cues = events, True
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
