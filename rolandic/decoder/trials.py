"""Pools windows into one decision for each cue."""

from bisect import bisect_right, insort
from collections import Counter, deque
from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from rolandic.decoder.manifest import Timing
from rolandic.decoder.quality.artifacts import GAP, OK
from rolandic.eeg.markers import SAME_CUE_S
from rolandic.utils.arrays import Array

LATE = "late"

_HISTORY_S = 30.0  # how late a marker may be
_MAX_CUES = 1000
_EPSILON_S = 1e-6


class Window(NamedTuple):
    end_s: float
    #: How much signal had come when it was decided. That is more than ``end_s`` if it waited for a gap to end.
    received_s: float
    quality: str
    scores: list[float]
    features: Array | None


class Pooled(NamedTuple):
    onset_s: float
    truth: str | None
    teaches: bool
    windows: list[Window]  # the good ones
    quality: str


def window_ends(timing: Timing, onset_s: float, onsets_s: Sequence[float]) -> tuple[float, float]:
    """The earliest and latest end of a window of this trial, given all cues' sorted onsets.

    A window that starts after the next cue belongs to that cue, so short trials do not borrow.
    """
    start_s = onset_s + timing.trial_start_s
    following = bisect_right(onsets_s, start_s)
    next_onset_s = onsets_s[following] if following < len(onsets_s) else inf
    last_s = min(onset_s + timing.trial_end_s, next_onset_s + timing.window_s - 2 * _EPSILON_S)
    return start_s + timing.window_s - _EPSILON_S, last_s + _EPSILON_S


class TrialPool:
    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self.history: deque[Window] = deque(maxlen=round((_HISTORY_S + timing.trial_end_s) / timing.hop_s))
        self._onsets_s: list[float] = []
        self._seen: deque[tuple[float, str | None]] = deque(maxlen=64)
        self._open: list[tuple[float, str | None, bool]] = []
        #: A trial is complete once the next window would end after this.
        self.due_s = inf

    def note_cue(self, onset_s: float) -> None:
        insort(self._onsets_s, onset_s)
        if self.history and len(self._onsets_s) > _MAX_CUES:
            oldest_s = self.history[0].end_s - self._timing.window_s
            del self._onsets_s[: bisect_right(self._onsets_s, oldest_s)]

    def open(self, onset_s: float, truth: str | None, teaches: bool) -> bool:
        """False for a repeat of a cue already taken."""
        if any(abs(onset_s - other) < SAME_CUE_S and truth == same for other, same in self._seen):
            return False
        self._seen.append((onset_s, truth))
        insort(self._open, (onset_s, truth, teaches), key=lambda trial: trial[0])
        self._set_due()
        return True

    def close_next(self) -> Pooled:
        onset_s, truth, teaches = self._open.pop(0)
        self._set_due()
        first_s, last_s = window_ends(self._timing, onset_s, self._onsets_s)
        windows = [window for window in self.history if first_s <= window.end_s <= last_s]
        if good := [window for window in windows if window.quality == OK]:
            return Pooled(onset_s, truth, teaches, good, OK)
        faults = Counter(window.quality for window in windows).most_common(1)
        is_late = bool(self.history) and last_s < self.history[0].end_s
        return Pooled(onset_s, truth, teaches, [], faults[0][0] if faults else LATE if is_late else GAP)

    def _set_due(self) -> None:
        self.due_s = self._open[0][0] + self._timing.trial_end_s + _EPSILON_S if self._open else inf
