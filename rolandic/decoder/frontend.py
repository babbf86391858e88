"""The first half of the signal path, which training and decoding share: resample, filter, watch, judge."""

from collections.abc import Iterator

import numpy as np

from rolandic.arrays import Array
from rolandic.decoder.manifest import Timing
from rolandic.decoder.quality import ARTIFACT, GAP, OK, QualityGate, monitor_rows
from rolandic.decoder.scale import ScaleWatch
from rolandic.dsp.blocks import Blocker
from rolandic.dsp.filters import BlockFilter, convolution_rows
from rolandic.units import amplitude

FILLING = "filling"

_RINGING_HOPS = 3  # the band-pass still rings after an artifact has ended
_LARGEST_ENERGY = 1e40
_HOPS_TO_MEASURE = 10


class Frontend:
    """Filters a stream hop by hop, and tells the quality of the window that each hop ends."""

    def __init__(
        self, timing: Timing, kernels: Array, source_hz: float, channels: int, eeg_channels: int, scale: ScaleWatch
    ) -> None:
        self.blocker = Blocker(source_hz, timing.rate_hz, timing.hop, channels)
        bands = convolution_rows(kernels, timing.hop)
        self._filter = BlockFilter([bands, monitor_rows(timing.rate_hz, timing.hop)], channels)
        #: The latest block, as (bands, hop, delays × channels).
        self.filtered = self._filter.output[: len(bands)].reshape(len(kernels), timing.hop, -1)
        self._monitors = self._filter.output[len(bands) :, :eeg_channels]
        self._gate = QualityGate(timing.hop, eeg_channels)
        self.scale = scale
        self._rate_hz, self._window_hops = timing.rate_hz, timing.window_hops
        self._fault, self._faulty_until = OK, 0
        self._is_missing = np.zeros(eeg_channels, bool)
        self.hops = 0
        self._hops_since_gap = 0

    def push(self, samples: Array) -> Iterator[str]:
        """Yield the window's quality after each hop, when `filtered` holds that hop's block."""
        for block in self.blocker.push(samples):
            self.hops += 1
            # One product finds NaN, infinity and values that would overflow when squared.
            if np.vdot(block, block) < _LARGEST_ENERGY:
                self._filter.step(block)
                self._hops_since_gap += 1
                verdict = self._gate.judge(self._monitors)
            else:
                self._filter.restart()
                self._hops_since_gap = 0
                self._is_missing[:] = ~np.isfinite(block[:, : len(self._is_missing)]).all(axis=0)
                verdict = GAP
            if verdict != OK:
                self._fault = verdict
                spoilt = self._window_hops + (_RINGING_HOPS if verdict == ARTIFACT else 0)
                self._faulty_until = max(self._faulty_until, self.hops + spoilt)
            if self.hops >= self.scale.next_check and self._hops_since_gap >= _HOPS_TO_MEASURE:
                recent = self._filter.history.latest()[:, : len(self._is_missing)]
                self.scale.check(amplitude(recent, self._rate_hz), self.hops)
            if self.hops < self._window_hops:
                yield FILLING
            elif self.hops < self._faulty_until:
                yield self._fault
            else:
                yield ARTIFACT if self.scale.is_lost else OK

    def channel_faults(self) -> dict[int, str]:
        """The EEG channels that spoilt the latest block, and how."""
        if not self._hops_since_gap:
            return dict.fromkeys(np.flatnonzero(self._is_missing).tolist(), GAP)
        return self._gate.culprits()
