"""Measures the share of samples that a link loses, and says when that matters."""

from collections import deque
from math import isnan

import numpy as np

from rolandic.dsp.gaps import longest_filled_gap
from rolandic.utils.arrays import Array, Mask, true_runs

#: From this share on, the user is warned.
_NOTABLE_LOSS = 0.05

_RECENT_S = 10.0
#: A gap that is too long to fill costs a second of decisions, so a few of them matter at any share.
_NOTABLE_LONG_GAPS = 3
# A warning stays as it is until the share has moved by this factor, so that the status and the log stay calm.
_FACTOR_TO_REWORD = 2.0
#: Timestamps in milliseconds make it seem that 999 of every 1,000 samples are lost.
_SUSPICIOUS_LOSS = 0.99


def lost_rows(signal: Array) -> Mask:
    """Mark the rows of a signal that count as lost samples."""
    # NaN on a few channels means failed electrodes. Half of them is a loss, because a Daisy's packet carries half.
    is_lost: Mask = 2 * np.isnan(signal).sum(axis=1) >= signal.shape[1]
    return is_lost


def _describe(share: float) -> str:
    """Word the warning for a link that loses this share of its samples."""
    warning = (
        f"The packet loss has reached {share:.0%} of the samples. Bring the headset nearer to its receiver, "
        "charge it, and move the receiver away from USB 3 ports and Wi-Fi routers."
    )
    if share > _SUSPICIOUS_LOSS:
        warning += " Also check that its program stamps the samples in seconds, not in milliseconds."
    return warning


class LossMeter:
    """Counts a stream's lost samples, which are rows of NaN, and keeps their share of the last ten seconds."""

    def __init__(self, rate_hz: float) -> None:
        self._recent_samples = _RECENT_S * rate_hz
        self._longest_filled = longest_filled_gap(rate_hz)
        self._samples = 0
        # The first sample of each recent gap, and the first sample after it.
        self._gaps: deque[tuple[int, int]] = deque()
        self._warned_share: float | None = None

    def add(self, electrodes: Array) -> tuple[int, int]:
        """Take the next samples of the electrodes. Return how many of them are lost, and how many gaps begin."""
        first = self._samples
        self._samples += len(electrodes)
        if not isnan(np.vdot(electrodes, electrodes)):
            return 0, 0
        is_lost = lost_rows(electrodes)
        gaps_before = len(self._gaps)
        for start, stop in (first + true_runs(is_lost)).tolist():
            continues_last_gap = self._gaps and self._gaps[-1][1] == start
            if continues_last_gap:
                start, _ = self._gaps.pop()
            self._gaps.append((start, stop))
        new_gaps = len(self._gaps) - gaps_before
        self._forget_old_gaps()
        return int(is_lost.sum()), new_gaps

    def share(self) -> float:
        """Return the share of the recent samples that were lost."""
        self._forget_old_gaps()
        counted = min(self._samples, self._recent_samples)
        lost = sum(stop - max(start, self._samples - counted) for start, stop in self._gaps)
        return lost / max(1, counted)

    def warning(self) -> str | None:
        """Return a warning with its remedy, if the loss is high enough to matter."""
        share = self.share()
        long_gaps = sum(stop - start > self._longest_filled for start, stop in self._gaps)
        # Once a warning is up, it stays until the loss is well below the level that raised it.
        limit = _NOTABLE_LOSS / _FACTOR_TO_REWORD if self._warned_share else _NOTABLE_LOSS
        # Until ten seconds have come, their losses so far must already amount to that share.
        is_notable = share * min(1.0, self._samples / self._recent_samples) >= limit
        if not is_notable and long_gaps < _NOTABLE_LONG_GAPS:
            self._warned_share = None
            return None
        if not self._warned_share or not 1 / _FACTOR_TO_REWORD < share / self._warned_share < _FACTOR_TO_REWORD:
            self._warned_share = share
        return _describe(self._warned_share)

    def _forget_old_gaps(self) -> None:
        while self._gaps and self._gaps[0][1] <= self._samples - self._recent_samples:
            self._gaps.popleft()
