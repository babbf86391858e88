"""The first half of the signal path, which training and decoding share.

It fills short gaps, resamples, filters, predicts failed electrodes from the others, and judges each window's quality.
"""

from collections.abc import Iterator, Sequence
from math import ceil

import numpy as np

from rolandic.decoder.manifest import Timing
from rolandic.decoder.quality.artifacts import ARTIFACT, FLAT, GAP, OK, QualityGate, monitor_rows
from rolandic.decoder.quality.failed_channels import Electrodes
from rolandic.decoder.quality.scale import Watch
from rolandic.dsp.filters import BlockFilter, convolution_rows
from rolandic.dsp.gaps import GapFiller
from rolandic.dsp.resampling import Resampler
from rolandic.utils.arrays import Array

#: This stands for the quality until the stream has filled its first window.
FILLING = "filling"

# The band-pass filter still rings for this long after an artifact has ended.
_RINGING_HOPS = 3
# A block with a larger sum of squares counts as broken, because later products could overflow.
_LARGEST_ENERGY = 1e40
# A failed electrode must work for at least this long before it is used again.
_RECOVERY_S = 2.0


class Frontend:
    """Filters a stream hop by hop, and tells the quality of the window that each hop ends.

    The stream has ``channels`` columns. The first are the ``electrodes``, and any others are EOG. Given the training
    signal's ``covariance``, the front end carries on without electrodes that fail.
    """

    def __init__(
        self,
        timing: Timing,
        kernels: Array,
        source_hz: float,
        channels: int,
        electrodes: Sequence[str],
        watch: Watch,
        covariance: Array | None,
    ) -> None:
        self._timing = timing
        self._electrode_count = len(electrodes)
        self.resampler = Resampler(source_hz, timing.rate_hz, timing.hop, channels)
        self.gap_filler = GapFiller(source_hz, channels, self.resampler.end_of, timing.window_hops)
        bands = convolution_rows(kernels, timing.hop)
        self._filter = BlockFilter([bands, monitor_rows(timing.rate_hz, timing.hop)], channels)
        #: The latest block, as (bands, hop, delays × channels).
        self.filtered = self._filter.output[: len(bands)].reshape(len(kernels), timing.hop, -1)
        self._monitors = self._filter.output[len(bands) :, : self._electrode_count]
        self._gate = QualityGate(timing.hop, self._electrode_count)
        self._filter_hops = ceil(kernels.shape[-1] / timing.hop)
        recovery_hops = max(self._filter_hops + _RINGING_HOPS, round(_RECOVERY_S / timing.hop_s))
        self.electrodes = None if covariance is None else Electrodes(electrodes, channels, covariance, recovery_hops)
        self.watch = watch
        # These are the latest fault, and the first hop whose window is free of all faults so far.
        self._fault = OK
        self._faulty_until = 0
        # The usual block lacks no electrode. It shares this one array, so that a test of identity tells the case.
        self._none_missing = np.zeros(self._electrode_count, bool)
        self._is_missing = self._none_missing
        #: How many hops have been filtered.
        self.hops = 0
        self._hops_since_gap = 0
        #: Whether some electrodes, and not all, have ever been flat or missing.
        self.has_met_failure = False

    def push(self, samples: Array) -> Iterator[str]:
        """Yield the window's quality after each hop that these samples complete. `filtered` then holds that hop."""
        window_hops = self._timing.window_hops
        watch = self.watch
        for source_samples in self.gap_filler.push(samples):
            block = self.resampler.next_block(source_samples)
            self.hops += 1
            # One product finds NaN, infinity and values that would overflow when squared.
            if np.vdot(block, block) < _LARGEST_ENERGY:
                self._is_missing = self._none_missing
                verdict = self._take_finite(block)
            else:
                verdict = self._take_broken(block)
            if verdict != OK:
                self._mark_windows_faulty(verdict)
            # The scale cannot be measured on a block with missing or flat channels.
            if verdict not in (GAP, FLAT):
                has_changed = watch.observe(self._filter, self.hops, self._hops_since_gap)
                if has_changed:
                    # The gate's limits were learned from the old signal.
                    self._gate = QualityGate(self._timing.hop, self._electrode_count)
            if self.hops < window_hops:
                yield FILLING
            elif self.hops < self._faulty_until:
                yield self._fault
            else:
                yield ARTIFACT if watch.problem else OK

    def _take_finite(self, block: Array) -> str:
        """Filter a block of finite samples, replace its failed electrodes, and return its quality."""
        self._filter.step(block)
        self._hops_since_gap += 1
        electrodes = self.electrodes
        if electrodes and (electrodes.any_failed or self._is_missing is not self._none_missing):
            electrodes.note(self._is_missing | self._gate.flat_channels(self._monitors), self.hops)
            electrodes.mend(self.filtered, self._monitors)
        verdict = self._gate.judge(self._monitors, block[-1])
        if verdict == FLAT:
            is_flat = self._gate.flat_channels(self._monitors)
            self.has_met_failure |= not is_flat.all()
            if electrodes:
                electrodes.note(is_flat | self._is_missing, self.hops)
        if electrodes and electrodes.problem:
            return FLAT
        return verdict

    def _take_broken(self, block: Array) -> str:
        """Take a block that holds NaN, infinite or huge values, and return its quality.

        It is a gap, unless only electrodes are affected and the others can stand in for them.
        """
        largest_value = np.sqrt(_LARGEST_ENERGY / block.size)
        is_broken = ~(np.abs(block) < largest_value).all(axis=0)
        self._is_missing = is_broken[: self._electrode_count]
        is_eog_broken = is_broken[self._electrode_count :].any()
        if not is_eog_broken and not self._is_missing.all():
            self.has_met_failure = True
            if self.electrodes and self.electrodes.can_spare(self._is_missing):
                return self._take_finite(np.where(is_broken, 0.0, block))
            if self.electrodes:
                self.electrodes.note(self._is_missing, self.hops)
        self._filter.restart()
        self._hops_since_gap = 0
        return GAP

    def _mark_windows_faulty(self, verdict: str) -> None:
        """Give this fault to every window that holds the latest block, or the filters' response to it."""
        if verdict != ARTIFACT:
            ringing_hops = 0
        elif self._gate.was_giant:
            ringing_hops = self._filter_hops
        else:
            ringing_hops = _RINGING_HOPS
        self._fault = verdict
        self._faulty_until = max(self._faulty_until, self.hops + self._timing.window_hops + ringing_hops)

    @property
    def problem(self) -> str | None:
        """A lasting reason for having no decision, where one is known."""
        if self.electrodes and self.electrodes.problem:
            return self.electrodes.problem
        return self.watch.problem

    def failed_channels(self) -> dict[int, str]:
        """Return the index of each electrode that is not in use, with the reason: `GAP` or `FLAT`."""
        if not self.electrodes:
            return {}
        failed = np.flatnonzero(self.electrodes.is_failed).tolist()
        return {channel: GAP if self._is_missing[channel] else FLAT for channel in failed}

    def channel_faults(self) -> dict[int, str]:
        """Return the index of each electrode that spoilt the latest block, with its fault."""
        if not self._hops_since_gap:
            return dict.fromkeys(np.flatnonzero(self._is_missing).tolist(), GAP)
        return self._gate.culprits()
