"""Cuts delimited text into columns, however a program or a spreadsheet saved it."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from rolandic.errors import RecordingError
from rolandic.utils.arrays import Array
from rolandic.utils.files import text_encoding
from rolandic.utils.limits import MAX_CHANNELS, check_source

_PREVIEW_LINES = 300
_PREVIEW_CHARACTERS = 300_000
_LONGEST_LINE = 100 * MAX_CHANNELS
_BATCH_CELLS = 500_000
_DELIMITERS = "\t;|, "
_NUMBER = re.compile(r"[+\-−]?(\d[\d.,' \xa0\u202f]*|[.,]\d+)([eE][+-]?\d+)?|nan|[+-]?inf", re.IGNORECASE)
_MISSING = ("", "na", "n/a", "#n/a", "null", "none")
_COMMENT = ("%", "#")


@dataclass
class Sheet:
    """The shape of a table, guessed from its first lines."""

    path: Path
    encoding: str
    delimiter: str
    width: int
    preamble: list[str]
    header: list[str] | None
    skipped_rows: int
    preview: list[list[str]]

    @property
    def has_decimal_commas(self) -> bool:
        """Refuses a table in which a comma could also be a thousands separator."""
        numbers = [cell for row in self.preview for cell in row if is_number(cell)]
        commas = [cell for cell in numbers if "," in cell]
        points = [cell for cell in numbers if "." in cell]
        if commas and points:
            raise RecordingError(
                f"{self.path} has both commas and points in its numbers, as in {commas[0]!r}, so it is unclear "
                "whether the comma is a decimal mark or a thousands separator.",
                "Save it with one decimal mark and no thousands separators.",
            )
        return bool(commas)

    def is_numeric(self, column: int) -> bool:
        filled = [row[column] for row in self.preview if row[column].lower() not in _MISSING]
        return sum(map(is_number, filled)) >= 0.5 * len(filled)

    def is_filled(self, column: int) -> bool:
        return any(row[column].lower() not in _MISSING for row in self.preview)

    def batches(self) -> Iterator[list[list[str]]]:
        rows = islice(_rows(_lines(self.path, self.encoding), self.delimiter), self.skipped_rows, None)
        while batch := list(islice(rows, max(1, _BATCH_CELLS // self.width))):
            yield batch


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def survey(path: Path) -> Sheet:
    with path.open("rb") as file:
        encoding = text_encoding(file.read(2**16))
    lines = _first_lines(path, encoding)
    delimiter = max(_DELIMITERS, key=lambda each: _fitness(lines, each))
    rows = [[cell.strip() for cell in row] for row in _rows(lines, delimiter)]
    widths = Counter(len(row) for row in rows if _is_data(row))
    if not widths:
        raise RecordingError(f"{path} has no rows of numbers.", "Save one row for each sample, one column a channel.")
    width = widths.most_common(1)[0][0]
    if width > MAX_CHANNELS:
        raise _too_wide(path, f"{width} columns")
    # Half the estimate, since the first rows may be unusually short.
    check_source(path.name, width, 1, path.stat().st_size * len(lines) // sum(map(len, lines)) // 2)
    first = next(index for index, row in enumerate(rows) if _is_data(row) and len(row) >= width - 1)
    headers = [row for row in rows[:first] if _is_header(row, width)]
    header = headers[0] if headers else None
    if header is None and first and not rows[first - 1][0].startswith(_COMMENT) and _filled(rows[first - 1]) > 1:
        raise RecordingError(
            f"{path} has {len(rows[first - 1])} column names but rows of {width} values, so it is unclear "
            "which belongs to which.",
            "Give every column a name, and do not use the comma both between and within numbers.",
        )
    width = max(width, len(header or ()))
    if header:
        header = [header[0].lstrip("#% "), *header[1:]] + [""] * (width - len(header))
    preview = [(row + [""] * width)[:width] for row in rows[first:]]
    return Sheet(path, encoding, delimiter, width, [" ".join(row) for row in rows[:first]], header, first, preview)


def _first_lines(path: Path, encoding: str) -> list[str]:
    lines = []
    characters = 0
    for line in islice(_lines(path, encoding), _PREVIEW_LINES):
        lines.append(line)
        if (characters := characters + len(line)) > _PREVIEW_CHARACTERS:
            break
    return lines


def _too_wide(path: Path, how_wide: str) -> RecordingError:
    return RecordingError(
        f"{path} has {how_wide}; the limit is {MAX_CHANNELS} columns.", "Save one row for each sample."
    )


def to_numbers(cells: Sequence[str], decimal_commas: bool) -> Array:
    """Numbers, with NaN for whatever is not one."""
    try:
        return np.array([cell.replace(",", ".") for cell in cells] if decimal_commas else cells, float)
    except ValueError:
        return np.array([_number_or_nan(cell, decimal_commas) for cell in cells])


def _number_or_nan(cell: str, decimal_commas: bool) -> float:
    cell = re.sub(r"['\s]", "", cell.replace("−", "-"))
    try:
        return float(cell.replace(",", ".") if decimal_commas else cell)
    except ValueError:
        return np.nan


def _lines(path: Path, encoding: str) -> Iterator[str]:
    with path.open(encoding=encoding, errors="replace") as file:
        while line := file.readline(_LONGEST_LINE):
            if len(line) == _LONGEST_LINE:
                raise _too_wide(path, f"a row of over {_LONGEST_LINE:,} characters")
            if line[:4].lower() != "sep=":
                yield line


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return (row for row in rows if any(map(str.strip, row)))


def _fitness(lines: list[str], delimiter: str) -> tuple[bool, bool, int]:
    """Whether the delimiter cuts the lines into numbers, then its rank among those that do."""
    try:
        rows = [[cell.strip() for cell in row] for row in _rows(lines, delimiter)]
    except csv.Error:
        rows = []
    data = [row for row in rows if len(row) > 1 and _is_data(row)]
    numbers = sum(map(is_number, chain.from_iterable(data)))
    return len(data) > len(rows) / 2, numbers > 0, -_DELIMITERS.index(delimiter)


def _filled(row: list[str]) -> int:
    return sum(1 for cell in row if cell)


def _is_data(row: list[str]) -> bool:
    numbers = sum(map(is_number, row))
    return not row[0].startswith(_COMMENT) and numbers >= max(1, _filled(row) / 2)


def _is_header(row: list[str], width: int) -> bool:
    is_openbci_note = row[0].startswith("%") and "=" in row[0]
    return len(row) >= width - 1 and _filled(row) > width / 2 and not is_openbci_note
