"""Passes recordings through the decoder's own front end, and lets folds share the result."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from rolandic.decoder.features import HOPS_PER_RECENTRING
from rolandic.decoder.frontend import Frontend
from rolandic.decoder.manifest import SignalProfile
from rolandic.decoder.quality.artifacts import OK
from rolandic.decoder.quality.failed_channels import ChannelPicker
from rolandic.decoder.quality.scale import Judge, SignalWatch, Watch
from rolandic.decoder.quality.signal_stats import Meter, Products, Reading
from rolandic.dsp.filters import BlockFilter
from rolandic.dsp.spd import mean_variance, shrink
from rolandic.models.data.plan import Plan
from rolandic.recordings.recording import Recording
from rolandic.utils.arrays import Array, Indices, Mask

_CACHE_BYTES = 2**29
_LEAST_SHRINKAGE = 1e-9
_READINGS_AT_ONCE = 64
_SAMPLED_WINDOWS = 64
_WINDOWS_AT_ONCE = 12


@dataclass(frozen=True, eq=False)
class Run:
    """``filtered`` is (bands, samples, delays × channels). The other arrays have one entry for each hop."""

    plan: Plan
    filtered: Array
    is_good: Mask
    gains: Array
    ends_s: Array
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
        timing = self.plan.timing
        bands, _, width = self.filtered.shape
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


class UsualSignal(NamedTuple):
    """What the front end knows of the training signal. ``covariance`` is (bands, width, width)."""

    profile: SignalProfile
    covariance: Array


@dataclass(frozen=True, eq=False)
class _Survey:
    """What a first pass finds, with no training signal to go by. ``usual`` is None without a good window."""

    plan: Plan
    readings: list[Reading]
    has_failure: bool
    usual: UsualSignal | None

    def effect_of(self, usual: UsualSignal) -> Hashable:
        """Equal wherever the front end would do the same, and None where it would do as in the first pass."""
        if self.has_failure:
            return usual.profile, usual.covariance.tobytes()
        judge = Judge(usual.profile, len(self.plan.channels))
        verdicts = tuple((judge.take(each), judge.problem, judge.shift) for each in self.readings)
        return verdicts if any(map(any, verdicts)) else None


class _Surveyor:
    """A watch that only measures."""

    gain = 1.0
    problem: str | None = None

    def __init__(self, meter: Meter) -> None:
        self._meter = meter
        self._unread: list[Products] = []
        self._readings: list[Reading] = []

    def observe(self, source: BlockFilter, hops: int, hops_since_gap: int) -> bool:
        if products := self._meter.add(source.output, hops, hops_since_gap):
            self._unread.append(products)
            if len(self._unread) == _READINGS_AT_ONCE:
                self.readings()
        return False

    def readings(self) -> list[Reading]:
        if self._unread:
            self._readings += self._meter.read(self._unread)
            self._unread = []
        return self._readings


def _meter(plan: Plan) -> Meter:
    return Meter(plan.timing, plan.kernels, len(plan.channels))


def _filter(recording: Recording, plan: Plan, watch: Watch, covariance: Array | None) -> tuple[Run, Frontend]:
    names = plan.channels + plan.eog_channels
    if recording.columns == names:
        samples = recording.signal
    else:
        samples = ChannelPicker(plan.channels, plan.eog_channels, recording.columns, recording.name)(recording.signal)
    frontend = Frontend(plan.timing, plan.kernels, recording.rate_hz, len(names), plan.channels, watch, covariance)
    bands, hop, width = frontend.filtered.shape
    hops = frontend.resampler.blocks_in(len(samples))
    filtered = np.empty((bands, hops, hop, width), np.float32)  # as precise as the recording, at half the memory
    is_good = np.empty(hops, bool)
    gains = np.empty(hops)
    for index, quality in enumerate(frontend.push(samples)):
        filtered[:, index], is_good[index], gains[index] = frontend.filtered, quality == OK, watch.gain
    # If the recording ends inside a short gap, its last hop is still waiting for that gap to end.
    filtered[:, frontend.hops :] = 0
    is_good[frontend.hops :] = False
    gains[frontend.hops :] = watch.gain
    ends_s = np.array(list(map(frontend.resampler.end_of, range(1, hops + 1)))) / recording.rate_hz
    return Run(plan, filtered.reshape(bands, -1, width), is_good, gains, ends_s), frontend


def _usual_of(run: Run, readings: list[Reading]) -> UsualSignal | None:
    if not run.is_good.any():
        return None
    return UsualSignal(_median_profile(readings), shrink(_typical(run.sample_covariances()), _LEAST_SHRINKAGE))


def _typical(covariances: Array) -> Array:
    """The mean shape at the median size, so that no loud one prevails."""
    powers = mean_variance(covariances) + np.finfo(float).tiny
    typical: Array = (covariances / powers).mean(axis=0) * np.median(powers, axis=0)
    return typical


def _median_profile(parts: Sequence[Reading | SignalProfile]) -> SignalProfile:
    rows = [[*each.levels, each.tilt, each.correlation] for each in parts if each.levels]
    if not rows:
        return SignalProfile((), 0.0, 0.0)
    *levels, tilt, correlation = np.quantile(rows, 0.5, axis=0, method="lower").tolist()
    return SignalProfile(tuple(levels), tilt, correlation)


class RunCache:
    """Lets the folds of one training or evaluation share their runs. An entry ends with its recording."""

    def __init__(self) -> None:
        self._surveys: WeakKeyDictionary[Recording, _Survey] = WeakKeyDictionary()
        self._runs: WeakKeyDictionary[Recording, tuple[Run, Hashable]] = WeakKeyDictionary()

    def usual_signal(self, recordings: Sequence[Recording], plan: Plan) -> UsualSignal | None:
        """None if no recording has a good window."""
        parts = [usual for each in recordings if (usual := self._survey(each, plan).usual)]
        if not parts:
            return None
        profiles, covariances = zip(*parts, strict=True)
        return UsualSignal(_median_profile(profiles), _typical(np.array(covariances)))

    def run(self, recording: Recording, plan: Plan, usual: UsualSignal) -> Run:
        effect = self._survey(recording, plan).effect_of(usual)
        run, kept_effect = self._runs.get(recording, (None, None))
        if run is None or kept_effect != effect:
            run = _filter(recording, plan, SignalWatch(_meter(plan), usual.profile), usual.covariance)[0]
            self._keep(recording, run, effect)
        return run

    def _survey(self, recording: Recording, plan: Plan) -> _Survey:
        survey = self._surveys.get(recording)
        if survey is None or not survey.plan.filters_like(plan):
            run, frontend = _filter(recording, plan, surveyor := _Surveyor(_meter(plan)), None)
            readings = surveyor.readings()
            survey = _Survey(plan, readings, frontend.has_met_failure, _usual_of(run, readings))
            self._surveys[recording] = survey
            self._keep(recording, run, None)
        return survey

    def _keep(self, recording: Recording, run: Run, effect: Hashable) -> None:
        self._runs.pop(recording, None)
        # Folds go round the recordings in order, so evicting the oldest would evict the next one needed.
        if sum(each.filtered.nbytes for each, _ in self._runs.values()) < _CACHE_BYTES:
            self._runs[recording] = run, effect
