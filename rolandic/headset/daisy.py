"""Makes rows of 16 channels from a Cyton with a Daisy.

The board alternates two packets. One with an even count has channels 9-16, and the next has channels 1-8. BrainFlow's
Daisy driver writes both into one row, which it passes on at each odd packet, with the count of the last even one. After
a loss, such a row holds halves from different times.
"""

from typing import NamedTuple

import numpy as np

from rolandic.utils.arrays import Array

# The columns that each of the two packets fills.
_BOARD = slice(0, 8)
_DAISY = slice(8, 16)
# The packet counter is one byte.
_CYCLE = 256


class Row(NamedTuple):
    """One sample of 16 channels. Its count is that of its even packet."""

    values: Array
    stamp_s: float
    even_count: float


def _as_arrays(rows: list[Row]) -> tuple[Array, Array, Array]:
    """Return the rows' samples, of shape (rows, 16), with their timestamps and counts."""
    samples = np.array([row.values for row in rows]).reshape(-1, 16)
    stamps_s = np.array([row.stamp_s for row in rows])
    counts = np.array([row.even_count for row in rows])
    return samples, stamps_s, counts


class PacketJoiner:
    """Joins the single packets that BrainFlow's plain Cyton driver gives. The half of a lost packet is NaN."""

    def __init__(self) -> None:
        # The row whose even packet has come, and whose odd packet has not.
        self._open_row: Row | None = None

    def rows(self, packets: Array, stamps_s: Array, counts: Array) -> tuple[Array, Array, Array]:
        """Return the samples, stamps and counts of the rows that these packets finish."""
        finished = []
        for packet, stamp_s, count in zip(packets, stamps_s, counts, strict=True):
            even_count = count - count % 2
            row = self._open_row
            self._open_row = None
            if row and row.even_count != even_count:
                finished.append(row)
                row = None
            values = row.values if row else np.full(16, np.nan)
            if count == even_count:
                values[_DAISY] = packet
                self._open_row = Row(values, stamp_s, even_count)
            else:
                values[_BOARD] = packet
                finished.append(Row(values, stamp_s, even_count))
        return _as_arrays(finished)


class RowRepairer:
    """Sets to NaN each half of the Daisy driver's rows that is stale, or that cannot be dated.

    A row that repeats the count and channels 9-16 of the row before has lost its even packet. Whether channels 1-8 of a
    row belong to its count shows only at the next new count, so each row waits for that.
    """

    def __init__(self) -> None:
        self._waiting: list[Row] = []
        self._has_begun = False

    def rows(self, samples: Array, stamps_s: Array, counts: Array) -> tuple[Array, Array, Array]:
        """Return the samples, stamps and counts of the rows that need wait no longer."""
        finished = []
        for values, stamp_s, count in zip(samples, stamps_s, counts, strict=True):
            row = Row(values.copy(), stamp_s, count)
            if self._waiting and not self._is_stale(row):
                finished += self._release(next_count=count)
            self._waiting.append(row)
        if finished and not self._has_begun:
            self._has_begun = True
            if not finished[0].values[_DAISY].any():
                finished[0].values[_DAISY] = np.nan  # The driver's row starts as zeros, and no even packet has come.
        return _as_arrays(finished)

    def _is_stale(self, row: Row) -> bool:
        """Tell whether a row only repeats the count and channels 9-16 of the first waiting row."""
        first = self._waiting[0]
        is_repeat = row.even_count == first.even_count and np.array_equal(row.values[_DAISY], first.values[_DAISY])
        # A table that is played back may have no counter and nothing on those channels, so the wait has a limit.
        return is_repeat and len(self._waiting) < _CYCLE // 2

    def _release(self, next_count: float) -> list[Row]:
        """Return the waiting rows, repaired, once ``next_count`` has shown how many samples they span."""
        waiting = self._waiting
        self._waiting = []
        first_count = waiting[0].even_count
        samples_measured = (next_count - first_count) % _CYCLE // 2
        if samples_measured < len(waiting):
            return waiting  # These are not a Daisy's counts.
        if samples_measured > len(waiting):
            # Odd packets were lost, and nothing tells which. Only the half that came with the count can be dated.
            waiting[0].values[_BOARD] = np.nan
            return waiting[:1]
        for row in waiting[1:]:
            row.values[_DAISY] = np.nan
        return [row._replace(even_count=(first_count + 2 * place) % _CYCLE) for place, row in enumerate(waiting)]
