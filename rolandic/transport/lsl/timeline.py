"""Relates a stream's samples to its stamps: finds the gaps, and places markers on samples."""

from collections import deque
from collections.abc import Sequence
from math import exp, isfinite
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from rolandic.transport.lsl.lost_samples import LostSampleFinder
from rolandic.utils.arrays import Array

LONG_GAP_S = 2.0

_HISTORY_S = 45.0
_CATCH_UP_S = 0.12  # how long the rest of a burst may take to arrive
_JUMP_BACK_S = 1.0
_EXACT_S = 2e-4
_EXACT_CHUNKS = 10
_EXACT_TOLERANCE_S = 0.025
_TOLERANCE_S = 0.1
_WIDEST_TOLERANCE_S = 1.0
_FIRST_JITTER_S = 0.15
_JITTER_MEMORY_S = 30.0
_MAKE_UP_MEMORY_S = 2.0
_RATE_SPAN_S = 10.0
_LONGEST_RATE_SPAN_S = 40.0
_RATE_ERROR = 0.01  # that jitter may add to a measured rate
_MOST_PENDING = 1000

Mark = TypeVar("Mark")


class Piece(NamedTuple):
    """Samples that follow each other, with the time lost just before them. A few may be rows of NaN."""

    samples: Array
    stamps: Array
    lost_s: float


class GapFinder:
    """Tells lost samples from late ones.

    Both make the stamps step forward, but after a wireless burst the samples catch up. So
    samples behind a step are held until they have, or until it is clear that they will not.
    ``speed`` is how much faster than real time the stream says that it runs.
    Small losses that ``counters`` or even stamps show exactly become rows of NaN at once.
    """

    def __init__(self, rate_hz: float, speed: float = 1.0, counters: Sequence[int] = ()) -> None:
        self._lost_samples = LostSampleFinder(rate_hz, speed, counters)
        self._period_s = 1 / (rate_hz * speed)
        self._speed = speed
        self._last: float | None = None
        self._jitter_s = _FIRST_JITTER_S / speed
        self._exact_chunks = 0
        self._made_up_s = 0.0
        self._held: tuple[Array, Array] | None = None
        self._held_at = 0.0
        self._span_s = 0.0
        self._span_samples = 0
        #: Samples for each second of stamps, over the last unbroken stretch that was long enough.
        self.measured_hz: float | None = None
        self.jumps_back = 0

    def set_rate(self, rate_hz: float) -> None:
        self._period_s = 1 / (rate_hz * self._speed)
        self._lost_samples.set_rate(rate_hz)

    @property
    def is_holding(self) -> bool:
        return self._held is not None

    def feed(self, samples: Array, stamps: Array, arrival: float) -> list[Piece]:
        """Call it with empty chunks too, so that held samples are let go in time."""
        if len(stamps):
            if not isfinite(np.vdot(stamps, stamps)):
                stamps = self._stamps_at_usual_pace(len(stamps), arrival)
            samples, stamps = self._lost_samples.complete(samples, stamps)
        was_holding = self._held is not None
        if self._held is not None:
            samples = np.concatenate([self._held[0], samples])
            stamps = np.concatenate([self._held[1], stamps])
            self._held = None
        if not len(stamps):
            return []
        newest = float(stamps[-1])
        last = float(stamps[0]) - self._period_s if self._last is None else self._last
        excess_s = newest - last - len(stamps) * self._period_s
        tolerance_s = self._tolerance_s()
        if newest < last - _JUMP_BACK_S:
            self.jumps_back += 1
            self._span_s = 0.0
            self._span_samples = 0
        elif excess_s > tolerance_s and (steps := np.diff(stamps, prepend=last) - self._period_s).max() > tolerance_s:
            self._held_at = self._held_at if was_holding else arrival
            if arrival - self._held_at < _CATCH_UP_S / max(1.0, self._speed):
                self._held = samples.copy(), stamps
                return []
            self._last = newest
            self._span_s = 0.0
            self._span_samples = 0
            return self._split(samples, stamps, steps, tolerance_s)
        else:
            self._learn(excess_s, newest - last, len(stamps))
        self._last = newest
        return [Piece(samples, stamps, 0.0)]

    def _stamps_at_usual_pace(self, count: int, arrival: float) -> Array:
        """Make up the stamps of a chunk whose own are no numbers."""
        last = self._last if self._held is None else float(self._held[1][-1])
        return (arrival if last is None else last) + self._period_s * np.arange(1, count + 1)

    def _tolerance_s(self) -> float:
        if self._exact_chunks >= _EXACT_CHUNKS:
            return max(_EXACT_TOLERANCE_S / self._speed, 1.5 * self._period_s)
        return min(_WIDEST_TOLERANCE_S / self._speed, max(_TOLERANCE_S / self._speed, 2 * self._jitter_s))

    def _learn(self, excess_s: float, elapsed_s: float, count: int) -> None:
        """Loss only ever makes stamps late, so the time that they make up again measures the jitter.

        A wireless dongle makes it up over many chunks.
        """
        signal_s = count * self._period_s * self._speed
        self._exact_chunks = self._exact_chunks + 1 if abs(excess_s) < _EXACT_S / self._speed else 0
        self._made_up_s = max(0.0, self._made_up_s * exp(-signal_s / _MAKE_UP_MEMORY_S) - excess_s)
        self._jitter_s = max(self._made_up_s, self._jitter_s * exp(-signal_s / _JITTER_MEMORY_S))
        self._span_s += elapsed_s * self._speed
        self._span_samples += count
        needed_s = min(_LONGEST_RATE_SPAN_S, self._jitter_s * self._speed / _RATE_ERROR)
        if self._span_s >= max(_RATE_SPAN_S, needed_s):
            self.measured_hz = self._span_samples / self._span_s
            self._span_s = 0.0
            self._span_samples = 0

    def _split(self, samples: Array, stamps: Array, steps: Array, tolerance_s: float) -> list[Piece]:
        starts = sorted({0, *np.flatnonzero(steps > tolerance_s).tolist()})
        return [
            Piece(
                samples[start:end],
                stamps[start:end],
                float(steps[start]) * self._speed * bool(steps[start] > tolerance_s),
            )
            for start, end in zip(starts, [*starts[1:], len(stamps)], strict=True)
        ]


class StampIndex:
    """The stamps of the recent samples, which are numbered from 0, lost ones included."""

    def __init__(self, rate_hz: float, speed: float = 1.0) -> None:
        self._period_s = 1 / (rate_hz * speed)
        self._rate_hz = rate_hz
        self._chunks: deque[tuple[int, Array]] = deque()
        self.count = 0
        self.newest = -np.inf

    def add(self, stamps: Array) -> None:
        self._chunks.append((self.count, stamps))
        self.count += len(stamps)
        self.newest = float(stamps[-1])
        while len(self._chunks) > 1 and self._chunks[1][0] < self.count - _HISTORY_S * self._rate_hz:
            self._chunks.popleft()

    def stamps_for_gap(self, piece: Piece) -> Array:
        """One for each sample lost before the piece."""
        lost = max(1, round(piece.lost_s * self._rate_hz))
        return np.linspace(piece.stamps[0] - (lost + 1) * self._period_s, piece.stamps[0], lost + 2)[1:-1]

    def stamp_of(self, sample: int) -> float:
        for first, stamps in reversed(self._chunks):
            if sample >= first:
                return float(stamps[min(sample - first, len(stamps) - 1)])
        first, stamps = self._chunks[0]
        return float(stamps[0]) + (sample - first) * self._period_s

    def sample_at(self, stamp: float) -> int | None:
        """The sample nearest to a stamp, or None while that lies in the future."""
        edge = stamp - self._period_s / 2
        if edge > self.newest:
            return None
        for first, stamps in reversed(self._chunks):
            if stamps[0] < edge:
                return first + int(np.flatnonzero(stamps < edge)[-1]) + 1
        first, stamps = self._chunks[0]
        return first + round((stamp - float(stamps[0])) / self._period_s)


class PendingMarkers(Generic[Mark]):
    """Markers wait here until the samples have reached them."""

    def __init__(self) -> None:
        self.waiting: deque[tuple[float, Mark]] = deque(maxlen=_MOST_PENDING)

    def place(self, index: StampIndex) -> list[tuple[int, Mark]]:
        """Take out those that now have a sample."""
        placed = []
        for _ in range(len(self.waiting)):
            stamp, marker = self.waiting.popleft()
            if (sample := index.sample_at(stamp)) is None:
                self.waiting.append((stamp, marker))
            else:
                placed.append((sample, marker))
        return placed
