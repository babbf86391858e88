"""Resamples a stream causally, into blocks of one hop."""

from fractions import Fraction
from math import ceil

import numpy as np

from rolandic.dsp.ring import RingBuffer
from rolandic.utils.arrays import Array

_MAX_PHASES = 32
_ZERO_CROSSINGS = 6
_KAISER_BETA = 7.0


class Resampler:
    """Turns samples at ``source_hz`` into blocks of ``hop`` samples at ``target_hz``."""

    def __init__(self, source_hz: float, target_hz: float, hop: int, channels: int) -> None:
        step = Fraction(hop * source_hz / target_hz).limit_denominator(_MAX_PHASES)
        self._numerator = step.numerator
        self._denominator = step.denominator
        self._matrices: list[Array] = []
        self.delay_s = 0.0
        if step != hop:
            reach = _ZERO_CROSSINGS * max(1.0, float(step) / hop)
            self._matrices = [_interpolator(step, phase, hop, reach) for phase in range(step.denominator)]
            self.delay_s = reach / source_hz
        self._ring = RingBuffer(self._matrices[0].shape[1] if self._matrices else hop, channels)
        self._blocks = 0

    def end_of(self, blocks: int) -> int:
        """How many source samples complete that many blocks."""
        return -(-blocks * self._numerator // self._denominator)

    def blocks_in(self, samples: int) -> int:
        return samples * self._denominator // self._numerator

    def next_block(self, samples: Array) -> Array:
        """Return the next block, given the source samples that `end_of` assigns to it. It is valid until the next."""
        if not self._matrices:
            return samples
        if not self._blocks:
            self._ring.fill(samples[0])
        self._ring.write(samples)
        self._blocks += 1
        return self._resampled()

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
