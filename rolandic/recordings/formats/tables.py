"""Reads text tables with a row for each sample: OpenBCI GUI, BrainFlow, muse-lsl, and any other CSV or TSV.

There is no standard, so what each column holds is inferred from its name and its first rows. `delimited_text` splits
the text into cells, and `table_cues` finds the cues. The traps that are handled here:

- BrainFlow and older versions of the OpenBCI GUI write no header.
- The rate may be declared in a line above the table, or not at all.
- The time column may hold seconds, smaller units, dates, or only a count of samples. Unicorn's recorder has only
  the time since the previous row.
- Rows may be cut short, repeated, out of order or lost, and a row may hold an event and no sample.
- A unit may be given in brackets after a column's name.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rolandic.eeg.channels import electrode
from rolandic.eeg.column_kinds import Kind, kind_of
from rolandic.eeg.sample_counters import is_counter_label, lost_by_counter
from rolandic.eeg.source_options import SourceOptions
from rolandic.eeg.units import common_unit
from rolandic.errors import RecordingError
from rolandic.recordings.contents import CODE_PAGE_WARNING, Contents
from rolandic.recordings.formats import brainflow, table_cues
from rolandic.recordings.formats.delimited_text import Sheet, padded, survey, to_numbers
from rolandic.recordings.repair.cue_columns import CueColumn
from rolandic.recordings.repair.missed_cues import as_cue_column, unused_columns_warnings
from rolandic.recordings.repair.placing import place_in_time
from rolandic.recordings.repair.row_order import sound_rows
from rolandic.recordings.repair.timestamps import Timestamps
from rolandic.utils.arrays import Array, Indices
from rolandic.utils.limits import SLOWEST_EEG_HZ, check_source
from rolandic.utils.text import listing

# Such as "t", "Time (ms)" or "lsl_timestamp".
_TIME_NAME = re.compile(r"(lsl|unix)?[\s_]*(t|times?|time[\s_]?stamps?|sec(ond)?s?)([\s_:(\[].*)?", re.IGNORECASE)
# Such as OpenBCI's "Sample Rate = 250", EmotivPRO's "sampling rate:eeg_128" or OpenViBE's "Time:160Hz".
_DECLARED_RATE = re.compile(r"(?:sampl\w*[\s_]*(?:rate|freq\w*)\W*(?:eeg_)?|^Time:)(\d+(?:\.\d+)?)", re.I | re.M)
_OPENBCI_CHANNELS = re.compile(r"Number of channels\W*(\d{1,4})")
# The unit at the end of "C3 (uV)" or "C3 [mV]".
_UNIT_IN_NAME = re.compile(r"[(\[]([^\d()\[\]][^()\[\]]{0,9})[)\]]$")
_RAW = re.compile(r"^raw[\s_-]+|[\s_-]+raw$", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"^(\s*[+-]?[\d\s']*),(\d+(?:[eE][+-]?\d+)?\s*)$")
# An unnamed first column is taken for the time only if it rises in more than this many steps.
_FEWEST_CLOCK_STEPS = 10
# The step of a time column is measured over this many rows, because timestamps may come in bursts.
_STRIDE_ROWS = 100
# For longer bursts, it is also measured over one in this many parts of the table. Pauses lengthen that step, so it
# counts only beyond this factor.
_FAR_STRIDES = 8
_MOST_PAUSING = 10
# A column with more distinct cells than this is not looked at for cues.
_MOST_CUE_SPELLINGS = 100


@dataclass(frozen=True)
class _Columns:
    """What each column of a table is used for, by its index. A column may have several uses."""

    markers: list[int]
    times: list[int]
    #: These become the signal, and may include counters and sensors.
    numeric: list[int]
    #: These may hold words, and so cues.
    words: list[int]
    #: These have the name of an electrode, but do not hold numbers.
    unreadable: list[int]
    trial_numbers: int | None

    @property
    def textual(self) -> list[int]:
        """The columns whose cells are needed as text."""
        columns = [*self.markers, *self.times, *self.words]
        if self.trial_numbers is not None:
            columns.append(self.trial_numbers)
        return columns


def read(path: Path, options: SourceOptions) -> Contents:
    """Read a table, with its rows repaired and its cues placed."""
    sheet = survey(path)
    if sheet.header and options.marker_column == str(sheet.width + 1):
        sheet = sheet.widened()
    if sheet.header:
        names = sheet.header
        names_warning = None
    else:
        names, names_warning = _implied_names(sheet)
    columns = _sort_columns(sheet, names, options)
    signal, texts, warnings = _load(sheet, columns.numeric, columns.textual)
    # A blank label stands for an electrode without a name. A column that a header leaves unnamed is not one.
    blank_label = "unnamed" if sheet.header else ""
    labels = [names[column] or blank_label for column in columns.numeric]
    labels = [_without_raw(label, labels, options) for label in labels]

    # Drop the rows that hold only an event and the repeated ones, and sort the rest.
    rate_hz = _declared_rate_hz(sheet)
    if columns.times:
        numeric_times = [column for column in columns.times if sheet.is_numeric(column)]
        time_column = (numeric_times or columns.times)[0]
        times_s = _in_seconds(texts[time_column], sheet)
    else:
        times_s = _unicorn_times_s(signal, labels)
    is_electrode = np.array([kind_of(label).is_electrode for label in labels], bool)
    has_eeg = np.any(~np.isnan(signal) & is_electrode, axis=1)
    cue_cells = [texts[column] for column in (*columns.markers, *columns.words)]
    is_sample = table_cues.move_events_to_samples(has_eeg, times_s, cue_cells)
    if not is_sample.all():
        signal, texts = _keeping(np.flatnonzero(is_sample), signal, texts)
        times_s = times_s[is_sample] if len(times_s) else times_s
    rows, times_s, row_warnings = sound_rows(signal, times_s, rate_hz)
    if row_warnings:
        signal, texts = _keeping(rows, signal, texts)

    warnings += row_warnings
    if names_warning:
        warnings.append(names_warning)
    if columns.unreadable:
        unreadable = listing([names[column] for column in columns.unreadable])
        warnings.append(f"Left out because they do not hold plain numbers: {unreadable}.")
    units = [_unit_in(label) for label in labels]
    contents = Contents(
        signal, labels, rate_hz, common_unit(units), warnings=warnings, units=units, has_chosen_cues=True
    )

    # Find the cues. A column without a name is called by its number, as in --marker-column.
    marker_cells = {names[column] or str(column + 1): texts[column] for column in columns.markers}
    word_cells = {names[column] or str(column + 1): texts[column] for column in columns.words}
    cue_columns = table_cues.choose_cues(marker_cells, word_cells, options, contents.warnings)
    for column in cue_columns.values():
        contents.warnings += column.warnings()
    if not options.marker_column:
        contents.warnings += unused_columns_warnings(_unused_columns(names, columns, signal, texts, cue_columns))
    stamps = Timestamps.of(times_s)
    restarts = stamps.restarts.tolist() if stamps else []
    trial_numbers = None
    if columns.trial_numbers is not None:
        trial_numbers = table_cues.TrialNumbers(names[columns.trial_numbers], texts[columns.trial_numbers])
    trial_starts = table_cues.add_cues(contents, list(cue_columns.values()), options, trial_numbers, restarts, times_s)

    counted_lost = _counted_lost(signal, labels)
    if any(line.startswith("%OpenBCI") for line in sheet.preamble):
        _keep_openbci_electrodes(contents)
    shown_texts = [*labels, *(event.marker for event in contents.events)]
    if sheet.encoding == "cp1252" and not all(text.isascii() for text in shown_texts):
        contents.warnings.append(CODE_PAGE_WARNING)
    place_in_time(contents, stamps, options.rate_hz, trial_starts=trial_starts, counted_lost=counted_lost)
    return contents


def _keeping(rows: Indices | slice, signal: Array, texts: dict[int, list[str]]) -> tuple[Array, dict[int, list[str]]]:
    return signal[rows], {column: np.array(cells, object)[rows].tolist() for column, cells in texts.items()}


def _without_raw(label: str, labels: list[str], options: SourceOptions) -> str:
    """Return Mind Monitor's ``RAW_TP9`` as ``TP9``, unless that is there too or the label is asked for as it is."""
    name = electrode(_RAW.sub("", label))
    is_asked_for = label in (*options.channels, *options.model_channels)
    if not name or not _RAW.search(label) or is_asked_for or name in map(electrode, labels):
        return label
    return name


def _unused_columns(
    names: list[str], columns: _Columns, signal: Array, texts: dict[int, list[str]], used: Collection[str]
) -> dict[str, CueColumn | None]:
    """Return by name each column that gives no cues, as a `CueColumn`, or as None if it cannot be one."""
    unused: dict[str, CueColumn | None] = {}
    for column in sorted({*columns.markers, *columns.words, *columns.numeric} - {columns.trial_numbers}):
        name = names[column] or str(column + 1)
        is_trigger_channel = column in columns.numeric and kind_of(name) is Kind.TRIGGER
        if name in used or is_trigger_channel:
            continue
        if column not in texts:
            unused[name] = as_cue_column(name, signal[:, columns.numeric.index(column)])
        elif len(set(texts[column])) <= _MOST_CUE_SPELLINGS:
            unused[name] = CueColumn.of_cells(texts[column])
    return unused


def _implied_names(sheet: Sheet) -> tuple[list[str], str | None]:
    """Return the names of the columns of a table without a header, and a warning if they are a guess."""
    if match := _OPENBCI_CHANNELS.search(" ".join(sheet.preamble)):
        electrodes = int(match[1])
        sensors = sheet.width - electrodes - 2
        names = ["index"] + [""] * electrodes + ["aux"] * sensors + ["timestamp"]
        return names[: sheet.width], None
    decimal_commas = sheet.has_decimal_commas
    preview = [to_numbers(cells, decimal_commas) for cells in zip(*sheet.preview, strict=True)]
    if known := brainflow.column_names([float(values[0]) for values in preview]):
        return known
    names = [""] * sheet.width
    steps = np.diff(preview[0])
    if len(steps) > _FEWEST_CLOCK_STEPS and ((steps > 0) & (steps < 1 / SLOWEST_EEG_HZ)).all():
        names[0] = "time"
    return names, None


def _sort_columns(sheet: Sheet, names: list[str], options: SourceOptions) -> _Columns:
    """Decide what each column is used for, by its name and its first rows."""
    markers = table_cues.marker_columns(sheet, names, options)
    times = [column for column, name in enumerate(names) if _TIME_NAME.fullmatch(name) and column not in markers]
    numeric = []
    words = []
    unreadable = []
    trial_numbers = None
    for column in range(sheet.width):
        name = names[column]
        # A marker column that --marker-column passed over is not signal either.
        if column in markers or column in times or table_cues.is_marker_name(name):
            continue
        is_numeric = sheet.is_numeric(column)
        is_padding = not name and not any(row[column] for row in sheet.preview)
        if is_numeric and not is_padding:
            numeric.append(column)
        elif electrode(name):
            unreadable.append(column)
        # A column that is blank in the first rows may hold words later.
        if not electrode(name) and not (is_numeric and sheet.is_filled(column)):
            words.append(column)
        if trial_numbers is None and table_cues.is_trial_name(name):
            trial_numbers = column
    return _Columns(markers, times, numeric, words, unreadable, trial_numbers)


def _load(sheet: Sheet, numeric: list[int], textual: list[int]) -> tuple[Array, dict[int, list[str]], list[str]]:
    """Read every row. Return the ``numeric`` columns as an array, the cells of the ``textual`` ones, and warnings."""
    pieces: list[Array] = []
    texts: dict[int, list[str]] = {column: [] for column in textual}
    decimal_commas = sheet.has_decimal_commas
    width = sheet.width
    # A row may end before a column that the header leaves without a name, since that is no electrode.
    needed_width = max((column for column in numeric if not sheet.header or sheet.header[column]), default=0) + 1
    short_rows = 0
    for batch in sheet.batches():
        # A last row that alone is short may have been cut in the middle of a number.
        if len(batch) > 1 and len(batch[-1]) < needed_width <= len(batch[-2]):
            batch[-1][-1] = ""
        short_rows += sum(len(row) < needed_width for row in batch)
        _refuse_long_rows(batch, sheet)
        rows = (row if len(row) == width else padded(row, width) for row in batch)
        cells = list(zip(*rows, strict=True))
        piece = np.empty((len(batch), len(numeric)), np.float32)
        with np.errstate(over="ignore"):
            for position, column in enumerate(numeric):
                piece[:, position] = to_numbers(cells[column], decimal_commas)
        pieces.append(piece)
        check_source(sheet.path.name, len(numeric), 1, sum(map(len, pieces)))
        for column, collected in texts.items():
            collected.extend(map(_with_decimal_point, cells[column]) if decimal_commas else cells[column])
    warnings = [f"{short_rows} row(s) are cut short and count as gaps."] if short_rows else []
    return np.concatenate(pieces), texts, warnings


def _refuse_long_rows(rows: list[list[str]], sheet: Sheet) -> None:
    """Raise an error if a row has values beyond the table's width, since its columns would be shifted."""
    for row in rows:
        if any(map(str.strip, row[sheet.width :])):
            remedy = "Mend or delete that row."
            if sheet.header and len(row) == sheet.width + 1:
                remedy += f" If its last value is a cue in a column without a title, give --marker-column {len(row)}"
            raise RecordingError(
                f"{sheet.path} has a row of {len(row)} values among rows of {sheet.width}; it begins {row[0]!r}.",
                remedy,
            )


def _with_decimal_point(cell: str) -> str:
    """Return a number with a point in place of its decimal comma, and any other text as it is."""
    return _DECIMAL_COMMA.sub(r"\1.\2", cell)


def _declared_rate_hz(sheet: Sheet) -> float | None:
    match = _DECLARED_RATE.search("\n".join(sheet.preamble))
    return float(match[1]) if match else None


def _unit_in(label: str) -> str:
    match = _UNIT_IN_NAME.search(label)
    return match[1] if match else ""


def _in_seconds(cells: list[str], sheet: Sheet) -> Array:
    """Return a time column in seconds, whether it holds seconds, a smaller unit or dates.

    The result is empty if the column only counts samples, which says nothing of the rate.
    """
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

    # Steps of 1 are a count of samples, unless the header says that they are milliseconds.
    steps = np.diff(times)
    mentions_milliseconds = re.search(r"\bms\b|_ms", " ".join(sheet.header or ()))
    if (steps == 1).all() and times.size > 2 and not mentions_milliseconds:
        return times[:0]

    # The unit is the largest that gives a rate high enough for EEG.
    near_step = _median_step(times, min(_STRIDE_ROWS, len(steps)))
    far_step = _median_step(times, max(1, len(steps) // _FAR_STRIDES))
    step = max(near_step, far_step / _MOST_PAUSING)
    for unit_s in (1, 1e-3, 1e-6, 1e-9):
        if step * unit_s <= 1 / SLOWEST_EEG_HZ:
            return times * unit_s
    return times


def _median_step(times: Array, stride: int) -> float:
    return float(np.median(times[stride:] - times[:-stride])) / stride


def _unicorn_times_s(signal: Array, labels: list[str]) -> Array:
    """Return times from Unicorn's column DT, the milliseconds since the previous row. Without it they are empty."""
    if "DT" not in labels:
        return np.empty(0)
    times_s: Array = np.cumsum(signal[:, labels.index("DT")], dtype=float) / 1000
    return times_s


def _counted_lost(signal: Array, labels: list[str]) -> Indices | None:
    """Return how many samples are missing after each row, by the first column that is a sample counter."""
    for column, label in enumerate(labels):
        if is_counter_label(label):
            lost = lost_by_counter(signal[:, column])
            if lost is not None:
                return lost
    return None


def _keep_openbci_electrodes(contents: Contents) -> None:
    """Keep only the electrodes of an OpenBCI GUI table, without names, so that every version gives the same ones.

    Newer versions call them "EXG Channel 0" and on, and older ones write no names.
    """
    kept = [column for column, label in enumerate(contents.labels) if not label or "EXG" in label]
    contents.signal = contents.signal[:, kept]
    contents.labels = [""] * len(kept)
    contents.unit = "uV"
    contents.units = []
