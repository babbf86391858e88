"""Turns filtered windows into what a family's pipeline takes: covariances, tangent vectors or samples."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from rolandic.decoder.features import running_mean
from rolandic.decoder.manifest import Recentring
from rolandic.dsp.spatial import common_average, eog_regression
from rolandic.dsp.spd import shrink, sqrtm
from rolandic.dsp.tangent import geometric_mean, logdet_mean, relative_log, to_vectors
from rolandic.models.data.filtering import Run
from rolandic.models.data.plan import Bands, Plan
from rolandic.models.settings import Settings
from rolandic.utils.arrays import Array, Indices

_BATCH_VALUES = 2**21
_MOST_CHANNELS_FOR_DELAYS = 6
_LARGEST_TANGENT_SIZE = 64
_REDUCED_TANGENT_SIZE = 32
_LEAST_SHRINKAGE = 1e-6
_MEAN_TOLERANCE = 0.5  # it only starts the running mean


class InputSpace(ABC):
    """``spatial`` is (delays × channels, size): EOG regression and reference in one.

    ``runs`` gives the training runs that have a good window, as often as it is called.
    """

    def __init__(self, plan: Plan, runs: Callable[[], Iterator[Run]]) -> None:
        self.plan = plan
        eeg = len(plan.channels)
        width = len(plan.channels) + len(plan.eog_channels)
        cleaning = eog_regression(_mean_covariance(runs())[:width, :width], eeg) if plan.eog_channels else np.eye(eeg)
        self.spatial: Array = np.kron(
            np.eye(plan.delays), cleaning @ common_average(eeg) if plan.uses_car else cleaning
        )
        #: Where the decoder's running mean starts, if it has one.
        self.reference: Array | None = None

    @staticmethod
    def filter_bank(settings: Settings, channels: int) -> tuple[Bands, int]:
        """The bands to filter, and how many delayed copies of each there are."""
        return settings.bands_hz, 1

    @abstractmethod
    def batches(self, run: Run, hops: Indices) -> Iterator[Array]:
        """One input for each of these ascending hops, from the window that ends there."""

    def training_inputs(self, run: Run, hops: Indices) -> Array:
        return np.concatenate(list(self.batches(run, hops)))

    @property
    def size(self) -> int:
        return int(self.spatial.shape[1])

    @property
    def keeps_channels(self) -> bool:
        return self.size == len(self.plan.channels) * self.plan.delays

    @property
    def recentring(self) -> Recentring:
        settings = self.plan.settings
        shrinkage = max(settings.shrinkage, _LEAST_SHRINKAGE)
        return Recentring(settings.memory_s, settings.memory_start_s, shrinkage, resettles=True)

    def _in_batches(self, hops: Indices, values_per_window: int) -> Iterator[Indices]:
        step = max(1, _BATCH_VALUES // values_per_window)
        return (hops[start : start + step] for start in range(0, len(hops), step))

    def _project(self, covariances: Array) -> Array:
        is_identity = np.array_equal(self.spatial, np.eye(self.size))
        return covariances if is_identity else self.spatial.T @ covariances @ self.spatial


def _mean_covariance(runs: Iterator[Run]) -> Array:
    return np.asarray(np.mean([run.sample_covariances().mean(axis=(0, 1)) for run in runs], axis=0))


class SampleInputs(InputSpace):
    """(windows, channels, samples), in one band that spans all."""

    @staticmethod
    def filter_bank(settings: Settings, channels: int) -> tuple[Bands, int]:
        lows, highs = zip(*settings.bands_hz, strict=True)
        return ((min(lows), max(highs)),), 1

    def batches(self, run: Run, hops: Indices) -> Iterator[Array]:
        for batch in self._in_batches(hops, self.size * self.plan.timing.window):
            yield np.array([(run.span(hop, hop)[0] @ self.spatial).T for hop in batch.tolist()])


class CovarianceInputs(InputSpace):
    """(windows, bands, channels, channels)."""

    def batches(self, run: Run, hops: Indices) -> Iterator[Array]:
        for batch in self._in_batches(hops, len(self.plan.kernels) * len(self.spatial) ** 2):
            yield self._project(run.covariances(batch))


class TangentInputs(InputSpace):
    """(windows, features): tangent vectors at the running mean, as the decoder would have it by then."""

    reference: Array

    def __init__(self, plan: Plan, runs: Callable[[], Iterator[Run]]) -> None:
        super().__init__(plan, runs)
        if self.size > _LARGEST_TANGENT_SIZE:
            strongest = np.linalg.eigh(self._project(_mean_covariance(runs())))[1][:, -_REDUCED_TANGENT_SIZE:]
            self.spatial = self.spatial @ strongest
        self._key = self.spatial.tobytes(), self.recentring
        self.reference = geometric_mean(np.array([self._own_mean(run) for run in runs()]), _MEAN_TOLERANCE)

    @staticmethod
    def filter_bank(settings: Settings, channels: int) -> tuple[Bands, int]:
        # With few electrodes, delayed copies add the spectral detail that space cannot give.
        return settings.bands_hz, settings.delays or (2 if channels <= _MOST_CHANNELS_FOR_DELAYS else 1)

    def batches(self, run: Run, hops: Indices) -> Iterator[Array]:
        return self._vectors(run, hops, self.reference)

    def training_inputs(self, run: Run, hops: Indices) -> Array:
        """The running mean starts at the run's own mean, so no other run matters and the folds can share these."""
        return run.once(
            (self._key, hops.tobytes()), lambda: np.concatenate(list(self._vectors(run, hops, self._own_mean(run))))
        )

    def _own_mean(self, run: Run) -> Array:
        def compute() -> Array:
            shrunk = shrink(self._project(run.sample_covariances()), self.recentring.shrinkage)
            return logdet_mean(shrunk, _MEAN_TOLERANCE)

        return run.once(self._key, compute)

    def _vectors(self, run: Run, hops: Indices, start: Array) -> Iterator[Array]:
        means, which = self._running_means(run, hops, start)
        roots = sqrtm(means)
        for batch in self._in_batches(np.arange(len(hops)), len(self.plan.kernels) * len(self.spatial) ** 2):
            covariances = self._project(run.covariances(hops[batch]))
            yield to_vectors(relative_log(covariances, means[which[batch]], roots[which[batch]]))

    def _running_means(self, run: Run, hops: Indices, start: Array) -> tuple[Array, Indices]:
        """The states of the running mean that these hops meet, and which of them each hop meets."""
        steps, covariances = run.recentring_windows
        covariances = self._project(covariances)
        running = running_mean(start, self.recentring, self.plan.timing)
        means = [running.mean]
        for covariance in covariances[: np.searchsorted(steps, hops.max(initial=0))]:
            running.update(covariance)
            means.append(running.mean)
        met, which = np.unique(np.searchsorted(steps, hops), return_inverse=True)
        return np.array([means[index] for index in met]).reshape(-1, *self.reference.shape), which
