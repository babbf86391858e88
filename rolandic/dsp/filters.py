"""Applies filter kernels to a stream, block by block."""

import numpy as np

from rolandic.dsp.ring import RingBuffer
from rolandic.utils.arrays import Array


def convolution_rows(kernels: Array, hop: int) -> Array:
    """The matrix that filters one block with kernels shaped (bands, delays, taps).

    Multiplied with the latest ``taps + hop - 1`` samples it gives rows in the order
    (band, sample, delay), so the product reshapes to (bands, hop, delays × channels).
    """
    bands, delays, taps = kernels.shape
    rows = np.zeros((bands, hop, delays, taps + hop - 1))
    for sample in range(hop):
        rows[:, sample, :, sample : sample + taps] = kernels[..., ::-1]
    return rows.reshape(-1, taps + hop - 1)


def stack_rows(matrices: list[Array]) -> Array:
    """Stack filter matrices that reach back unequally far."""
    span = max(matrix.shape[1] for matrix in matrices)
    return np.vstack([np.pad(each, ((0, 0), (span - each.shape[1], 0))) for each in matrices])


class BlockFilter:
    """Runs any number of causal filters as one matrix product over the recent samples."""

    def __init__(self, matrices: list[Array], channels: int) -> None:
        self._matrix = stack_rows(matrices)
        self.history = RingBuffer(self._matrix.shape[1], channels)
        self._is_seeded = False
        self.output: Array = np.zeros((len(self._matrix), channels))

    def restart(self) -> None:
        self._is_seeded = False
        self.output[:] = 0

    def step(self, block: Array) -> None:
        """Filter the next block into ``output``."""
        if not self._is_seeded:
            # As if the first value had always been there, so a DC offset causes no transient.
            self.history.fill(block[0])
            self._is_seeded = True
        self.history.write(block)
        np.dot(self._matrix, self.history.latest(), out=self.output)
