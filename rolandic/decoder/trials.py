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

#: The quality of a trial whose marker came after its windows had been forgotten.
LATE = "late"
#: Comparisons of times allow for this much rounding.
EPSILON_S = 1e-6

_HISTORY_S = 30.0  # A marker may come this late and still get its trial.
_MAX_CUES = 1000  # Beyond this many onsets, those older than the history are dropped.
_CUES_CHECKED_FOR_REPEATS = 64


class Window(NamedTuple):
    """What a trial needs to know of one window. A bad one has no scores, and features are kept only for learning."""

    end_s: float
    #: How much signal had come when it was decided. That is more than ``end_s`` if it waited for a gap to end.
    received_s: float
    quality: str
    scores: list[float]
    features: Array | None
    #: The rest detector's score, or 0 without one.
    rest_score: float = 0.0
    #: How far the running mean had drifted towards rest by then.
    idleness: float = 0.0


class Pooled(NamedTuple):
    """A finished trial with its good windows. If it has none, ``quality`` says why."""

    onset_s: float
    truth: str | None
    teaches: bool
    windows: list[Window]
    quality: str


def window_ends(timing: Timing, onset_s: float, onsets_s: Sequence[float]) -> tuple[float, float]:
    """Return the earliest and the latest time at which a window of this trial can end.

    ``onsets_s`` holds the onsets of all cues, in order. A window that starts after the next cue belongs to that cue, so
    a short trial takes no windows from the one after it.
    """
    start_s = onset_s + timing.trial_start_s
    following = bisect_right(onsets_s, start_s)
    next_onset_s = onsets_s[following] if following < len(onsets_s) else inf
    last_s = min(onset_s + timing.trial_end_s, next_onset_s + timing.window_s - 2 * EPSILON_S)
    return start_s + timing.window_s - EPSILON_S, last_s + EPSILON_S


class TrialPool:
    """Keeps the recent windows and the open trials, and gives each trial its windows when it ends."""

    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        windows_kept = round((_HISTORY_S + timing.trial_end_s) / timing.hop_s)
        #: The recent windows, oldest first. The engine appends to it.
        self.history: deque[Window] = deque(maxlen=windows_kept)
        self._onsets_s: list[float] = []
        self._recent_cues: deque[tuple[float, str | None]] = deque(maxlen=_CUES_CHECKED_FOR_REPEATS)
        # Each open trial's onset, its true class, and whether to learn from it, in the order of the onsets.
        self._open: list[tuple[float, str | None, bool]] = []
        #: The first open trial is complete once the next window would end after this. It is infinite if none is open.
        self.due_s = inf

    def note_cue(self, onset_s: float) -> None:
        """Remember a cue's onset, which cuts short the trial before it."""
        insort(self._onsets_s, onset_s)
        if self.history and len(self._onsets_s) > _MAX_CUES:
            oldest_s = self.history[0].end_s - self._timing.window_s
            del self._onsets_s[: bisect_right(self._onsets_s, oldest_s)]

    def open(self, onset_s: float, truth: str | None, teaches: bool) -> bool:
        """Open a trial and return True, or return False if this cue repeats a recent one."""
        for earlier_onset_s, earlier_truth in self._recent_cues:
            if abs(onset_s - earlier_onset_s) < SAME_CUE_S and truth == earlier_truth:
                return False
        self._recent_cues.append((onset_s, truth))
        insort(self._open, (onset_s, truth, teaches), key=lambda trial: trial[0])
        self._set_due()
        return True

    def close_next(self) -> Pooled:
        """Close the first open trial, and return it with its good windows or else its most common fault."""
        onset_s, truth, teaches = self._open.pop(0)
        self._set_due()
        first_s, last_s = window_ends(self._timing, onset_s, self._onsets_s)
        windows = [window for window in self.history if first_s <= window.end_s <= last_s]
        good = [window for window in windows if window.quality == OK]
        if good:
            quality = OK
        elif windows:
            faults = Counter(window.quality for window in windows)
            quality, _ = faults.most_common(1)[0]
        elif self.history and last_s < self.history[0].end_s:
            quality = LATE
        else:
            quality = GAP
        return Pooled(onset_s, truth, teaches, good, quality)

    def _set_due(self) -> None:
        if self._open:
            first_onset_s = self._open[0][0]
            self.due_s = first_onset_s + self._timing.trial_end_s + EPSILON_S
        else:
            self.due_s = inf
