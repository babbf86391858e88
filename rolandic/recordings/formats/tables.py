"""Text tables: OpenBCI GUI, BrainFlow, muse-lsl, and any CSV or TSV with a row for each sample."""

import re
from pathlib import Path

import numpy as np

from rolandic.eeg.channels import electrode
from rolandic.eeg.sample_counters import is_counter_label, lost_by_counter
from rolandic.eeg.source_options import SourceOptions
from rolandic.eeg.units import common_unit
from rolandic.errors import RecordingError
from rolandic.recordings.contents import CODE_PAGE_WARNING, Contents
from rolandic.recordings.formats import brainflow, table_cues
from rolandic.recordings.formats.delimited_text import Sheet, survey, to_numbers
from rolandic.recordings.repair.row_order import sound_rows
from rolandic.recordings.repair.timestamps import Stamps, place_in_time
from rolandic.utils.arrays import Array, Indices
from rolandic.utils.limits import SLOWEST_EEG_HZ, check_source
from rolandic.utils.text import listing

_TIME = re.compile(r"(lsl|unix)?[\s_]*(t|times?|time[\s_]?stamps?|sec(ond)?s?)([\s_:(\[].*)?", re.IGNORECASE)
_DECLARED_RATE = re.compile(r"(?:sampl\w*[\s_]*(?:rate|freq\w*)\W*(?:eeg_)?|^Time:)(\d+(?:\.\d+)?)", re.I | re.M)
_OPENBCI_CHANNELS = re.compile(r"Number of channels\W*(\d{1,4})")
_BRACKETED = re.compile(r"[(\[]([^\d()\[\]][^()\[\]]{0,9})[)\]]$")


def read(path: Path, options: SourceOptions) -> Contents:
    sheet = survey(path)
    names, doubt = (sheet.header, None) if sheet.header else _implied_names(sheet)
    named = table_cues.marker_columns(sheet, names, options)
    times = [column for column, name in enumerate(names) if _TIME.fullmatch(name) and column not in named]
    rest = [column for column in range(sheet.width) if column not in (*named, *times)]
    rest = [column for column in rest if not table_cues.is_called_like_markers(names[column])]
    numeric = [column for column in rest if sheet.is_numeric(column) and not _is_padding(sheet, names, column)]
    # What is blank in the first rows may hold words later.
    wordy = [c for c in rest if not electrode(names[c]) and not (sheet.is_numeric(c) and sheet.is_filled(c))]
    trial = next((column for column in rest if table_cues.TRIAL.fullmatch(names[column])), None)

    signal, texts, warnings = _load(sheet, numeric, [*named, *times, *wordy, *([] if trial is None else [trial])])
    labels = [names[column] or ("unnamed" if sheet.header else "") for column in numeric]
    declared = _DECLARED_RATE.search("\n".join(sheet.preamble))
    rate_hz = float(declared[1]) if declared else None
    clock = min(times, key=lambda column: not sheet.is_numeric(column), default=None)
    times_s = _seconds(texts[clock], sheet) if clock is not None else _summed_steps_s(signal, labels)
    rows, times_s, mended = sound_rows(signal, times_s, rate_hz)
    if mended:
        signal = signal[rows]
        texts = {column: np.array(cells, object)[rows].tolist() for column, cells in texts.items()}

    units = [match[1] if (match := _BRACKETED.search(label)) else "" for label in labels]
    contents = Contents(signal, labels, rate_hz, common_unit(units), units=units, has_chosen_cues=True)
    contents.warnings = [*warnings, *mended, *filter(None, [doubt])]
    if unread := [names[column] for column in rest if electrode(names[column]) and column not in numeric]:
        contents.warnings.append(f"Left out because they do not hold plain numbers: {listing(unread)}.")
    cells = [{names[column] or str(column + 1): texts[column] for column in columns} for columns in (named, wordy)]
    cues = table_cues.choose_cues(cells[0], cells[1], options, contents.warnings)
    stamps = Stamps.of(times_s)
    numbers = None if trial is None else (names[trial], texts[trial])
    cuts = table_cues.add_cues(contents, cues, options, numbers, stamps.restarts.tolist() if stamps else [], times_s)
    lost = _counted_lost(signal, labels)
    if any(line.startswith("%OpenBCI") for line in sheet.preamble):
        _adopt_openbci(contents)
    if sheet.encoding == "cp1252" and not "".join([*labels, *(e.marker for e in contents.events)]).isascii():
        contents.warnings.append(CODE_PAGE_WARNING)
    place_in_time(contents, stamps, cuts=cuts, counted_lost=lost)
    return contents


def _counted_lost(signal: Array, labels: list[str]) -> Indices | None:
    counters = (signal[:, column] for column, label in enumerate(labels) if is_counter_label(label))
    return next((lost for lost in map(lost_by_counter, counters) if lost is not None), None)


def _summed_steps_s(signal: Array, labels: list[str]) -> Array:
    """Unicorn's recorder gives only the milliseconds since the row before."""
    return np.cumsum(signal[:, labels.index("DT")], dtype=float) / 1000 if "DT" in labels else np.empty(0)


def _is_padding(sheet: Sheet, names: list[str], column: int) -> bool:
    return not names[column] and not any(row[column] for row in sheet.preview)


def _implied_names(sheet: Sheet) -> tuple[list[str], str | None]:
    """Column names for the programs that write none, and a warning where they are a guess."""
    if count := _OPENBCI_CHANNELS.search(" ".join(sheet.preamble)):
        others = sheet.width - int(count[1]) - 2
        return ["index", *[""] * int(count[1]), *["aux"] * others, "timestamp"][: sheet.width], None
    preview = [to_numbers(column, sheet.has_decimal_commas) for column in zip(*sheet.preview, strict=True)]
    if known := brainflow.column_names([float(column[0]) for column in preview]):
        return known
    steps = np.diff(preview[0])
    is_clock = len(steps) > 10 and bool(((steps > 0) & (steps < 1 / SLOWEST_EEG_HZ)).all())
    return ["time" if is_clock else "", *[""] * (sheet.width - 1)], None


def _load(sheet: Sheet, numeric: list[int], textual: list[int]) -> tuple[Array, dict[int, list[str]], list[str]]:
    pieces: list[Array] = []
    texts: dict[int, list[str]] = {column: [] for column in textual}
    commas = sheet.has_decimal_commas
    width = sheet.width
    short = 0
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
        check_source(sheet.path.name, len(numeric), 1, sum(map(len, pieces)))
        for column, cells in texts.items():
            cells += [_with_point(cell) for cell in columns[column]] if commas else columns[column]
    warnings = [f"{short} row(s) are cut short and count as gaps."] if short else []
    return np.concatenate(pieces), texts, warnings


def _with_point(cell: str) -> str:
    return re.sub(r"^(\s*[+-]?[\d\s']*),(\d+(?:[eE][+-]?\d+)?\s*)$", r"\1.\2", cell)


def _adopt_openbci(contents: Contents) -> None:
    """Name the channels alike in every version of the GUI, which counts from 0 or not at all."""
    kept = [column for column, label in enumerate(contents.labels) if not label or "EXG" in label]
    contents.signal = contents.signal[:, kept]
    contents.labels = [""] * len(kept)
    contents.unit = "uV"
    contents.units = []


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
    times = np.asarray(np.interp(np.arange(len(times)), known, times[known]))
    steps = np.diff(times)
    if (steps == 1).all() and times.size > 2 and not re.search(r"\bms\b|_ms", " ".join(sheet.header or ())):
        return times[:0]  # a sample counter, which says nothing of the rate
    stride = min(100, len(steps))
    step = np.median(times[stride:] - times[:-stride]) / stride
    return times * next((unit for unit in (1, 1e-3, 1e-6, 1e-9) if step * unit <= 1 / SLOWEST_EEG_HZ), 1)
