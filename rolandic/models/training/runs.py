"""Recordings after the decoder's own front end: resampled, filtered, watched and judged."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from rolandic.arrays import Array, Indices, Mask
from rolandic.decoder.features import HOPS_PER_RECENTRING
from rolandic.decoder.frontend import Frontend
from rolandic.decoder.quality import OK
from rolandic.decoder.scale import ScaleWatch
from rolandic.models.training.plan import Plan
from rolandic.recordings.recording import Recording
from rolandic.units import amplitude

_CACHE_BYTES = 2**29
_SAMPLED_WINDOWS = 64
_WINDOWS_AT_ONCE = 12


class _LoggedScaleWatch(ScaleWatch):
    def __init__(self, expected_uv: float) -> None:
        super().__init__(expected_uv)
        self._log: list[tuple[float, int, float, bool]] = []

    def check(self, amplitude: float, hops: int) -> None:
        super().check(amplitude, hops)
        self._log.append((amplitude, hops, self.gain, self.is_lost))

    def agrees_with(self, expected_uv: float) -> bool:
        """Whether a watch that expected this amplitude would have done just the same."""
        other = _LoggedScaleWatch(expected_uv)
        for measured, hops, *_ in self._log:
            other.check(measured, hops)
        return other._log == self._log


@dataclass(frozen=True, eq=False)
class Run:
    """``filtered`` is (bands, samples, delays × channels). The other arrays have one entry for each hop."""

    plan: Plan
    filtered: Array
    is_good: Mask
    gains: Array
    ends_s: Array
    scale: _LoggedScaleWatch
    _memo: dict[Hashable, Array] = field(default_factory=dict)

    def once(self, key: Hashable, compute: Callable[[], Array]) -> Array:
        """For what depends on this run and ``key`` alone, and so is the same in every fold."""
        if key not in self._memo:
            self._memo[key] = compute()
        return self._memo[key]

    def span(self, first_hop: int, last_hop: int) -> Array:
        """The signal of the windows that end at these hops and between, on the scale of the last."""
        timing = self.plan.timing
        piece = self.filtered[:, (first_hop + 1) * timing.hop - timing.window : (last_hop + 1) * timing.hop]
        scaled: Array = np.multiply(piece, self.gains[last_hop], dtype=float)
        return scaled

    def covariances(self, hops: Indices) -> Array:
        """(windows, bands, width, width), of the windows that end at these hops."""
        timing, (bands, _, width) = self.plan.timing, self.filtered.shape
        covariances = np.empty((len(hops), bands, width, width))
        # Windows overlap, so each block's products are found once and added up, as the decoder does.
        for start in range(0, len(hops), _WINDOWS_AT_ONCE):
            ends = hops[start : start + _WINDOWS_AT_ONCE, None]
            needed = np.unique(ends - np.arange(timing.window_hops))
            blocks = self.filtered.reshape(bands, -1, timing.hop, width).swapaxes(0, 1)[needed].astype(float)
            products = np.ascontiguousarray(blocks.swapaxes(2, 3)) @ blocks
            weights = ((needed <= ends) & (needed > ends - timing.window_hops)) * self.gains[ends] ** 2 / timing.window
            batch = covariances[start : start + _WINDOWS_AT_ONCE]
            np.matmul(weights, products.reshape(len(needed), -1), out=batch.reshape(len(ends), -1))
        return covariances

    @cached_property
    def recentring_windows(self) -> tuple[Indices, Array]:
        """The hops at which the decoder's running mean steps, and the covariances that it steps towards."""
        hops = np.arange(HOPS_PER_RECENTRING - 1, len(self.is_good), HOPS_PER_RECENTRING)
        return hops[self.is_good[hops]], self.covariances(hops[self.is_good[hops]])

    def sample_covariances(self) -> Array:
        """Of good windows from all over the run."""
        covariances = self.recentring_windows[1]
        if not len(covariances):  # short trials can fall between the steps
            covariances = self.covariances(np.flatnonzero(self.is_good)[:_SAMPLED_WINDOWS])
        return covariances[:: 1 + len(covariances) // _SAMPLED_WINDOWS]

    def good_hops(self, first_end_s: float, last_end_s: float) -> Indices:
        hops = np.arange(np.searchsorted(self.ends_s, first_end_s), np.searchsorted(self.ends_s, last_end_s, "right"))
        return hops[self.is_good[hops]]


def filter_recording(recording: Recording, plan: Plan, expected_uv: float) -> Run:
    samples = recording.samples_of(plan.channels + plan.eog_channels)
    scale = _LoggedScaleWatch(expected_uv)
    frontend = Frontend(plan.timing, plan.kernels, recording.rate_hz, samples.shape[1], len(plan.channels), scale)
    (bands, hop, width), hops = frontend.filtered.shape, frontend.blocker.blocks_in(len(samples))
    filtered = np.empty((bands, hops, hop, width), np.float32)  # as precise as the recording, at half the memory
    is_good, gains = np.empty(hops, bool), np.empty(hops)
    for index, quality in enumerate(frontend.push(samples)):
        filtered[:, index], is_good[index], gains[index] = frontend.filtered, quality == OK, scale.gain
    ends_s = np.array([frontend.blocker.end_of(blocks + 1) for blocks in range(hops)]) / recording.rate_hz
    return Run(plan, filtered.reshape(bands, -1, width), is_good, gains, ends_s, scale)


class RunCache:
    """Lets the folds of one training or evaluation share their runs. An entry ends with its recording."""

    def __init__(self) -> None:
        self._runs: WeakKeyDictionary[Recording, Run] = WeakKeyDictionary()
        self._amplitudes: WeakKeyDictionary[Recording, dict[tuple[str, ...], float]] = WeakKeyDictionary()

    def amplitude_uv(self, recording: Recording, plan: Plan) -> float:
        known = self._amplitudes.setdefault(recording, {})
        if plan.channels not in known:
            known[plan.channels] = amplitude(recording.samples_of(plan.channels), recording.rate_hz)
        return known[plan.channels]

    def run(self, recording: Recording, plan: Plan, expected_uv: float) -> Run:
        run = self._runs.get(recording)
        if run is None or not (run.plan.filters_like(plan) and run.scale.agrees_with(expected_uv)):
            run = filter_recording(recording, plan, expected_uv)
            # Folds go round the recordings in order, so evicting the oldest would evict the next one needed.
            if sum(each.filtered.nbytes for each in self._runs.values()) < _CACHE_BYTES:
                self._runs[recording] = run
        return run
