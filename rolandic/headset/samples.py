"""Turns what a BrainFlow driver gives into the samples that the board measured."""

import numpy as np

from rolandic.headset.boards import Board
from rolandic.headset.clocks import DeviceClock, HostClock, neurosity_seconds
from rolandic.headset.daisy import PacketJoiner, RowRepairer
from rolandic.headset.lost_samples import LossMarker
from rolandic.headset.packet_counters import counter_for
from rolandic.utils.arrays import Array

# A row whose timestamp is beyond this, in seconds or in milliseconds, is corrupt.
_LARGEST_STAMP = 1e15


class SampleReader:
    """Converts the successive tables of one connection to a board into samples and LSL timestamps."""

    def __init__(self, board: Board, rate_hz: float) -> None:
        self._layout = board.driver_description
        self._losses = LossMarker(counter_for(board, rate_hz), rate_hz)
        self._clock = DeviceClock() if board.is_neurosity else HostClock()
        self._has_milliseconds = board.is_neurosity and board.name != "playback"  # A table is converted beforehand.
        self._daisy: PacketJoiner | RowRepairer | None = None
        if board.master == "cyton-daisy":
            self._daisy = PacketJoiner() if board.driver == "cyton" else RowRepairer()

    def read(self, table: Array, now_s: float) -> tuple[Array, Array]:
        """Return the EEG as (samples, channels), with NaN for what was lost, and its stamps on the LSL clock.

        ``table`` is BrainFlow's, with a column for each sample. It was fetched at the LSL time ``now_s``.
        """
        # A device or a file can give any number as a timestamp. This comparison is false for NaN too.
        has_usable_stamp = np.abs(table[self._layout["timestamp_channel"]]) < _LARGEST_STAMP
        table = table[:, has_usable_stamp]
        samples = table[self._layout["eeg_channels"]].T
        stamps = table[self._layout["timestamp_channel"]]
        stamps_s = neurosity_seconds(stamps) if self._has_milliseconds else stamps
        counts = table[self._layout["package_num_channel"]]
        if self._daisy:
            samples, stamps_s, counts = self._daisy.rows(samples, stamps_s, counts)
        samples, stamps_s = self._losses.fill(samples, stamps_s, counts)
        if not len(samples):
            return samples, stamps_s
        return samples, self._clock.to_lsl(stamps_s, now_s)
