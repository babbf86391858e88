"""Turns filtered windows into what a recipe's estimator takes: covariances, tangent vectors or samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rolandic.arrays import Array, Indices
from rolandic.decoder.features import HOPS_PER_RECENTRING, running_mean
from rolandic.decoder.manifest import Recentring
from rolandic.dsp.spatial import common_average, eog_regression
from rolandic.dsp.spd import shrink
from rolandic.dsp.tangent import geometric_mean, relative_log, to_vectors
from rolandic.errors import RecordingError
from rolandic.models.plan import Plan
from rolandic.models.runs import Run, filter_recording
from rolandic.recordings.recording import Recording
from rolandic.text import listing

_LARGEST_TANGENT_SIZE, _REDUCED_TANGENT_SIZE = 64, 32
_REFERENCE_WINDOWS = 300
_LEAST_SHRINKAGE = 1e-6


@dataclass(frozen=True, eq=False)
class InputSpace:
    """``spatial`` is (delays × channels, size). ``reference`` starts the running mean."""

    plan: Plan
    spatial: Array
    reference: Array | None = None

    @property
    def size(self) -> int:
        return int(self.spatial.shape[1])

    @property
    def keeps_channels(self) -> bool:
        return self.size == len(self.plan.channels) * self.plan.delays

    @property
    def recentring(self) -> Recentring:
        settings = self.plan.settings
        return Recentring(settings.memory_s, settings.memory_start_s, max(settings.shrinkage, _LEAST_SHRINKAGE))

    def inputs(self, run: Run, hops: Indices) -> Array:
        """One input for each hop, from the window that ends there."""
        if self.plan.settings.features in ("samples", "psd-wavelet"):
            windows = [(run.window(hop, self.plan)[0] @ self.spatial).T for hop in hops]
            return np.array(windows).reshape(len(hops), self.size, self.plan.timing.window)
        if self.reference is None:
            return self.covariances(run, hops)
        return to_vectors(relative_log(self.covariances(run, hops), *self._means(run, hops, self.reference)))

    def covariances(self, run: Run, hops: Indices) -> Array:
        width = run.filtered.shape[2]
        scatters = np.empty((len(hops), len(run.filtered), width, width))
        for scatter, hop in zip(scatters, hops, strict=True):
            window = run.window(hop, self.plan)
            np.matmul(window.swapaxes(1, 2), window, out=scatter)
        return self.spatial.T @ scatters @ self.spatial / self.plan.timing.window

    def _means(self, run: Run, hops: Indices, reference: Array) -> tuple[Array, Array]:
        """What the decoder's running mean, and its root, would be at each of these hops."""
        updates = np.arange(HOPS_PER_RECENTRING - 1, hops.max(initial=0), HOPS_PER_RECENTRING)
        updates = updates[run.is_good[updates]]
        running = running_mean(reference, self.recentring, self.plan.timing)
        history = [(running.mean, running.root)]
        for covariance in self.covariances(run, updates):
            running.update(covariance)
            history.append((running.mean, running.root))
        means, roots = np.array(history)[np.searchsorted(updates, hops)].swapaxes(0, 1)
        return means, roots


def fit_input_space(recordings: Sequence[Recording], plan: Plan) -> InputSpace:
    eeg, width = len(plan.channels), len(plan.channels) + len(plan.eog_channels)
    is_tangent = plan.settings.features == "tangent"
    raw = InputSpace(plan, np.eye(width * plan.delays))
    sample = _sample_covariances(recordings, raw) if is_tangent or plan.eog_channels else np.empty(0)
    cleaning: Array = np.eye(eeg)
    if plan.eog_channels:
        cleaning = eog_regression(sample.sum(axis=(0, 1))[:width, :width], eeg)
    if plan.uses_car:
        cleaning = cleaning @ common_average(eeg)
    spatial = np.kron(np.eye(plan.delays), cleaning)
    if not is_tangent:
        return InputSpace(plan, spatial)
    if spatial.shape[1] > _LARGEST_TANGENT_SIZE:
        strongest = np.linalg.eigh(spatial.T @ sample.mean(axis=(0, 1)) @ spatial)[1][:, -_REDUCED_TANGENT_SIZE:]
        spatial = spatial @ strongest
    space = InputSpace(plan, spatial)
    return replace(space, reference=geometric_mean(shrink(spatial.T @ sample @ spatial, space.recentring.shrinkage)))


def _sample_covariances(recordings: Sequence[Recording], space: InputSpace) -> Array:
    """Covariances of good windows, spread evenly over the recordings."""
    count = max(2, _REFERENCE_WINDOWS // len(recordings))
    found = []
    for recording in recordings:
        run = filter_recording(recording, space.plan)
        good = np.flatnonzero(run.is_good)
        found.append(space.covariances(run, good[:: max(1, len(good) // count)]))
    sample = np.concatenate(found)
    if not len(sample):
        raise no_clean_signal(recordings)
    return sample


def no_clean_signal(recordings: Sequence[Recording]) -> RecordingError:
    return RecordingError(
        f"Too few trials of each class in {listing(each.name for each in recordings)} have a clean window.",
        "Look at the signal with `rolandic plot`, and leave out bad channels with --channels.",
    )
