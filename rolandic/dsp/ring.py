"""A preallocated buffer of the latest samples."""

import numpy as np

from rolandic.utils.arrays import Array

# The storage is this many times the length, so that the rows seldom have to be moved back to its start.
_ROOM = 4


class RingBuffer:
    """Keeps the last ``length`` rows, readable as one contiguous view without a copy."""

    def __init__(self, length: int, width: int) -> None:
        self._length = length
        self._rows = np.zeros((length * _ROOM, width))
        self._end = length

    def fill(self, row: Array) -> None:
        """Behave as if ``row`` had been the input for ever."""
        self._rows[: self._length] = row
        self._end = self._length

    def write(self, rows: Array) -> None:
        """Append rows, and drop as many of the oldest."""
        count = len(rows)
        if count > self._length:
            rows = rows[-self._length :]
            count = self._length
        if self._end + count > len(self._rows):
            self._rows[: self._length] = self.latest()
            self._end = self._length
        self._rows[self._end : self._end + count] = rows
        self._end += count

    def latest(self) -> Array:
        """Return the rows held, oldest first. The view is valid until the next write."""
        return self._rows[self._end - self._length : self._end]
