"""Reads the samples of a marker stream, recorded or live."""

import re
from collections import deque
from collections.abc import Iterable, Sequence
from math import inf
from typing import Any

from rolandic.eeg.markers import normalise_marker, split_joined

Timed = tuple[float, str]

#: How the source ids of our own decisions begin. They are no cues.
OUTPUT_SOURCE = "rolandic-output"

_EMOTIV_LABELS = ("markertime", "markervalue", "currenttime")
_EARLIEST_UNIX_S = 1e9
_LONGEST_DELAY_S = 30.0
_DENSE_SAMPLES = 10
_DENSE_S = 0.35
_LONGEST_DOUBT_S = 1.0
_IDLE = ("", "0")
_MARKER_WORD = "(?:markers?|annotations|events)"
_COMPANION = re.compile(rf"(?P<owner>.+?)(?P<separator>[-_ ]?){_MARKER_WORD}", re.IGNORECASE)
_PREFIXED_COMPANION = re.compile(rf"{_MARKER_WORD}(?P<separator>[-_ ])(?P<owner>.+)", re.IGNORECASE)
_SIGNAL_ENDING = re.compile(r"(?<=.)[-_ ]?(eeg|signal|data|raw)$")


def companion(name: str) -> re.Match[str] | None:
    """The ``owner`` and ``separator`` in a name such as ``seat-1-markers``."""
    return _COMPANION.fullmatch(name) or _PREFIXED_COMPANION.fullmatch(name)


def owner_of(name: str) -> str | None:
    match = companion(name)
    return match["owner"].casefold() if match else None


def stems_of(signal_name: str) -> set[str]:
    """What its markers may be named after: ``openvibeSignal`` goes with ``openvibeMarkers``."""
    return {signal_name.casefold(), _SIGNAL_ENDING.sub("", signal_name.casefold())}


class MarkerReader:
    """Some programs send a value for every sample of EEG, 0 where nothing happens. Only its changes are markers.

    Elsewhere 0 can be a cue, and a cue can repeat. So zeros and repeats are held back until it is clear which it is.
    """

    def __init__(self, labels: Sequence[str], zero_is_cue: bool = False) -> None:
        self._labels = labels
        self._zero_is_cue = zero_is_cue
        self._doubtful: deque[Timed] = deque()
        self._last: list[str] = []
        self._last_stamp = -inf
        self.is_dense = False

    def read(self, stamps: Iterable[float], samples: Iterable[Sequence[Any]]) -> list[Timed]:
        found: list[Timed] = []
        for stamp, sample in zip(stamps, samples, strict=True):
            markers, delay_s = self._decode(sample)
            held = self._last if self.is_dense or stamp - self._last_stamp < _DENSE_S else []
            self._last = markers
            self._last_stamp = stamp
            for marker in markers:
                if marker not in held and (marker not in _IDLE or (self.is_dense and self._zero_is_cue)):
                    found.append((stamp - delay_s, marker))
                elif not self.is_dense:
                    self._doubt((stamp - delay_s, marker))
            while self._doubtful and abs(stamp - self._doubtful[0][0]) > _LONGEST_DOUBT_S:
                found.append(self._doubtful.popleft())
        return [each for each in found if each[1]]

    def flush(self) -> list[Timed]:
        """What was held back, once the stream has paused or ended."""
        found = [each for each in self._doubtful if each[1]]
        self._doubtful = deque()
        return found

    def _doubt(self, marker: Timed) -> None:
        self._doubtful.append(marker)
        if len(self._doubtful) >= _DENSE_SAMPLES and marker[0] - self._doubtful[-_DENSE_SAMPLES][0] < _DENSE_S:
            self.is_dense = True
            self._doubtful.clear()

    def _decode(self, sample: Sequence[Any]) -> tuple[list[str], float]:
        """The markers in one sample, and how long before its stamp they happened."""
        first = sample[0].decode(errors="replace") if isinstance(sample[0], bytes) else sample[0]
        if isinstance(first, str) or len(sample) == 1:
            return split_joined(normalise_marker(first)), 0.0
        if tuple(map(str.lower, self._labels)) == _EMOTIV_LABELS or (
            len(sample) == len(_EMOTIV_LABELS) and min(first, sample[2]) > _EARLIEST_UNIX_S
        ):
            delay_s = float(sample[2]) - float(first)
            return [normalise_marker(sample[1])], delay_s if 0 < delay_s < _LONGEST_DELAY_S else 0.0
        if all(self._labels):  # MNE-LSL names a channel after each marker, and sets it to the duration or -1
            return [normalise_marker(label) for label, value in zip(self._labels, sample, strict=True) if value], 0.0
        return [normalise_marker(first)], 0.0
