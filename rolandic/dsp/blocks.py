"""Cuts a stream into blocks of one hop, resampling it causally on the way.

Everything downstream sees only whole blocks, which is why no result depends on the chunking.
"""

from collections.abc import Iterator
from fractions import Fraction
from math import ceil

import numpy as np

from rolandic.arrays import Array
from rolandic.dsp.ring import RingBuffer

_MAX_PHASES = 32
_ZERO_CROSSINGS = 6
_KAISER_BETA = 7.0


class Blocker:
    """Turns chunks at ``source_hz`` into blocks of ``hop`` samples at ``target_hz``."""

    def __init__(self, source_hz: float, target_hz: float, hop: int, channels: int) -> None:
        step = Fraction(hop * source_hz / target_hz).limit_denominator(_MAX_PHASES)
        self._numerator, self._denominator = step.numerator, step.denominator
        self._hop = hop
        self._matrices: list[Array] = []
        self.delay_s = 0.0
        if step != hop:
            reach = _ZERO_CROSSINGS * max(1.0, float(step) / hop)
            self._matrices = [_interpolator(step, phase, hop, reach) for phase in range(step.denominator)]
            self.delay_s = reach / source_hz
        self._ring = RingBuffer(self._matrices[0].shape[1] if self._matrices else hop, channels)
        self._blocks = 0
        self.received = 0

    def end_of(self, blocks: int) -> int:
        """How many source samples complete that many blocks."""
        return -(-blocks * self._numerator // self._denominator)

    def blocks_in(self, samples: int) -> int:
        return samples * self._denominator // self._numerator

    def push(self, samples: Array) -> Iterator[Array]:
        """Yield each block that the samples complete. A block is valid until the next one."""
        taken, total = 0, len(samples)
        if total and not self.received:
            self._ring.fill(samples[0])
        while taken < total:
            missing = self.end_of(self._blocks + 1) - self.received
            piece = samples[taken : taken + missing]
            self._ring.write(piece)
            taken += len(piece)
            self.received += len(piece)
            if len(piece) == missing:
                self._blocks += 1
                yield self._resampled() if self._matrices else self._ring.latest()

    def _resampled(self) -> Array:
        # A NaN spoils only the blocks that it reaches, so nothing is blended across a gap.
        with np.errstate(invalid="ignore", over="ignore"):
            return self._matrices[self._blocks % self._denominator] @ self._ring.latest()


def _interpolator(step: Fraction, phase: int, hop: int, reach: float) -> Array:
    """Windowed-sinc weights that make one block from the latest source samples."""
    span = ceil(step + 2 * reach) + 1
    overshoot = float(ceil(phase * step) - phase * step)
    newest = span - 1 - overshoot - reach
    centres = newest - np.arange(hop)[::-1] * float(step) / hop
    distance = (np.arange(span) - centres[:, None]) / reach
    taper = np.i0(_KAISER_BETA * np.sqrt(np.clip(1 - distance**2, 0, None))) * (np.abs(distance) <= 1)
    weights: Array = np.sinc(distance * _ZERO_CROSSINGS) * taper
    # Unit gain in every phase: otherwise a large DC offset would turn into a tone.
    weights /= weights.sum(axis=1, keepdims=True)
    return weights
