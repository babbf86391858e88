"""Passes recordings through the decoder's own front end, and lets the folds of a training share the results.

The front end compares a stream with the usual training signal, to rescale it and to replace failed electrodes.
That signal is known only once the training recordings have been filtered, so `RunCache` works in two passes. The
first, the survey, filters a recording with nothing to compare it to, and measures it. The second filters it as the
decoder would, and is skipped where it would give the same result, as it does for most recordings.
"""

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
from rolandic.models.data.spans import paused_spans_s
from rolandic.recordings.recording import Recording
from rolandic.utils.arrays import Array, Indices, Mask

# The cache takes no further run once it holds 512 MiB of filtered signal.
_CACHE_BYTES = 2**29
# This much shrinkage keeps the usual covariance invertible.
_LEAST_SHRINKAGE = 1e-9
# A run's typical covariance is estimated from no more than this many windows.
_SAMPLED_WINDOWS = 64
# Readings and covariances are computed in batches of these sizes, for speed.
_READINGS_AT_ONCE = 64
_WINDOWS_AT_ONCE = 12


@dataclass(frozen=True, eq=False)
class Run:
    """A recording after the front end: its filtered signal, and the quality of the window at each hop."""

    plan: Plan
    #: Shaped (bands, samples, width). The width is delays × channels, EOG included.
    filtered: Array
    #: For each hop: whether its window passed the quality gate, the factor that corrects its scale, and its time.
    is_good: Mask
    gains: Array
    ends_s: Array
    _memo: dict[Hashable, Array] = field(default_factory=dict)

    def once(self, key: Hashable, compute: Callable[[], Array]) -> Array:
        """Return ``compute()``, computed only once for each ``key``, so that all folds share it.

        The result must depend on nothing but this run and the key.
        """
        if key not in self._memo:
            self._memo[key] = compute()
        return self._memo[key]

    def good_hops(self, first_end_s: float, last_end_s: float) -> Indices:
        """Return the hops of the good windows that end between these times, both included."""
        start = np.searchsorted(self.ends_s, first_end_s)
        stop = np.searchsorted(self.ends_s, last_end_s, "right")
        hops = np.arange(start, stop)
        return hops[self.is_good[hops]]

    def span(self, first_hop: int, last_hop: int) -> Array:
        """Return the signal from the start of one window to the end of another, scaled by the gain of the latter."""
        timing = self.plan.timing
        start = (first_hop + 1) * timing.hop - timing.window
        stop = (last_hop + 1) * timing.hop
        scaled: Array = np.multiply(self.filtered[:, start:stop], self.gains[last_hop], dtype=float)
        return scaled

    def covariances(self, hops: Indices) -> Array:
        """Return the covariances of the windows that end at these hops, shaped (windows, bands, width, width).

        Windows overlap. So, as in the decoder, the products of each hop's block of samples are computed once,
        and a window's covariance is a weighted sum of those of its blocks.
        """
        timing = self.plan.timing
        bands, _, width = self.filtered.shape
        all_blocks = self.filtered.reshape(bands, -1, timing.hop, width).swapaxes(0, 1)
        covariances = np.empty((len(hops), bands, width, width))
        for start in range(0, len(hops), _WINDOWS_AT_ONCE):
            ends = hops[start : start + _WINDOWS_AT_ONCE, None]
            needed = np.unique(ends - np.arange(timing.window_hops))
            blocks = all_blocks[needed].astype(float)
            products = np.ascontiguousarray(blocks.swapaxes(2, 3)) @ blocks
            is_in_window = (needed <= ends) & (needed > ends - timing.window_hops)
            weights = is_in_window * self.gains[ends] ** 2 / timing.window
            batch = covariances[start : start + _WINDOWS_AT_ONCE]
            np.matmul(weights, products.reshape(len(needed), -1), out=batch.reshape(len(ends), -1))
        return covariances

    @cached_property
    def recentring_windows(self) -> tuple[Indices, Array]:
        """The hops at which the decoder updates its running mean, and the covariances that it updates it with."""
        hops = np.arange(HOPS_PER_RECENTRING - 1, len(self.is_good), HOPS_PER_RECENTRING)
        good_hops = hops[self.is_good[hops]]
        return good_hops, self.covariances(good_hops)

    def sample_covariances(self) -> Array:
        """Return the covariances of a sample of good windows from all over the run."""
        _, covariances = self.recentring_windows
        if not len(covariances):
            # Short epochs can all fall between the updates of the running mean.
            covariances = self.covariances(np.flatnonzero(self.is_good)[:_SAMPLED_WINDOWS])
        step = 1 + len(covariances) // _SAMPLED_WINDOWS
        return covariances[::step]


class UsualSignal(NamedTuple):
    """What the front end knows of the training signal. ``covariance`` is shaped (bands, width, width)."""

    profile: SignalProfile
    covariance: Array


@dataclass(frozen=True, eq=False)
class _Survey:
    """What the first pass measured in one recording."""

    plan: Plan
    readings: list[Reading]
    has_failed_electrode: bool
    #: None if the recording has no good window.
    usual: UsualSignal | None

    def effect_of(self, usual: UsualSignal) -> Hashable:
        """Return a key for what the front end would do to the recording, given this usual signal.

        Equal keys mean equal output. None means the output of the first pass.
        """
        if self.has_failed_electrode:
            # A failed electrode is predicted through the usual covariance, so any change in that matters.
            return usual.profile, usual.covariance.tobytes()
        judge = Judge(usual.profile, len(self.plan.channels))
        verdicts = []
        for reading in self.readings:
            has_changed = judge.take(reading)
            verdicts.append((has_changed, judge.problem, judge.shift))
        has_effect = any(any(verdict) for verdict in verdicts)
        return tuple(verdicts) if has_effect else None


class RunCache:
    """Filters recordings, and keeps the runs for the other folds. An entry lives as long as its recording."""

    def __init__(self) -> None:
        self._surveys: WeakKeyDictionary[Recording, _Survey] = WeakKeyDictionary()
        # Each run is kept with the key, from `_Survey.effect_of`, for which it is valid.
        self._runs: WeakKeyDictionary[Recording, tuple[Run, Hashable]] = WeakKeyDictionary()

    def usual_signal(self, recordings: Sequence[Recording], plan: Plan) -> UsualSignal | None:
        """Return what is typical of these recordings together, or None if none has a good window."""
        surveys = [self._survey(recording, plan) for recording in recordings]
        usuals = [survey.usual for survey in surveys if survey.usual]
        if not usuals:
            return None
        profiles, covariances = zip(*usuals, strict=True)
        return UsualSignal(_median_profile(profiles), _typical_covariance(np.array(covariances)))

    def run(self, recording: Recording, plan: Plan, usual: UsualSignal) -> Run:
        """Return the recording as filtered by a decoder that was trained on the ``usual`` signal."""
        effect = self._survey(recording, plan).effect_of(usual)
        run, kept_effect = self._runs.get(recording, (None, None))
        if run is None or kept_effect != effect:
            watch = SignalWatch(_meter(plan), usual.profile)
            run, _ = _filter(recording, plan, watch, usual.covariance)
            self._keep(recording, run, effect)
        return run

    def _survey(self, recording: Recording, plan: Plan) -> _Survey:
        """Return the result of the first pass, and make that pass if it has not been made with these filters."""
        survey = self._surveys.get(recording)
        if survey is None or not survey.plan.filters_like(plan):
            surveyor = _Surveyor(_meter(plan))
            run, frontend = _filter(recording, plan, surveyor, None)
            readings = surveyor.readings()
            survey = _Survey(plan, readings, frontend.has_met_failure, _usual_signal_of(run, readings))
            self._surveys[recording] = survey
            self._keep(recording, run, None)
        return survey

    def _keep(self, recording: Recording, run: Run, effect: Hashable) -> None:
        self._runs.pop(recording, None)
        # A full cache takes no new run and evicts none. The folds cycle through the recordings in order,
        # so the oldest run is the one that is needed next.
        used_bytes = sum(kept.filtered.nbytes for kept, _ in self._runs.values())
        if used_bytes < _CACHE_BYTES:
            self._runs[recording] = run, effect


class _Surveyor:
    """The `Watch` of the first pass, which measures the signal and never rescales or refuses it."""

    gain = 1.0
    problem: str | None = None

    def __init__(self, meter: Meter) -> None:
        self._meter = meter
        self._unread: list[Products] = []
        self._readings: list[Reading] = []

    def observe(self, source: BlockFilter, hops: int, hops_since_gap: int) -> bool:
        """Measure the latest block, and report no change of the signal."""
        if products := self._meter.add(source.output, hops, hops_since_gap):
            self._unread.append(products)
            if len(self._unread) == _READINGS_AT_ONCE:
                self._read_batch()
        return False

    def readings(self) -> list[Reading]:
        """Return all readings so far."""
        if self._unread:
            self._read_batch()
        return self._readings

    def _read_batch(self) -> None:
        self._readings += self._meter.read(self._unread)
        self._unread = []


def _meter(plan: Plan) -> Meter:
    return Meter(plan.timing, plan.kernels, len(plan.channels))


def _filter(recording: Recording, plan: Plan, watch: Watch, covariance: Array | None) -> tuple[Run, Frontend]:
    """Push a whole recording through a new front end, and return the run and that front end.

    A session's pauses become gaps, so that what the person did in them reaches no window and no running mean.
    """
    if paused_s := paused_spans_s(recording):
        recording = recording.without(paused_s)
    names = plan.channels + plan.eog_channels
    if recording.columns == names:
        samples = recording.signal
    else:
        pick_channels = ChannelPicker(plan.channels, plan.eog_channels, recording.columns, recording.name)
        samples = pick_channels(recording.signal)
    frontend = Frontend(plan.timing, plan.kernels, recording.rate_hz, len(names), plan.channels, watch, covariance)
    bands, hop, width = frontend.filtered.shape
    hops = frontend.resampler.blocks_in(len(samples))
    # Single precision is as precise as the recording, and takes half the memory.
    filtered = np.empty((bands, hops, hop, width), np.float32)
    is_good = np.empty(hops, bool)
    gains = np.empty(hops)
    for index, quality in enumerate(frontend.push(samples)):
        filtered[:, index] = frontend.filtered
        is_good[index] = quality == OK
        gains[index] = watch.gain
    # If the recording ends inside a short gap, the front end still holds back its last hop until that gap ends.
    filtered[:, frontend.hops :] = 0
    is_good[frontend.hops :] = False
    gains[frontend.hops :] = watch.gain
    end_samples = [frontend.resampler.end_of(count) for count in range(1, hops + 1)]
    ends_s = np.array(end_samples) / recording.rate_hz
    return Run(plan, filtered.reshape(bands, -1, width), is_good, gains, ends_s), frontend


def _usual_signal_of(run: Run, readings: list[Reading]) -> UsualSignal | None:
    """Return what is typical of one run, or None if it has no good window."""
    if not run.is_good.any():
        return None
    covariance = _typical_covariance(run.sample_covariances())
    return UsualSignal(_median_profile(readings), shrink(covariance, _LEAST_SHRINKAGE))


def _typical_covariance(covariances: Array) -> Array:
    """Average the covariances at equal power, so that no loud one dominates, and give that the median power."""
    powers = mean_variance(covariances) + np.finfo(float).tiny
    typical: Array = (covariances / powers).mean(axis=0) * np.median(powers, axis=0)
    return typical


def _median_profile(parts: Sequence[Reading | SignalProfile]) -> SignalProfile:
    """Return the median of each statistic, or an empty profile if nothing was measured."""
    rows = [[*each.levels, each.tilt, each.correlation] for each in parts if each.levels]
    if not rows:
        return SignalProfile((), 0.0, 0.0)
    *levels, tilt, correlation = np.quantile(rows, 0.5, axis=0, method="lower").tolist()
    return SignalProfile(tuple(levels), tilt, correlation)
