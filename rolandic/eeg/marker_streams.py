"""Reads the samples of a marker stream, recorded or live, and tells by its name which EEG stream it belongs to."""

import re
from collections import deque
from collections.abc import Iterable, Sequence
from math import inf
from typing import Any

from rolandic.eeg.markers import normalise_marker, split_joined

#: A timestamp and a marker.
Timed = tuple[float, str]

#: The source ids of Rolandic's own output streams begin with this, so that its decisions are never read as cues.
OUTPUT_SOURCE = "rolandic-output"

_EMOTIV_LABELS = ("markertime", "markervalue", "currenttime")
# Without labels, Emotiv's markers are known by their two Unix times, which lie after the year 2001.
_EARLIEST_UNIX_S = 1e9
# A longer difference between those two times is not believed.
_LONGEST_DELAY_S = 30.0
# A stream is dense once it has sent this many zeros or repeats within this time.
_DENSE_SAMPLES = 10
_DENSE_S = 0.35
# Otherwise a zero or a repeat is released as a marker after this long.
_LONGEST_DOUBT_S = 1.0
_IDLE = ("", "0")
_MARKER_WORD = "(?:markers?|annotations|events)"
_COMPANION = re.compile(rf"(?P<owner>.+?)(?P<separator>[-_ ]?){_MARKER_WORD}", re.IGNORECASE)
_PREFIXED_COMPANION = re.compile(rf"{_MARKER_WORD}(?P<separator>[-_ ])(?P<owner>.+)", re.IGNORECASE)
_SIGNAL_ENDING = re.compile(r"(?<=.)[-_ ]?(eeg|signal|data|raw)$")


def companion(name: str) -> re.Match[str] | None:
    """Match a marker stream's name such as ``seat-1-markers``, with the groups ``owner`` and ``separator``."""
    return _COMPANION.fullmatch(name) or _PREFIXED_COMPANION.fullmatch(name)


def owner_of(name: str) -> str | None:
    """Return, in lower case, the name of the stream that a marker stream is named after, or None."""
    match = companion(name)
    return match["owner"].casefold() if match else None


def stems_of(signal_name: str) -> set[str]:
    """Return the names that a signal's markers may be named after: ``openvibeSignal`` has ``openvibeMarkers``."""
    return {signal_name.casefold(), _SIGNAL_ENDING.sub("", signal_name.casefold())}


class MarkerReader:
    """Turns the samples of one marker stream into markers, chunk by chunk.

    A dense stream has a value for every sample of EEG, with 0 where nothing happens, and only its changes are markers.
    In a sparse stream, 0 can be a cue and a cue can repeat. So zeros and quick repeats are held back until it is clear
    which kind of stream this is. With ``zero_is_cue``, a change to 0 is a marker in a dense stream too.
    """

    def __init__(self, labels: Sequence[str], zero_is_cue: bool = False) -> None:
        self._labels = labels
        self._zero_is_cue = zero_is_cue
        self._held_back: deque[Timed] = deque()
        self._last_markers: list[str] = []
        self._last_stamp = -inf
        self.is_dense = False

    def read(self, stamps: Iterable[float], samples: Iterable[Sequence[Any]]) -> list[Timed]:
        """Return the markers in these samples, and earlier ones that are no longer held back. They may be unsorted."""
        found: list[Timed] = []
        for stamp, sample in zip(stamps, samples, strict=True):
            markers, delay_s = self._decode(sample)
            follows_closely = self.is_dense or stamp - self._last_stamp < _DENSE_S
            repeats = self._last_markers if follows_closely else []
            self._last_markers = markers
            self._last_stamp = stamp
            for marker in markers:
                is_cue = marker not in _IDLE or (self.is_dense and self._zero_is_cue)
                if is_cue and marker not in repeats:
                    found.append((stamp - delay_s, marker))
                elif not self.is_dense:
                    self._hold_back((stamp - delay_s, marker))
            while self._held_back and abs(stamp - self._held_back[0][0]) > _LONGEST_DOUBT_S:
                found.append(self._held_back.popleft())
        return [(stamp, marker) for stamp, marker in found if marker]

    def flush(self) -> list[Timed]:
        """Return the markers that were held back. Call this once the stream has paused or ended."""
        found = [(stamp, marker) for stamp, marker in self._held_back if marker]
        self._held_back = deque()
        return found

    def _hold_back(self, marker: Timed) -> None:
        """Hold back a zero or a repeat. Many in a short time show that the stream is dense, and are all dropped."""
        self._held_back.append(marker)
        if len(self._held_back) >= _DENSE_SAMPLES and marker[0] - self._held_back[-_DENSE_SAMPLES][0] < _DENSE_S:
            self.is_dense = True
            self._held_back.clear()

    def _decode(self, sample: Sequence[Any]) -> tuple[list[str], float]:
        """Return the markers in one sample, and how many seconds before its timestamp they happened."""
        first = sample[0].decode(errors="replace") if isinstance(sample[0], bytes) else sample[0]
        if isinstance(first, str) or len(sample) == 1:
            return split_joined(normalise_marker(first)), 0.0
        if self._is_emotivs(sample):
            delay_s = float(sample[2]) - float(first)
            if not 0 < delay_s < _LONGEST_DELAY_S:
                delay_s = 0.0
            return [normalise_marker(sample[1])], delay_s
        if all(self._labels):
            # MNE-LSL names a channel after each marker, and sets it to the marker's duration or to -1.
            markers = [normalise_marker(label) for label, value in zip(self._labels, sample, strict=True) if value]
            return markers, 0.0
        return [normalise_marker(first)], 0.0

    def _is_emotivs(self, sample: Sequence[Any]) -> bool:
        """Return whether a sample of numbers is Emotiv's: the marker's time, its value, and the time of sending."""
        if tuple(map(str.lower, self._labels)) == _EMOTIV_LABELS:
            return True
        return len(sample) == len(_EMOTIV_LABELS) and bool(min(sample[0], sample[2]) > _EARLIEST_UNIX_S)
