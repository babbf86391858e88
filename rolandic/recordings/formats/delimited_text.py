"""Splits delimited text into cells, however a program or a spreadsheet saved it.

`survey` guesses the encoding, the delimiter and the header from the first lines, and `Sheet.batches` then reads
the rows. The traps:

- The text may be UTF-8, UTF-16 or Windows-1252, with any line ends.
- Titles, comments, empty rows and Excel's ``sep=;`` line may come before the header, or there may be no header.
- Numbers may have decimal commas, spaces or apostrophes between thousands, and a typographic minus sign.
- A table that was saved with a row for each channel has enormous lines, and is refused before it is parsed.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from rolandic.errors import RecordingError
from rolandic.utils.arrays import Array
from rolandic.utils.files import text_encoding
from rolandic.utils.limits import MAX_CHANNELS, check_source

_ENCODING_PROBE_BYTES = 2**16
_PREVIEW_LINES = 300
_PREVIEW_CHARACTERS = 300_000
_LONGEST_LINE = 100 * MAX_CHANNELS
_BATCH_CELLS = 500_000
# In order of preference. The comma and the space come last, because they also occur within numbers.
_DELIMITERS = "\t;|, "
_NUMBER = re.compile(r"[+\-−]?(\d[\d.,' \xa0\u202f]*|[.,]\d+)([eE][+-]?\d+)?|nan|[+-]?inf", re.IGNORECASE)
_MISSING = ("", "na", "n/a", "#n/a", "null", "none")
_COMMENT_SIGNS = ("%", "#")


@dataclass
class Sheet:
    """The shape of a table, guessed from its first lines."""

    path: Path
    encoding: str
    delimiter: str
    #: The number of columns.
    width: int
    #: The rows before the data, the header included, each with its cells joined by spaces.
    preamble: list[str]
    #: A name for each column, or None if the table has no header.
    header: list[str] | None
    #: How many rows come before the data, not counting empty ones.
    skipped_rows: int
    #: The first rows of data, each with ``width`` cells.
    preview: list[list[str]]

    @property
    def has_decimal_commas(self) -> bool:
        """Whether numbers have a decimal comma. It raises an error if the comma could also separate thousands."""
        numbers = [cell for cell in chain.from_iterable(self.preview) if is_number(cell)]
        with_comma = [cell for cell in numbers if "," in cell]
        if with_comma and any("." in cell for cell in numbers):
            raise RecordingError(
                f"{self.path} has both commas and points in its numbers, as in {with_comma[0]!r}, so it is unclear "
                "whether the comma is a decimal mark or a thousands separator.",
                "Save it with one decimal mark and no thousands separators.",
            )
        return bool(with_comma)

    def is_numeric(self, column: int) -> bool:
        """Return whether at least half of a column's values in the preview are numbers. A blank column is numeric."""
        filled = [row[column] for row in self.preview if row[column].lower() not in _MISSING]
        return sum(map(is_number, filled)) >= 0.5 * len(filled)

    def is_filled(self, column: int) -> bool:
        """Return whether a column has any value in the preview."""
        return any(row[column].lower() not in _MISSING for row in self.preview)

    def widened(self) -> "Sheet":
        """Return the sheet with one more column, without a name, for values that only some rows have."""
        width = self.width + 1
        header = padded(self.header, width) if self.header else None
        return replace(self, width=width, header=header, preview=[padded(row, width) for row in self.preview])

    def batches(self) -> Iterator[list[list[str]]]:
        """Yield all the rows of data, in batches that bound the memory. A row may have any number of cells."""
        rows = islice(_rows(_lines(self.path, self.encoding), self.delimiter), self.skipped_rows, None)
        batch_rows = max(1, _BATCH_CELLS // self.width)
        while batch := list(islice(rows, batch_rows)):
            yield batch


def survey(path: Path) -> Sheet:
    """Work out a table's shape from its first lines, or raise a `RecordingError` if it is unclear or too large."""
    with path.open("rb") as file:
        encoding = text_encoding(file.read(_ENCODING_PROBE_BYTES))
    lines = _first_lines(path, encoding)
    delimiter = max(_DELIMITERS, key=lambda each: _delimiter_rank(lines, each))
    rows = _stripped_rows(lines, delimiter)

    widths = Counter(len(row) for row in rows if _is_data(row))
    if not widths:
        raise RecordingError(f"{path} has no rows of numbers.", "Save one row for each sample, one column a channel.")
    width = widths.most_common(1)[0][0]
    if width > MAX_CHANNELS:
        raise _too_wide(path, f"{width} columns")
    estimated_rows = path.stat().st_size * len(lines) // sum(map(len, lines))
    # Only half of the estimate is held against the limit, since the first rows may be unusually short.
    check_source(path.name, width, 1, estimated_rows // 2)

    first_data_row = next(index for index, row in enumerate(rows) if _is_data(row) and len(row) >= width - 1)
    rows_above = rows[:first_data_row]
    header = _find_header(rows_above, width, path)
    if header:
        width = max(width, len(header))
        header = padded([header[0].lstrip("#% "), *header[1:]], width)
    return Sheet(
        path,
        encoding,
        delimiter,
        width,
        preamble=[" ".join(row) for row in rows_above],
        header=header,
        skipped_rows=first_data_row,
        preview=[padded(row, width) for row in rows[first_data_row:]],
    )


def is_number(cell: str) -> bool:
    """Return whether a cell looks like a number, with any decimal mark and thousands separators."""
    return _NUMBER.fullmatch(cell) is not None


def to_numbers(cells: Sequence[str], decimal_commas: bool) -> Array:
    """Return the cells as numbers, with NaN for whatever is not one."""
    with_points = [cell.replace(",", ".") for cell in cells] if decimal_commas else cells
    try:
        return np.array(with_points, float)
    except ValueError:
        return np.array([_number_or_nan(cell) for cell in with_points])


def _number_or_nan(cell: str) -> float:
    """Parse a cell that may have thousands separators or a typographic minus sign."""
    try:
        return float(re.sub(r"['\s]", "", cell.replace("−", "-")))
    except ValueError:
        return np.nan


def padded(row: list[str], width: int) -> list[str]:
    """Return a row cut or filled with blank cells to this width."""
    return (row + [""] * width)[:width]


def _lines(path: Path, encoding: str) -> Iterator[str]:
    """Yield a file's lines, without Excel's ``sep=`` line."""
    with path.open(encoding=encoding, errors="replace") as file:
        while line := file.readline(_LONGEST_LINE):
            if len(line) == _LONGEST_LINE:
                raise _too_wide(path, f"a row of over {_LONGEST_LINE:,} characters")
            if line[:4].lower() != "sep=":
                yield line


def _first_lines(path: Path, encoding: str) -> list[str]:
    lines = []
    characters = 0
    for line in islice(_lines(path, encoding), _PREVIEW_LINES):
        lines.append(line)
        characters += len(line)
        if characters > _PREVIEW_CHARACTERS:
            break
    return lines


def _too_wide(path: Path, how_wide: str) -> RecordingError:
    return RecordingError(
        f"{path} has {how_wide}; the limit is {MAX_CHANNELS} columns.", "Save one row for each sample."
    )


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """Split lines into cells, and skip the rows in which every cell is blank."""
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return (row for row in rows if any(map(str.strip, row)))


def _stripped_rows(lines: list[str], delimiter: str) -> list[list[str]]:
    return [[cell.strip() for cell in row] for row in _rows(lines, delimiter)]


def _delimiter_rank(lines: list[str], delimiter: str) -> tuple[bool, bool, int]:
    """Rank a delimiter: by whether it splits most lines into numbers, then any line, and then by preference."""
    try:
        rows = _stripped_rows(lines, delimiter)
    except csv.Error:
        rows = []
    data_rows = sum(len(row) > 1 and _is_data(row) for row in rows)
    return data_rows > len(rows) / 2, data_rows > 0, -_DELIMITERS.index(delimiter)


def _filled_cells(row: list[str]) -> int:
    return sum(1 for cell in row if cell)


def _is_data(row: list[str]) -> bool:
    """Return whether a row is not a comment, and at least half of its filled cells are numbers."""
    numbers = sum(map(is_number, row))
    return not row[0].startswith(_COMMENT_SIGNS) and numbers >= max(1, _filled_cells(row) / 2)


def _find_header(rows_above: list[list[str]], width: int, path: Path) -> list[str] | None:
    """Return the first of the rows above the data that names most columns, or None if there is no header."""
    for row in rows_above:
        is_openbci_note = row[0].startswith("%") and "=" in row[0]
        if len(row) >= width - 1 and _filled_cells(row) > width / 2 and not is_openbci_note:
            return row
    if rows_above:
        # Several cells directly above the data are meant as a header, even though they do not fit.
        last = rows_above[-1]
        if not last[0].startswith(_COMMENT_SIGNS) and _filled_cells(last) > 1:
            raise RecordingError(
                f"{path} has {len(last)} column names but rows of {width} values, so it is unclear "
                "which belongs to which.",
                "Give every column a name, and do not use the comma both between and within numbers.",
            )
    return None
