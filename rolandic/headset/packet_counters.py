"""Reads the packet counter of each kind of board.

Every counter answers one question for each row: how many samples after the row before it was it measured? The answer
is 1 if nothing was lost, and 0 for a row that must be dropped because its sample has been dealt with already.
"""

import logging
from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from rolandic.eeg.sample_counters import RunningCounter
from rolandic.headset.boards import Board
from rolandic.utils.arrays import Array, Indices

#: A dongle that delivers in bursts can have a row stamped this late, so that the pause after it looks shorter.
_STAMP_LATENESS_S = 0.6
#: A longer loss gets no rows. It shows in the stamps.
_LONGEST_LOSS_S = 3.0

logger = logging.getLogger(__name__)


class Counter(Protocol):
    """The counter of one connection to a board. It is given each chunk in turn."""

    def steps(self, counts: Array, stamps_s: Array) -> Indices:
        """Return how many samples each row lies after the one before it."""


def counter_for(board: Board, rate_hz: float) -> Counter:
    """Return a new counter that counts as this board's driver does."""
    if board.is_neurosity:
        return NeurosityCounter(rate_hz)
    if board.master in ("ganglion", "ganglion-native"):
        return GanglionCounter(rate_hz, str(board.connection.get("other_info", "")), is_live=board.is_live)
    if board.master in ("cyton", "synthetic"):
        return PacketCounter(rate_hz, cycle=256)
    if board.master == "cyton-daisy":
        return PacketCounter(rate_hz, cycle=256, stride=2)
    if board.master.startswith(("muse-2", "muse-s")) and board.master != "muse-s-athena":
        return PacketCounter(rate_hz, cycle=2**16, samples_a_packet=12)
    if board.master == "unicorn":
        # When a read fails, the Unicorn's driver passes on the last sample again.
        return PacketCounter(rate_hz, cycle=2**32, drops_repeats=board.is_live)
    return UnknownCounter()


class _KnownCounter(ABC):
    """A counter whose rule is known, so that it finds a loss from the second row on."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._last_count: int | None = None
        self._last_stamp_s = 0.0

    def steps(self, counts: Array, stamps_s: Array) -> Indices:
        """Return how many samples each row lies after the one before it."""
        steps = np.ones(len(counts), int)
        rows = zip(_as_integers(counts), stamps_s.tolist(), strict=True)
        for row, (count, stamp_s) in enumerate(rows):
            if self._last_count is not None:
                step = self._step(self._last_count, count, stamp_s - self._last_stamp_s)
                # A counter that has been reset seems to have skipped more samples than there was time for. Such a
                # step counts as no loss.
                longest_s = min(_LONGEST_LOSS_S, stamps_s[-1] - self._last_stamp_s + _STAMP_LATENESS_S)
                steps[row] = step if step / self._rate_hz < longest_s else min(1, step)
            if steps[row]:
                self._last_count = count
                self._last_stamp_s = stamp_s
        return steps

    @abstractmethod
    def _step(self, before: int, count: int, elapsed_s: float) -> int:
        """Return the number of samples from a row with the count ``before`` to the next row."""


def _as_integers(counts: Array) -> list[int]:
    """Convert the counts to integers. In a table that is played back they can be any number, even NaN."""
    integers: list[int] = np.nan_to_num(counts).clip(-(2**53), 2**53).astype(np.int64).tolist()
    return integers


class PacketCounter(_KnownCounter):
    """A count that rises by ``stride`` with each packet, and wraps at ``cycle``. The rows of a packet share it."""

    def __init__(
        self, rate_hz: float, cycle: int, stride: int = 1, samples_a_packet: int = 1, drops_repeats: bool = False
    ) -> None:
        super().__init__(rate_hz)
        self._cycle = cycle
        self._stride = stride
        self._samples_a_packet = samples_a_packet
        self._drops_repeats = drops_repeats

    def _step(self, before: int, count: int, elapsed_s: float) -> int:
        if count == before and self._drops_repeats:
            return 0
        packets = (count - before) % self._cycle // self._stride
        return 1 + max(0, packets - 1) * self._samples_a_packet


class GanglionCounter(_KnownCounter):
    """The Ganglion's count, which each packet of two samples gives to both.

    Firmware 3 counts from 0 to 99, or from 100 to 199 while the accelerometer is off. Firmware 2 sends a packet 0 with
    only one sample, and then counts from 1 to 100, or from 101 to 200.
    """

    def __init__(self, rate_hz: float, other_info: str = "", is_live: bool = False) -> None:
        super().__init__(rate_hz)
        self._is_firmware_2 = "fw:2" in other_info
        self._driver_assumes_3 = is_live and "fw:auto" not in other_info

    def _step(self, before: int, count: int, elapsed_s: float) -> int:
        if count == before or max(before, count) > 200:  # Higher counts belong to the impedance test.
            return 1
        if count == 200 or (before, count) == (99, 100):  # Firmware 3 never counts like this.
            self._notice_firmware_2()
        if not self._is_firmware_2:
            return 1 + 2 * ((count - before - 1) % 100)
        last_sample = self._last_sample_of(before)
        first_sample = max(0, self._last_sample_of(count) - 1)
        return 1 + (first_sample - last_sample - 1) % 201

    @staticmethod
    def _last_sample_of(count: int) -> int:
        """Return the place of a packet's last sample among the 201 that make a cycle of firmware 2."""
        return 2 * (count - 100 if count > 100 else count)

    def _notice_firmware_2(self) -> None:
        """Count as firmware 2 does from here on, and warn once if the driver decodes the packets as firmware 3."""
        if self._driver_assumes_3 and not self._is_firmware_2:
            logger.warning(
                "This Ganglion has firmware 2, but BrainFlow reads it as firmware 3, so its signal is wrong. "
                "Add --other-info fw:2, or update the firmware."
            )
        self._is_firmware_2 = True


class NeurosityCounter(_KnownCounter):
    """The count of a Crown or a Notion, which rises by one and wraps at a value that is not documented.

    The highest count so far is taken for the end of the cycle. The device's own stamps add what the count cannot show:
    a loss at the end of the first cycles, and a loss of whole cycles. Users report uneven stamps, so they are believed
    only while they agree with the count.
    """

    # The cycle's length is certain once the count has wrapped from the same value this many times.
    _WRAPS_TO_BE_SURE = 3
    # This many samples may overtake another on the network.
    _LATEST_DATAGRAM = 3

    def __init__(self, rate_hz: float) -> None:
        super().__init__(rate_hz)
        self._cycle = 1
        self._wraps_at_cycle = 0
        self._rows_until_stamps_trusted = 0

    def _step(self, before: int, count: int, elapsed_s: float) -> int:
        shortest_cycle = max(before, count) + 1
        if shortest_cycle > self._cycle:
            self._cycle = shortest_cycle
            self._wraps_at_cycle = 0
        if self._is_late_or_repeated(before, count, elapsed_s):
            return 0
        by_count = max(1, (count - before) % self._cycle)
        by_stamps = round(elapsed_s * self._rate_hz)
        has_wrapped = count <= before
        may_wrap_later = has_wrapped and self._wraps_at_cycle < self._WRAPS_TO_BE_SURE
        fits_count = may_wrap_later or (by_stamps - (count - before)) % self._cycle == 0
        # A step of over a second may be the device's clock being set. If it is a loss, it still shows in the stamps.
        shows_more_loss = by_count < by_stamps <= self._rate_hz
        uses_stamps = fits_count and shows_more_loss and not self._rows_until_stamps_trusted

        if has_wrapped and before == self._cycle - 1:
            self._wraps_at_cycle += 1
        self._rows_until_stamps_trusted = max(0, self._rows_until_stamps_trusted - 1)
        if by_stamps != by_count and not uses_stamps:
            self._rows_until_stamps_trusted = round(self._rate_hz)
        return by_stamps if uses_stamps else by_count

    def _is_late_or_repeated(self, before: int, count: int, elapsed_s: float) -> bool:
        """Tell whether both the count and the stamp go back, as they do when UDP repeats or reorders a datagram."""
        steps_back = (before - count) % self._cycle
        is_cycle_long = self._cycle > 4 * self._LATEST_DATAGRAM
        if not is_cycle_long or steps_back > self._LATEST_DATAGRAM:
            return False
        return round(-elapsed_s * self._rate_hz) == steps_back


class UnknownCounter:
    """The counter of any other board, whose rule is worked out as it runs."""

    def __init__(self) -> None:
        self._counter = RunningCounter()

    def steps(self, counts: Array, stamps_s: Array) -> Indices:
        """Return how many samples each row lies after the one before it."""
        return 1 + self._counter.lost_before_each(counts)
