"""Applies filter kernels to a stream, block by block."""

import numpy as np

from rolandic.dsp.ring import RingBuffer
from rolandic.utils.arrays import Array


def convolution_rows(kernels: Array, hop: int) -> Array:
    """Return the matrix that filters one block with kernels shaped (bands, delays, taps).

    Multiplied with the latest ``taps + hop - 1`` samples it gives rows in the order (band, sample, delay), so the
    product reshapes to (bands, hop, delays × channels).
    """
    bands, delays, taps = kernels.shape
    rows = np.zeros((bands, hop, delays, taps + hop - 1))
    for sample in range(hop):
        rows[:, sample, :, sample : sample + taps] = kernels[..., ::-1]
    return rows.reshape(-1, taps + hop - 1)


def stack_rows(matrices: list[Array]) -> Array:
    """Stack filter matrices. Those that reach less far into the past are padded with zeros on the left."""
    span = max(matrix.shape[1] for matrix in matrices)
    return np.vstack([np.pad(each, ((0, 0), (span - each.shape[1], 0))) for each in matrices])


class BlockFilter:
    """Runs any number of causal filters as one matrix product over the recent samples."""

    def __init__(self, matrices: list[Array], channels: int) -> None:
        self._matrix = stack_rows(matrices)
        #: The latest unfiltered samples.
        self.history = RingBuffer(self._matrix.shape[1], channels)
        self._is_seeded = False
        #: The latest block's result, with a row for each row of the matrices. Each step overwrites this same array.
        self.output: Array = np.zeros((len(self._matrix), channels))

    def restart(self) -> None:
        """Forget the past and clear ``output``, so that the next block is treated like the first."""
        self._is_seeded = False
        self.output[:] = 0

    def step(self, block: Array) -> None:
        """Filter the next block into ``output``."""
        if not self._is_seeded:
            # The history starts as copies of the first sample, so that a DC offset causes no transient.
            self.history.fill(block[0])
            self._is_seeded = True
        self.history.write(block)
        np.dot(self._matrix, self.history.latest(), out=self.output)
