"""Converts a board's timestamps to the LSL clock."""

import time

import numpy as np

from rolandic.transport.lsl.liblsl import local_clock
from rolandic.transport.lsl.stream_clock import StreamClock
from rolandic.utils.arrays import Array

# If a device's timestamps go back by more than this, its clock has been set.
_JUMP_BACK_S = 0.1
# A timestamp between these two, the years 2001 and 2096, is a Unix time in seconds.
_EARLIEST_UNIX_S = 1e9
_LATEST_UNIX_S = 4e9


def neurosity_seconds(stamps: Array) -> Array:
    """Convert a Crown's or a Notion's stamps from milliseconds. Those of its maker's simulator are seconds already."""
    is_unix_time = (stamps > _EARLIEST_UNIX_S) & (stamps < _LATEST_UNIX_S)
    return np.where(is_unix_time, stamps, stamps / 1000)


class HostClock:
    """Converts the timestamps that most drivers give: this computer's Unix time when the sample arrived."""

    def to_lsl(self, stamps_s: Array, now_s: float) -> Array:
        """Convert the stamps of a chunk. When it was fetched does not matter."""
        # Read LSL's clock second, because that call lets other threads run before it returns.
        unix_now_s = time.time()
        return stamps_s + (local_clock() - unix_now_s)


class DeviceClock:
    """Converts timestamps from the device's own clock, which may be wrong by any amount, drift, and be reset.

    The samples that arrive soonest are taken to have had no delay. Any further delay then counts as latency.
    """

    def __init__(self) -> None:
        self._clock = StreamClock(by_arrival=True)
        self._last_device_s = -np.inf
        self._last_lsl_s = -np.inf

    def to_lsl(self, stamps_s: Array, now_s: float) -> Array:
        """Convert the stamps of a chunk that was fetched at the LSL time ``now_s``."""
        newest_s = float(stamps_s[-1])
        if newest_s < self._last_device_s - _JUMP_BACK_S:
            self._clock.jumped_back()
        self._last_device_s = newest_s
        self._clock.observe(newest_s, now_s, correction_s=0.0)
        shifted_s = stamps_s - newest_s + self._clock.local(newest_s)
        # The timestamps must stay in order while the offset moves: at the start, and when the device's clock is set.
        # So none may be later than one that follows it, or earlier than the last of the chunk before.
        ordered_s = np.minimum.accumulate(shifted_s[::-1])[::-1]
        converted: Array = np.maximum(ordered_s, self._last_lsl_s)
        self._last_lsl_s = converted[-1]
        return converted
