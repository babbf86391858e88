"""The first half of the signal path, which training and decoding share.

It fills short gaps, resamples, filters, mends failed electrodes, and judges the quality.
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

FILLING = "filling"

_RINGING_HOPS = 3  # the band-pass still rings after an artifact has ended
_LARGEST_ENERGY = 1e40
_RECOVERY_S = 2.0


class Frontend:
    """Filters a stream hop by hop, and tells the quality of the window that each hop ends.

    The stream has ``channels`` columns, of which the first are ``electrodes``. Given the training signal's
    ``covariance``, it carries on without those that fail.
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
        self._eeg = len(electrodes)
        self.resampler = Resampler(source_hz, timing.rate_hz, timing.hop, channels)
        self.gap_filler = GapFiller(source_hz, channels, self.resampler.end_of, timing.window_hops)
        bands = convolution_rows(kernels, timing.hop)
        self._filter = BlockFilter([bands, monitor_rows(timing.rate_hz, timing.hop)], channels)
        #: The latest block, as (bands, hop, delays × channels).
        self.filtered = self._filter.output[: len(bands)].reshape(len(kernels), timing.hop, -1)
        self._monitors = self._filter.output[len(bands) :, : self._eeg]
        self._gate = QualityGate(timing.hop, self._eeg)
        self._filter_hops = ceil(kernels.shape[-1] / timing.hop)
        recovery = max(self._filter_hops + _RINGING_HOPS, round(_RECOVERY_S / timing.hop_s))
        self.electrodes = None if covariance is None else Electrodes(electrodes, channels, covariance, recovery)
        self.watch = watch
        self._fault = OK
        self._faulty_until = 0
        self._is_missing = self._none_missing = np.zeros(self._eeg, bool)
        self.hops = 0
        self._hops_since_gap = 0
        #: Whether some electrodes, and not all, have ever been flat or missing.
        self.has_met_failure = False

    def push(self, samples: Array) -> Iterator[str]:
        """Yield the window's quality after each hop, when `filtered` holds that hop's block."""
        window_hops = self._timing.window_hops
        watch = self.watch
        for source_samples in self.gap_filler.push(samples):
            block = self.resampler.next_block(source_samples)
            self.hops += 1
            # One product finds NaN, infinity and values that would overflow when squared.
            if np.vdot(block, block) < _LARGEST_ENERGY:
                self._is_missing = self._none_missing
                verdict = self._take(block)
            else:
                verdict = self._take_broken(block)
            if verdict != OK:
                self._spoil(verdict)
            # A signal that is not all there says nothing of its scale.
            if verdict not in (GAP, FLAT) and watch.observe(self._filter, self.hops, self._hops_since_gap):
                self._gate = QualityGate(self._timing.hop, self._eeg)
            if self.hops < window_hops:
                yield FILLING
            elif self.hops < self._faulty_until:
                yield self._fault
            else:
                yield ARTIFACT if watch.problem else OK

    def _take(self, block: Array) -> str:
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
        return FLAT if electrodes and electrodes.problem else verdict

    def _take_broken(self, block: Array) -> str:
        is_broken = ~(np.abs(block) < np.sqrt(_LARGEST_ENERGY / block.size)).all(axis=0)
        self._is_missing = is_broken[: self._eeg]
        if not is_broken[self._eeg :].any() and not self._is_missing.all():
            self.has_met_failure = True
            if self.electrodes and self.electrodes.can_spare(self._is_missing):
                return self._take(np.where(is_broken, 0.0, block))
            if self.electrodes:
                self.electrodes.note(self._is_missing, self.hops)
        self._filter.restart()
        self._hops_since_gap = 0
        return GAP

    def _spoil(self, verdict: str) -> None:
        ringing = 0 if verdict != ARTIFACT else self._filter_hops if self._gate.was_giant else _RINGING_HOPS
        self._fault = verdict
        self._faulty_until = max(self._faulty_until, self.hops + self._timing.window_hops + ringing)

    @property
    def problem(self) -> str | None:
        """A lasting reason for having no decision, where one is known."""
        return (self.electrodes.problem if self.electrodes else None) or self.watch.problem

    def failed_channels(self) -> dict[int, str]:
        """The electrodes that are not in use, and why."""
        failed = np.flatnonzero(self.electrodes.is_failed).tolist() if self.electrodes else []
        return {channel: GAP if self._is_missing[channel] else FLAT for channel in failed}

    def channel_faults(self) -> dict[int, str]:
        """The electrodes that spoilt the latest block, and how."""
        if not self._hops_since_gap:
            return dict.fromkeys(np.flatnonzero(self._is_missing).tolist(), GAP)
        return self._gate.culprits()
