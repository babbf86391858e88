"""Text tables: OpenBCI GUI, BrainFlow, muse-lsl, and any CSV or TSV with a row for each sample."""

import re
from pathlib import Path

import numpy as np

from rolandic.arrays import Array
from rolandic.channels import electrode
from rolandic.errors import RecordingError
from rolandic.limits import SLOWEST_EEG_HZ
from rolandic.recordings.contents import Contents, events_in_column
from rolandic.recordings.formats.cells import Sheet, survey, to_numbers
from rolandic.recordings.stamps import apply_stamps
from rolandic.text import listing
from rolandic.units import common_unit

_TIME = re.compile(r"(lsl|unix)?[\s_]*(t|times?|time[\s_]?stamps?|sec(ond)?s?)([\s_:(\[].*)?", re.IGNORECASE)
_MARKER = re.compile(
    r"(markers?|events?|trig(ger)?s?|stim(ulus)?|labels?|class|cues?|annotations?)"
    r"[\s_]*(\d+|channel|id|code|value|type|name)?|sti ?014",
    re.IGNORECASE,
)
_DECLARED_RATE = re.compile(r"sampl\w*[\s_]*(?:rate|freq\w*)\W*(\d+(?:\.\d+)?)", re.IGNORECASE)
_OPENBCI_CHANNELS = re.compile(r"Number of channels\W*(\d+)")
_UNIX_TIMES_S = (1e9, 4e9)
# BrainFlow writes no header. Its columns → how many after the counter are EEG:
# Cyton, Cyton with Daisy, Ganglion, Knight, and two layouts of the Muse.
_BRAINFLOW_EEG = {24: 8, 32: 16, 15: 4, 13: 8, 8: 4, 7: 4}
_UNICORN = [*[""] * 8, *["aux"] * 9, "timestamp", "marker"]  # its counter does not come first


def read(path: Path) -> Contents:
    sheet = survey(path)
    names = sheet.header or _implied_names(sheet)
    marker_columns = [column for column, name in enumerate(names) if _MARKER.fullmatch(name)]
    numeric = [column for column in range(sheet.width) if column not in marker_columns and sheet.is_numeric(column)]
    times = [column for column, name in enumerate(names) if _TIME.fullmatch(name)]
    time_column = min(times, key=lambda column: column not in numeric, default=None)
    numeric = [column for column in numeric if column not in times and not _is_padding(sheet, names, column)]

    signal, texts, warnings = _load(sheet, numeric, [*marker_columns, *times])
    labels = [names[column] or ("unnamed" if sheet.header else "") for column in numeric]
    declared = _DECLARED_RATE.search(" ".join(sheet.preamble))
    units = [match[1] for label in labels if (match := re.search(r"[(\[](\w+)[)\]]$", label))]
    contents = Contents(signal, labels, float(declared[1]) if declared else None, common_unit(units))
    contents.warnings = warnings
    if any(line.startswith("%OpenBCI") for line in sheet.preamble):
        _adopt_openbci(contents)
    for column in marker_columns:
        contents.events += events_in_column(texts[column])
    if wordy := [names[c] for c in range(sheet.width) if electrode(names[c]) and not sheet.is_numeric(c)]:
        contents.warnings.append(f"Left out because they do not hold plain numbers: {listing(wordy)}.")
    if sheet.encoding == "cp1252" and not "".join([*labels, *(e.marker for e in contents.events)]).isascii():
        contents.warnings.append(
            "The text is not UTF-8, and is read as Windows-1252; if names look wrong, save as UTF-8."
        )
    if time_column is not None:
        apply_stamps(contents, _seconds(texts[time_column], sheet), [])
    return contents


def _is_padding(sheet: Sheet, names: list[str], column: int) -> bool:
    return not names[column] and not any(row[column] for row in sheet.preview)


def _implied_names(sheet: Sheet) -> list[str]:
    """Column names for the programs that write none."""
    if count := _OPENBCI_CHANNELS.search(" ".join(sheet.preamble)):
        others = sheet.width - int(count[1]) - 2
        return ["index", *[""] * int(count[1]), *["aux"] * others, "timestamp"][: sheet.width]
    preview = [to_numbers(column, sheet.has_decimal_commas) for column in zip(*sheet.preview, strict=True)]
    if sheet.width > 3 and _UNIX_TIMES_S[0] < preview[-2][0] < _UNIX_TIMES_S[1]:
        if sheet.width == len(_UNICORN):
            return list(_UNICORN)
        eeg = _BRAINFLOW_EEG.get(sheet.width, sheet.width - 3)
        return ["index", *[""] * eeg, *["aux"] * (sheet.width - eeg - 3), "timestamp", "marker"]
    steps = np.diff(preview[0])
    is_clock = len(steps) > 10 and bool(((steps > 0) & (steps < 1 / SLOWEST_EEG_HZ)).all())
    return ["time" if is_clock else "", *[""] * (sheet.width - 1)]


def _load(sheet: Sheet, numeric: list[int], textual: list[int]) -> tuple[Array, dict[int, list[str]], list[str]]:
    pieces: list[Array] = []
    texts: dict[int, list[str]] = {column: [] for column in textual}
    commas, width, short = sheet.has_decimal_commas, sheet.width, 0
    needed = max(numeric, default=0) + 1
    for batch in sheet.batches():
        if len(batch[-1]) < needed and len(batch) > 1 and len(batch[-2]) >= needed:
            batch[-1][-1] = ""  # cut in the middle of a number, perhaps
        short += sum(len(row) < needed for row in batch)
        if long := next((row for row in batch if any(map(str.strip, row[width:]))), None):
            raise RecordingError(
                f"{sheet.path} has a row of {len(long)} values among rows of {width}; it begins {long[0]!r}.",
                "Mend or delete that row.",
            )
        rows = (row if len(row) == width else (row + [""] * width)[:width] for row in batch)
        columns = list(zip(*rows, strict=True))
        piece = np.empty((len(batch), len(numeric)), np.float32)
        with np.errstate(over="ignore"):
            for position, column in enumerate(numeric):
                piece[:, position] = to_numbers(columns[column], commas)
        pieces.append(piece)
        for column, cells in texts.items():
            cells += [_with_point(cell) for cell in columns[column]] if commas else columns[column]
    warnings = [f"{short} row(s) are cut short and count as gaps."] if short else []
    return np.concatenate(pieces), texts, warnings


def _with_point(cell: str) -> str:
    return re.sub(r"^(\s*[+-]?[\d\s']*),(\d+(?:[eE][+-]?\d+)?\s*)$", r"\1.\2", cell)


def _adopt_openbci(contents: Contents) -> None:
    """Name the channels alike in every version of the GUI, which counts from 0 or not at all."""
    kept = [column for column, label in enumerate(contents.labels) if not label or "EXG" in label]
    contents.signal, contents.labels, contents.unit = contents.signal[:, kept], [""] * len(kept), "uV"


def _seconds(cells: list[str], sheet: Sheet) -> Array:
    """A time column in seconds, whether it holds seconds, milliseconds, microseconds or dates."""
    times = to_numbers(cells, decimal_commas=False)
    if np.isnan(times).all():
        try:
            dates = np.array([cell.strip().rstrip("Z") for cell in cells], "datetime64[us]")
        except ValueError:
            return times
        times = (dates - dates[0]) / np.timedelta64(1, "s")
    known = np.flatnonzero(np.isfinite(times))
    if len(known) < 2:
        return times
    times = np.asarray(np.interp(np.arange(len(times)), known, times[known] - times[known[0]]))
    steps = np.diff(times)
    if (steps == 1).all() and times.size > 2 and not re.search(r"\bms\b|_ms", " ".join(sheet.header or ())):
        return times[:0]  # a sample counter, which says nothing of the rate
    stride = min(100, len(steps))
    step = np.median(times[stride:] - times[:-stride]) / stride
    return times * next((unit for unit in (1, 1e-3, 1e-6, 1e-9) if step * unit <= 1 / SLOWEST_EEG_HZ), 1)
