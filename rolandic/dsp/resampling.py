"""Resamples a stream causally, into blocks of one hop."""

from fractions import Fraction
from math import ceil

import numpy as np

from rolandic.dsp.ring import RingBuffer
from rolandic.utils.arrays import Array

# The source samples in a hop are rounded to a fraction with at most this denominator. Each phase costs a matrix.
_MAX_PHASES = 32
# The sinc kernel has this many zero crossings on each side, under a Kaiser window with this shape.
_ZERO_CROSSINGS = 6
_KAISER_BETA = 7.0


class Resampler:
    """Turns samples at ``source_hz`` into blocks of ``hop`` samples at ``target_hz``, by windowed-sinc interpolation.

    A block takes a fractional number of source samples, so blocks fall on the source's samples in a repeating cycle of
    phases. Each phase has its own matrix. At equal rates the samples pass unchanged and with no delay.
    """

    def __init__(self, source_hz: float, target_hz: float, hop: int, channels: int) -> None:
        step = Fraction(hop * source_hz / target_hz).limit_denominator(_MAX_PHASES)
        self._numerator = step.numerator
        self._denominator = step.denominator
        self._matrices: list[Array] = []
        #: How far the output lags behind the source.
        self.delay_s = 0.0
        if step != hop:
            # The kernel's half-width, in source samples, grows when downsampling, so that it also stops aliasing.
            reach = _ZERO_CROSSINGS * max(1.0, float(step) / hop)
            self._matrices = [_interpolator(step, phase, hop, reach) for phase in range(step.denominator)]
            self.delay_s = reach / source_hz
        span = self._matrices[0].shape[1] if self._matrices else hop
        self._ring = RingBuffer(span, channels)
        self._blocks = 0

    def end_of(self, blocks: int) -> int:
        """Return how many source samples complete that many blocks."""
        return -(-blocks * self._numerator // self._denominator)  # This division rounds up.

    def blocks_in(self, samples: int) -> int:
        """Return how many blocks that many source samples complete."""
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
    """Return the windowed-sinc weights, shaped (hop, span), that make one block from the latest source samples.

    ``step`` is the number of source samples in a block, and ``reach`` is the kernel's half-width in source samples.
    """
    span = ceil(step + 2 * reach) + 1
    # The newest source sample lies this far beyond the block's exact end.
    overshoot = float(ceil(phase * step) - phase * step)
    newest = span - 1 - overshoot - reach
    centres = newest - np.arange(hop)[::-1] * float(step) / hop
    distance = (np.arange(span) - centres[:, None]) / reach
    taper = np.i0(_KAISER_BETA * np.sqrt(np.clip(1 - distance**2, 0, None))) * (np.abs(distance) <= 1)
    weights: Array = np.sinc(distance * _ZERO_CROSSINGS) * taper
    # Every output sample gets a gain of exactly 1. Otherwise a large DC offset would turn into a tone.
    weights /= weights.sum(axis=1, keepdims=True)
    return weights
