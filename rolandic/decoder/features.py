"""Turns filtered blocks into the features of the last window.

Each kind of feature keeps one summary for each block of the window, and adds the summaries afresh for every window. A
running sum would let rounding errors build up.
"""

from abc import ABC, abstractmethod

import numpy as np

from rolandic.decoder.manifest import Manifest, Recentring, Timing
from rolandic.dsp.cap_shift import CapShifts, ShiftingMean
from rolandic.dsp.ring import RingBuffer
from rolandic.dsp.spectral import psd_wavelet_features, psd_wavelet_width
from rolandic.dsp.tangent import RunningMean, relative_log, to_vectors
from rolandic.utils.arrays import Array

#: The running mean takes one window in this many, which is one a second at the default hop.
HOPS_PER_RECENTRING = 10
#: This is added to every power, so that its logarithm is finite.
POWER_FLOOR = 1e-30


class Features(ABC):
    """The base of the kinds of feature, which take in a block each hop and describe the last window on demand.

    All of them first apply the model's ``spatial`` array, shaped (bands, inputs, outputs). It does EOG regression,
    re-referencing and CSP in one product.
    """

    #: Whether a window's features take well under a millisecond.
    is_light = False
    #: Whether they are still adapting to a signal that has changed.
    is_settling = False

    def __init__(self, manifest: Manifest, arrays: dict[str, Array]) -> None:
        self._manifest = manifest
        self._timing = manifest.timing
        self._spatial = arrays["spatial"]
        self._projected = np.zeros((len(self._spatial), self._timing.hop, self._spatial.shape[2]))
        self._gain = 1.0

    @staticmethod
    @abstractmethod
    def shape(manifest: Manifest, bands: int, outputs: int) -> tuple[int, ...]:
        """Return the shape of one window's features, given the number of bands and of spatial outputs."""

    @abstractmethod
    def add(self, filtered: Array, hops: int) -> None:
        """Take in the block of hop number ``hops``, shaped (bands, hop, inputs)."""

    @abstractmethod
    def compute(self, hops: int) -> Array:
        """Return the features of the window that ends at this hop. The engine calls this only for good windows."""

    def rescale(self, gain: float) -> None:
        """Treat the signal as if it were multiplied by ``gain``."""
        self._gain = gain

    def catch_up(self) -> None:  # noqa: B027
        """Do any work that the last window deferred, which would otherwise delay the next decision."""


class LogPower(Features):
    """The logarithm of the mean power of each spatial output in each band, as used with CSP."""

    is_light = True

    def __init__(self, manifest: Manifest, arrays: dict[str, Array]) -> None:
        super().__init__(manifest, arrays)
        bands, _, outputs = self._spatial.shape
        # There is a row for each block, and a last one for the floor, so that one product gives the floored power.
        self._energies = np.zeros((self._timing.window_hops + 1, bands * outputs))
        self._energies[-1] = POWER_FLOOR
        self._slots = [row.reshape(bands, outputs) for row in self._energies[:-1]]
        self._ones = np.ones(self._timing.hop)
        self._weights = np.ones(len(self._energies))
        self.rescale(1.0)

    @staticmethod
    def shape(manifest: Manifest, bands: int, outputs: int) -> tuple[int, ...]:
        """Return the shape of a vector with one value for each band and output."""
        return (bands * outputs,)

    def rescale(self, gain: float) -> None:
        """Fold the gain into the weights that average the blocks."""
        self._weights[:-1] = gain**2 / self._timing.window

    def add(self, filtered: Array, hops: int) -> None:
        """Store the block's sum of squares in place of the oldest block's."""
        projected = np.matmul(filtered, self._spatial, out=self._projected)
        squares = np.square(projected, out=projected)
        np.matmul(self._ones, squares, out=self._slots[hops % len(self._slots)])

    def compute(self, hops: int) -> Array:
        """Return the window's log-powers, band by band."""
        power: Array = self._weights.dot(self._energies)
        return np.log(power, out=power)


def running_mean(reference: Array, recentring: Recentring, timing: Timing, shifts: CapShifts | None) -> RunningMean:
    """Return a running mean that starts at ``reference``, with the times in ``recentring`` converted to updates.

    With ``shifts``, it makes up for a cap that has moved.
    """
    interval_s = HOPS_PER_RECENTRING * timing.hop_s
    start_weight = recentring.start_s / interval_s
    memory = recentring.memory_s / interval_s
    if shifts is None:
        return RunningMean(reference, start_weight, memory, recentring.shrinkage, recentring.resettles)
    return ShiftingMean(shifts, reference, start_weight, memory, recentring.shrinkage, recentring.resettles)


class Tangent(Features):
    """Each band's covariance matrix, as a vector in the tangent space at the stream's own running mean.

    With C the window's covariance and M the running mean, the features are the upper triangle of log(M^-1/2 C M^-1/2),
    as `relative_log` approximates it, with the entries off the diagonal multiplied by √2. Whitening by M is the
    recentring of Zanini et al. (2018). It removes much of what differs between people, sessions and fittings of the
    cap, so that one classifier serves them all, and it needs no labels.

    M starts at the model's ``reference`` and takes a step towards every tenth window, if that window is good; see
    `RunningMean`. The step follows the window's decision, so it does not delay that decision. A model that holds
    its electrodes' ``positions`` also makes up for a cap that has moved; see `ShiftingMean`.
    """

    is_light = True

    def __init__(self, manifest: Manifest, arrays: dict[str, Array]) -> None:
        super().__init__(manifest, arrays)
        self._is_identity = all(np.array_equal(each, np.eye(len(each))) for each in self._spatial)
        self._reference = arrays["reference"]
        self._shifts = CapShifts(arrays["positions"], self._reference) if "positions" in arrays else None
        # Each row holds one block's sums of products between channels.
        self._scatters = np.zeros((self._timing.window_hops, self._reference.size))
        self._slots = [row.reshape(self._reference.shape) for row in self._scatters]
        self._start_mean()
        self.rescale(1.0)

    @staticmethod
    def shape(manifest: Manifest, bands: int, outputs: int) -> tuple[int, ...]:
        """Return the shape of a vector that holds the upper triangle of each band's matrix."""
        return (bands * outputs * (outputs + 1) // 2,)

    def rescale(self, gain: float) -> None:
        """Fold the gain into the weights that average the blocks. A model of format 1 also restarts its mean."""
        self._weights = np.full(len(self._slots), gain**2 / self._timing.window)
        if self._manifest.format_version == 1:
            self._start_mean()

    def _start_mean(self) -> None:
        # This is the covariance that the mean has yet to step towards, if there is one.
        self._pending_covariance: Array | None = None
        self._mean = running_mean(self._reference, self._manifest.recentring, self._timing, self._shifts)
        self._mean_root = self._mean.root()

    def add(self, filtered: Array, hops: int) -> None:
        """Store the block's sums of products in place of the oldest block's."""
        self.catch_up()
        projected = filtered if self._is_identity else np.matmul(filtered, self._spatial, out=self._projected)
        np.matmul(projected.swapaxes(1, 2), projected, out=self._slots[hops % len(self._slots)])

    def compute(self, hops: int) -> Array:
        """Return the window's tangent vector, and keep its covariance if the running mean is due for a step."""
        covariance = self._weights.dot(self._scatters).reshape(self._reference.shape)
        if hops % HOPS_PER_RECENTRING == 0:
            self._pending_covariance = covariance
        return to_vectors(relative_log(covariance, self._mean.mean, self._mean_root))

    def catch_up(self) -> None:
        """Take the running mean's pending step, if there is one."""
        if self._pending_covariance is not None:
            self._mean.update(self._pending_covariance)
            self._mean_root = self._mean.root()
            self._pending_covariance = None
            self.is_settling = self._mean.is_settling


class Samples(Features):
    """The window itself, as (channels, samples), for a network."""

    def __init__(self, manifest: Manifest, arrays: dict[str, Array]) -> None:
        super().__init__(manifest, arrays)
        self._window = RingBuffer(self._timing.window, self._spatial.shape[2])

    @staticmethod
    def shape(manifest: Manifest, bands: int, outputs: int) -> tuple[int, ...]:
        """Return the shape of the window."""
        return outputs, manifest.timing.window

    def add(self, filtered: Array, hops: int) -> None:
        """Append the block's first band to the window."""
        self._window.write(filtered[0] @ self._spatial[0])

    def compute(self, hops: int) -> Array:
        """Return the window, at the corrected scale."""
        return self._window.latest().T * self._gain


class PsdWavelet(Samples):
    """Each channel's Welch band powers and wavelet statistics, computed from the window's samples."""

    @staticmethod
    def shape(manifest: Manifest, bands: int, outputs: int) -> tuple[int, ...]:
        """Return the shape of the vector that `psd_wavelet_features` makes."""
        return (psd_wavelet_width(outputs, len(manifest.bands_hz)),)

    def compute(self, hops: int) -> Array:
        """Return the window's spectral and wavelet features."""
        return psd_wavelet_features(super().compute(hops), self._timing.rate_hz, self._manifest.bands_hz)


#: The kinds of feature, by the name that a model's manifest gives.
FEATURE_KINDS: dict[str, type[Features]] = {
    "log-power": LogPower,
    "tangent": Tangent,
    "samples": Samples,
    "psd-wavelet": PsdWavelet,
}
