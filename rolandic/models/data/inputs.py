"""Turns filtered windows into what a family's pipeline takes: covariances, tangent vectors or samples."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from rolandic.decoder.features import running_mean
from rolandic.decoder.manifest import Recentring
from rolandic.dsp.cap_shift import CapShifts
from rolandic.dsp.spatial import common_average, eog_regression
from rolandic.dsp.spd import shrink
from rolandic.dsp.tangent import RunningMean, geometric_mean, logdet_mean, relative_log, to_vectors
from rolandic.models.data.filtering import Run
from rolandic.models.data.plan import Bands, Plan
from rolandic.models.settings import Settings
from rolandic.recordings.electrode_positions import positions_cm
from rolandic.utils.arrays import Array, Indices

# A batch of windows holds about this many numbers (16 MiB), however long the recording is.
_BATCH_VALUES = 2**21
_MOST_CHANNELS_FOR_DELAYS = 6
# A tangent vector grows with the square of the number of signals. Above the first size, only the second
# number of principal components is kept.
LARGEST_TANGENT_SIZE = 64
_REDUCED_TANGENT_SIZE = 32
# This much shrinkage keeps the running mean invertible.
_LEAST_SHRINKAGE = 1e-6
# A rough mean is enough, because it is only where the running mean starts.
_MEAN_TOLERANCE = 0.5
# Fewer electrodes lie too far apart to interpolate between them.
_FEWEST_CHANNELS_FOR_CAP_SHIFT = 12


class InputSpace(ABC):
    """Turns windows of a run into a pipeline's inputs, through a spatial filter fitted to the training runs.

    ``runs`` returns a new iterator over the training runs that have a good window, each time that it is called.
    """

    def __init__(self, plan: Plan, runs: Callable[[], Iterator[Run]]) -> None:
        self.plan = plan
        eeg_count = len(plan.channels)
        if plan.eog_channels:
            width = eeg_count + len(plan.eog_channels)
            cleaning = eog_regression(_mean_covariance(runs())[:width, :width], eeg_count)
        else:
            cleaning = np.eye(eeg_count)
        if plan.uses_car:
            cleaning = cleaning @ common_average(eeg_count)
        #: EOG regression and re-referencing in one matrix, shaped (delays × channels, size).
        self.spatial: Array = np.kron(np.eye(plan.delays), cleaning)
        #: Where the decoder's running mean starts, if it has one.
        self.reference: Array | None = None
        #: The electrodes' positions, if the decoder is to make up for a cap that has moved.
        self.positions_cm: Array | None = None

    @staticmethod
    def filter_bank(settings: Settings, channels: int) -> tuple[Bands, int]:
        """Return the bands to filter, and the number of delayed copies of each."""
        return settings.bands_hz, 1

    @abstractmethod
    def batches(self, run: Run, hops: Indices) -> Iterator[Array]:
        """Yield, in batches, the inputs of the windows that end at these ascending hops."""

    def training_inputs(self, run: Run, hops: Indices) -> Array:
        """Return the inputs of these windows of a training run, as one array."""
        return np.concatenate(list(self.batches(run, hops)))

    @property
    def size(self) -> int:
        """The number of signals that come out of the spatial filter."""
        return int(self.spatial.shape[1])

    @property
    def keeps_channels(self) -> bool:
        """Whether those signals still belong to electrodes, and are not principal components."""
        return self.size == len(self.plan.channels) * self.plan.delays

    @property
    def recentring(self) -> Recentring:
        """The settings of the decoder's running mean."""
        settings = self.plan.settings
        shrinkage = max(settings.shrinkage, _LEAST_SHRINKAGE)
        return Recentring(settings.memory_s, settings.memory_start_s, shrinkage, resettles=True)

    @property
    def _values_per_covariance(self) -> int:
        return len(self.plan.kernels) * len(self.spatial) ** 2

    def _in_batches(self, hops: Indices, values_per_window: int) -> Iterator[Indices]:
        step = max(1, _BATCH_VALUES // values_per_window)
        return (hops[start : start + step] for start in range(0, len(hops), step))

    def _project(self, covariances: Array) -> Array:
        """Apply the spatial filter to covariances."""
        if np.array_equal(self.spatial, np.eye(self.size)):
            return covariances
        return self.spatial.T @ covariances @ self.spatial


def _mean_covariance(runs: Iterator[Run]) -> Array:
    """Return the arithmetic mean over windows, bands and runs, shaped (width, width)."""
    means = [run.sample_covariances().mean(axis=(0, 1)) for run in runs]
    return np.asarray(np.mean(means, axis=0))


class SampleInputs(InputSpace):
    """Gives the filtered samples themselves, shaped (windows, channels, samples)."""

    @staticmethod
    def filter_bank(settings: Settings, channels: int) -> tuple[Bands, int]:
        """Return one band that spans all those of the settings, with no delayed copies."""
        lows, highs = zip(*settings.bands_hz, strict=True)
        whole_band = min(lows), max(highs)
        return (whole_band,), 1

    def batches(self, run: Run, hops: Indices) -> Iterator[Array]:
        """Yield the samples of the windows that end at these hops."""
        for batch in self._in_batches(hops, self.size * self.plan.timing.window):
            yield np.array([(run.span(hop, hop)[0] @ self.spatial).T for hop in batch.tolist()])


class CovarianceInputs(InputSpace):
    """Gives covariance matrices, shaped (windows, bands, channels, channels)."""

    def batches(self, run: Run, hops: Indices) -> Iterator[Array]:
        """Yield the covariances of the windows that end at these hops."""
        for batch in self._in_batches(hops, self._values_per_covariance):
            yield self._project(run.covariances(batch))


class TangentInputs(InputSpace):
    """Gives tangent vectors, shaped (windows, features), each at the running mean that the decoder would have by then.

    ``reference`` is the geometric mean of the training runs' own means, so each run counts equally.
    """

    reference: Array

    def __init__(self, plan: Plan, runs: Callable[[], Iterator[Run]]) -> None:
        super().__init__(plan, runs)
        if self.size > LARGEST_TANGENT_SIZE:
            _, components = np.linalg.eigh(self._project(_mean_covariance(runs())))
            self.spatial = self.spatial @ components[:, -_REDUCED_TANGENT_SIZE:]
        # Apart from the run, its own mean and its training inputs depend only on this.
        self._memo_key = self.spatial.tobytes(), self.recentring
        own_means = np.array([self._own_mean(run) for run in runs()])
        self.reference = geometric_mean(own_means, _MEAN_TOLERANCE)
        self.positions_cm = self._positions_for_cap_shift()

    def _positions_for_cap_shift(self) -> Array | None:
        """Return the electrodes' positions if a shift of the cap is to be looked for and can be found, or else None."""
        plan = self.plan
        has_bands_to_compare = len(plan.kernels) > 1
        has_plain_channels = self.keeps_channels and plan.delays == 1 and not plan.uses_car
        is_dense = len(plan.channels) >= _FEWEST_CHANNELS_FOR_CAP_SHIFT
        if not (plan.settings.cap_shift and has_bands_to_compare and has_plain_channels and is_dense):
            return None
        positions = positions_cm(plan.channels)
        return positions if np.isfinite(positions).all() else None

    @cached_property
    def _shifts(self) -> CapShifts | None:
        """The shifts of the cap that the decoder will look for, if any."""
        return None if self.positions_cm is None else CapShifts(self.positions_cm, self.reference)

    @staticmethod
    def filter_bank(settings: Settings, channels: int) -> tuple[Bands, int]:
        """Return the bands of the settings, by default with a delayed copy of each where there are few electrodes.

        Covariances with a delayed copy add spectral detail, which makes up for the lack of spatial detail.
        """
        default_delays = 2 if channels <= _MOST_CHANNELS_FOR_DELAYS else 1
        return settings.bands_hz, settings.delays or default_delays

    def batches(self, run: Run, hops: Indices) -> Iterator[Array]:
        """Yield the tangent vectors with the running mean starting at ``reference``, as it does live."""
        return self._vectors(run, hops, self.reference, self._shifts)

    def training_inputs(self, run: Run, hops: Indices) -> Array:
        """Return the tangent vectors with the running mean starting at the run's own mean, and no shift of the cap.

        They then depend on no other run, so all folds can share them.
        """

        def compute() -> Array:
            return np.concatenate(list(self._vectors(run, hops, self._own_mean(run), shifts=None)))

        return run.once((self._memo_key, hops.tobytes()), compute)

    def _own_mean(self, run: Run) -> Array:
        """Return the covariance at which the running mean would settle in this run."""

        def compute() -> Array:
            shrunk = shrink(self._project(run.sample_covariances()), self.recentring.shrinkage)
            return logdet_mean(shrunk, _MEAN_TOLERANCE)

        return run.once(self._memo_key, compute)

    def _vectors(self, run: Run, hops: Indices, start: Array, shifts: CapShifts | None) -> Iterator[Array]:
        """Yield the tangent vectors at these hops, with the running mean starting at ``start``."""
        running = running_mean(start, self.recentring, self.plan.timing, shifts)
        means, roots, mean_of_hop = self._running_means(run, hops, running)
        for batch in self._in_batches(np.arange(len(hops)), self._values_per_covariance):
            covariances = self._project(run.covariances(hops[batch]))
            which = mean_of_hop[batch]
            yield to_vectors(relative_log(covariances, means[which], roots[which]))

    def _running_means(self, run: Run, hops: Indices, running: RunningMean) -> tuple[Array, Array, Indices]:
        """Return the distinct values that the running mean has at these hops, their roots, and each hop's index."""
        update_hops, covariances = run.recentring_windows
        covariances = self._project(covariances)
        updates_before_hop = np.searchsorted(update_hops, hops)
        used, mean_of_hop = np.unique(updates_before_hop, return_inverse=True)
        means = np.empty((len(used), *self.reference.shape))
        roots = np.empty_like(means)
        updates_done = 0
        for index, updates in enumerate(used):
            for covariance in covariances[updates_done:updates]:
                running.update(covariance)
            updates_done = updates
            means[index] = running.mean
            roots[index] = running.root()
        return means, roots, mean_of_hop
