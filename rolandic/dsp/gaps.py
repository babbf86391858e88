"""Fills short gaps in a stream, causally, so that a few lost samples cost no decision."""

from collections import deque
from collections.abc import Callable, Iterator
from math import isnan

import numpy as np

from rolandic.dsp.autoregression import STRAIGHT_LINE, fit_error_filter, interpolate, model_order
from rolandic.dsp.ring import RingBuffer
from rolandic.utils.arrays import Array, Mask

#: A longer gap is not filled.
LONGEST_FILLED_S = 0.05
#: A gap of this many samples is never filled, at any rate. Readers put it between runs and between cut trials.
JOIN_SAMPLES = 100
#: No window has a larger share of filled samples on any channel.
MOST_FILLED_SHARE = 0.2

# The autoregressive model is fitted to this much of the latest signal, up to a number of samples.
_FITTED_S = 2.0
_MOST_FITTED_SAMPLES = 1024


def longest_filled_gap(rate_hz: float) -> int:
    """Return the number of samples in the longest gap that is filled."""
    return min(JOIN_SAMPLES - 1, round(LONGEST_FILLED_S * rate_hz))


def short_gaps(signal: Array, longest: int) -> Mask:
    """Mark the NaNs that lie between two samples of their channel, at most ``longest`` in a row."""
    is_lost = np.isnan(signal)
    rows = np.arange(len(signal))[:, None]
    # A NaN with no sample on one side gets a neighbour this far away, so that its gap is never short.
    far = len(signal) + longest + 1
    sample_before = np.maximum.accumulate(np.where(is_lost, -far, rows), axis=0)
    sample_after = np.minimum.accumulate(np.where(is_lost, far, rows)[::-1], axis=0)[::-1]
    is_short: Mask = is_lost & (sample_after - sample_before - 1 <= longest)
    return is_short


def with_short_gaps_filled(signal: Array, rate_hz: float) -> Array:
    """Return the signal with its short gaps filled, for measuring and drawing it. This is not causal."""
    if not np.isnan(signal).any():
        return signal
    completed = signal.astype(float)
    error_filter = None
    # The signal is filled in pieces of two margins, each from a model of the piece and a margin on either side.
    margin = _MOST_FITTED_SAMPLES // 4
    for start in range(0, len(signal), 2 * margin):
        first = max(0, start - margin)
        surroundings = signal[first : start + 3 * margin].astype(float)
        is_short_gap = short_gaps(surroundings, longest_filled_gap(rate_hz))
        if not is_short_gap.any():
            continue
        error_filter = fit_error_filter(surroundings, is_short_gap, model_order(rate_hz), error_filter)
        if error_filter is not None:
            estimated = interpolate(surroundings, is_short_gap, error_filter)
            completed[start : start + 2 * margin] = estimated[start - first :][: 2 * margin]
    return completed


class GapFiller:
    """Passes a stream on one hop at a time, with its short gaps filled.

    ``hop_end`` gives the number of samples that complete so many hops. A hop that ends inside a gap is held until
    the sample that ends the gap has come, or until the gap is too long to fill. Nothing later is ever used,
    so the result does not depend on the chunking. What is not filled stays NaN, and all else passes unchanged.
    """

    def __init__(self, rate_hz: float, channels: int, hop_end: Callable[[int], int], window_hops: int) -> None:
        self._hop_end = hop_end
        self._window_hops = window_hops
        self._longest_gap = longest_filled_gap(rate_hz)
        self._most_filled = MOST_FILLED_SHARE * hop_end(window_hops)
        self._order = model_order(rate_hz)
        self._context = 2 * self._order + self._longest_gap
        self._fitted_samples = min(_MOST_FITTED_SAMPLES, round(_FITTED_S * rate_hz))
        self._refit_after = round(_FITTED_S * rate_hz)
        longest_hop = hop_end(1) + self._longest_gap + 1
        self._recent = RingBuffer(max(self._fitted_samples, self._context + longest_hop), channels)
        self._recent.fill(np.full(channels, np.nan))
        self._error_filter: Array | None = None
        self._next_fit_at = 0
        # For each recent hop that had samples filled: its number, and how many they were on each channel.
        self._filled_counts: deque[tuple[int, Array]] = deque()
        self._hops = 0
        self._hop_start = 0
        self._hop_stop = hop_end(1)
        #: How many samples it has taken. While a hop is being passed on, the last of them is the newest one used.
        self.received = 0

    @property
    def samples_needed(self) -> int:
        """How many more samples it needs, at least, to pass on the next hop."""
        return max(1, self._hop_stop - self.received)

    def push(self, samples: Array) -> Iterator[Array]:
        """Yield the samples of each hop that is now complete. They are valid until the next hop."""
        taken = 0
        while taken < len(samples):
            piece = samples[taken : taken + self.samples_needed]
            self._recent.write(piece)
            taken += len(piece)
            self.received += len(piece)
            while self.received >= self._hop_stop:
                hop = self._finished_hop()
                if hop is None:
                    break
                self._hops += 1
                self._hop_start = self._hop_stop
                self._hop_stop = self._hop_end(self._hops + 1)
                yield hop

    def _finished_hop(self) -> Array | None:
        """Return the next hop's samples, or None while it waits for a gap to end."""
        length = self._hop_stop - self._hop_start
        since_start = self.received - self._hop_start
        hop = self._recent.latest()[-since_start:][:length]
        if not isnan(np.vdot(hop, hop)):  # One product is the fastest test for any NaN.
            return hop
        if np.isnan(self._recent.latest()[-since_start - self._longest_gap :]).all():
            return hop  # The hop lies deep inside a long gap.
        if self._ends_in_open_gap():
            return None
        surroundings = self._recent.latest()[-since_start - self._context :]
        in_hop = slice(self._context, self._context + length)
        is_short_gap = short_gaps(surroundings, self._longest_gap)
        counts = is_short_gap[in_hop].sum(axis=0)
        is_filled = (counts > 0) & (self._recently_filled() + counts <= self._most_filled)
        if not is_filled.any():
            return hop
        error_filter = self._current_error_filter()
        if error_filter is None:
            return hop
        self._filled_counts.append((self._hops, counts * is_filled))
        return interpolate(surroundings, is_short_gap & is_filled, error_filter)[in_hop]

    def _ends_in_open_gap(self) -> bool:
        """Return whether the hop's last sample lies, on some channel, in a gap that goes on and may yet be short."""
        is_lost = np.isnan(self._recent.latest()[-self._longest_gap - 1 :])
        since_last_sample = self.received - self._hop_stop + 1
        is_open = is_lost[-since_last_sample:].all(axis=0)
        is_too_long = is_lost.all(axis=0)
        return bool((is_open & ~is_too_long).any())

    def _recently_filled(self) -> Array | int:
        """Count the filled samples of each channel in the earlier hops of this hop's window."""
        while self._filled_counts and self._filled_counts[0][0] <= self._hops - self._window_hops:
            self._filled_counts.popleft()
        return sum(counts for _, counts in self._filled_counts)

    def _current_error_filter(self) -> Array | None:
        """Return the model of the recent signal. It is fitted on demand, so a signal without gaps costs nothing."""
        if self.received >= self._next_fit_at:
            history = self._recent.latest()[-min(self._fitted_samples, self.received) :]
            is_short_gap = short_gaps(history, self._longest_gap)
            fitted = fit_error_filter(history, is_short_gap, self._order, self._error_filter)
            if fitted is STRAIGHT_LINE:
                return fitted  # This model of a flat signal is not kept, because it would be wrong for EEG.
            if fitted is not None:
                self._error_filter = fitted
                # A fit to the stream's first moments is soon renewed, and later ones when all their signal is new.
                self._next_fit_at = self.received + min(self.received, self._refit_after)
        return self._error_filter
