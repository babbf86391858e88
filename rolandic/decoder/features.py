"""Turns filtered blocks into the features of the last window.

Each keeps one summary for each block and adds them afresh, so no rounding error builds up.
"""

from abc import ABC, abstractmethod

import numpy as np

from rolandic.decoder.manifest import Manifest, Recentring, Timing
from rolandic.dsp.ring import RingBuffer
from rolandic.dsp.spd import sqrtm
from rolandic.dsp.spectral import psd_wavelet_features, psd_wavelet_width
from rolandic.dsp.tangent import RunningMean, relative_log, to_vectors
from rolandic.utils.arrays import Array

HOPS_PER_RECENTRING = 10
POWER_FLOOR = 1e-30


class Features(ABC):
    """``spatial`` is (bands, inputs, outputs): EOG regression, re-referencing and CSP in one."""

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
        """Of one window's features."""

    @abstractmethod
    def add(self, filtered: Array, hops: int) -> None:
        """Take in the block of hop number ``hops``."""

    @abstractmethod
    def compute(self, hops: int) -> Array:
        """The features of the window that ends at this hop. Called only for good windows."""

    def rescale(self, gain: float) -> None:
        """Treat the signal as if it were multiplied by ``gain``."""
        self._gain = gain

    def catch_up(self) -> None:  # noqa: B027
        """Do now what the last decision did not need, and the next one would have to wait for."""


class LogPower(Features):
    is_light = True

    def __init__(self, manifest: Manifest, arrays: dict[str, Array]) -> None:
        super().__init__(manifest, arrays)
        bands, _, outputs = self._spatial.shape
        self._energies = np.zeros((self._timing.window_hops + 1, bands * outputs))
        self._energies[-1] = POWER_FLOOR
        self._slots = [row.reshape(bands, outputs) for row in self._energies[:-1]]
        self._ones = np.ones(self._timing.hop)
        self._weights = np.ones(len(self._energies))
        self.rescale(1.0)

    @staticmethod
    def shape(manifest: Manifest, bands: int, outputs: int) -> tuple[int, ...]:
        return (bands * outputs,)

    def rescale(self, gain: float) -> None:
        self._weights[:-1] = gain**2 / self._timing.window

    def add(self, filtered: Array, hops: int) -> None:
        projected = np.matmul(filtered, self._spatial, out=self._projected)
        np.matmul(self._ones, np.square(projected, out=projected), out=self._slots[hops % len(self._slots)])

    def compute(self, hops: int) -> Array:
        power: Array = self._weights.dot(self._energies)
        return np.log(power, out=power)


def running_mean(reference: Array, recentring: Recentring, timing: Timing) -> RunningMean:
    interval_s = HOPS_PER_RECENTRING * timing.hop_s
    weights = recentring.start_s / interval_s, recentring.memory_s / interval_s
    return RunningMean(reference, *weights, recentring.shrinkage, recentring.resettles)


class Tangent(Features):
    is_light = True

    def __init__(self, manifest: Manifest, arrays: dict[str, Array]) -> None:
        super().__init__(manifest, arrays)
        self._is_identity = all(np.array_equal(each, np.eye(len(each))) for each in self._spatial)
        self._reference = arrays["reference"]
        self._scatters = np.zeros((self._timing.window_hops, self._reference.size))
        self._slots = [row.reshape(self._reference.shape) for row in self._scatters]
        self._start_mean()
        self.rescale(1.0)

    @staticmethod
    def shape(manifest: Manifest, bands: int, outputs: int) -> tuple[int, ...]:
        return (bands * outputs * (outputs + 1) // 2,)

    def rescale(self, gain: float) -> None:
        self._weights = np.full(len(self._slots), gain**2 / self._timing.window)
        if self._manifest.format_version == 1:
            self._start_mean()

    def _start_mean(self) -> None:
        self._due: Array | None = None
        self._mean = running_mean(self._reference, self._manifest.recentring, self._timing)
        self._root = sqrtm(self._reference)

    def add(self, filtered: Array, hops: int) -> None:
        self.catch_up()
        projected = filtered if self._is_identity else np.matmul(filtered, self._spatial, out=self._projected)
        np.matmul(projected.swapaxes(1, 2), projected, out=self._slots[hops % len(self._slots)])

    def compute(self, hops: int) -> Array:
        covariance = self._weights.dot(self._scatters).reshape(self._reference.shape)
        if hops % HOPS_PER_RECENTRING == 0:
            self._due = covariance
        return to_vectors(relative_log(covariance, self._mean.mean, self._root))

    def catch_up(self) -> None:
        if self._due is not None:
            self._mean.update(self._due)
            self._root = sqrtm(self._mean.mean)
            self._due = None
            self.is_settling = self._mean.is_settling


class Samples(Features):
    """The window itself, as (channels, samples), for a network."""

    def __init__(self, manifest: Manifest, arrays: dict[str, Array]) -> None:
        super().__init__(manifest, arrays)
        self._window = RingBuffer(self._timing.window, self._spatial.shape[2])

    @staticmethod
    def shape(manifest: Manifest, bands: int, outputs: int) -> tuple[int, ...]:
        return outputs, manifest.timing.window

    def add(self, filtered: Array, hops: int) -> None:
        self._window.write(filtered[0] @ self._spatial[0])

    def compute(self, hops: int) -> Array:
        return self._window.latest().T * self._gain


class PsdWavelet(Samples):
    @staticmethod
    def shape(manifest: Manifest, bands: int, outputs: int) -> tuple[int, ...]:
        return (psd_wavelet_width(outputs, len(manifest.bands_hz)),)

    def compute(self, hops: int) -> Array:
        return psd_wavelet_features(super().compute(hops), self._timing.rate_hz, self._manifest.bands_hz)


#: By the name that a model's manifest gives.
FEATURE_KINDS: dict[str, type[Features]] = {
    "log-power": LogPower,
    "tangent": Tangent,
    "samples": Samples,
    "psd-wavelet": PsdWavelet,
}
