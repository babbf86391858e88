"""Finds LSL streams, and picks the EEG and its markers among them."""

import re
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any

from rolandic.errors import StreamError
from rolandic.limits import SLOWEST_EEG_HZ
from rolandic.text import listing
from rolandic.transport.liblsl import pylsl

CUE_STREAM = "rolandic-cues"
OUTPUT_SOURCE = "rolandic-output"

_ROUND_S = 0.65  # liblsl asks its KnownPeers only after 0.5 s
_COMPANION = re.compile(r"(.+?)[-_ ]?(markers?|annotations|events)", re.IGNORECASE)
_MARKER_TYPES = re.compile(r"marker|annotation|event|trigger|stim", re.IGNORECASE)


class AmbiguousStreamError(StreamError):
    """Several streams match."""


@dataclass(frozen=True)
class DiscoveredStream:
    name: str
    type: str
    channels: int
    rate_hz: float
    is_text: bool
    host: str
    source_id: str
    uid: str
    info: Any = field(default=None, compare=False, repr=False)

    @property
    def is_signal(self) -> bool:
        return not self.is_text and (self.type.lower() == "eeg" or self.rate_hz >= SLOWEST_EEG_HZ)

    @property
    def is_markers(self) -> bool:
        is_marker_like = self.is_text or bool(_MARKER_TYPES.search(self.type))
        return is_marker_like and not self.source_id.startswith(OUTPUT_SOURCE)

    def summary(self) -> dict[str, str | float]:
        return {
            "name": self.name,
            "type": self.type,
            "channels": self.channels,
            "rate": self.rate_hz,
            "host": self.host,
            "source_id": self.source_id,
        }

    def __str__(self) -> str:
        return f"{self.name} (on {self.host}, source {self.source_id or 'unnamed'})"


def text_of(getter: Callable[..., str], *arguments: str) -> str:
    """pylsl decodes strictly, and devices write "µV" in Latin-1."""
    try:
        return getter(*arguments)
    except UnicodeDecodeError as error:
        return error.object.decode("latin-1")


def find_streams(wait_s: float = _ROUND_S) -> list[DiscoveredStream]:
    found = [
        DiscoveredStream(
            text_of(info.name),
            text_of(info.type),
            info.channel_count(),
            info.nominal_srate(),
            info.channel_format() == pylsl.cf_string,
            text_of(info.hostname),
            text_of(info.source_id),
            info.uid(),
            info,
        )
        for info in pylsl.resolve_streams(wait_s)
    ]
    return sorted(found, key=lambda stream: stream.name)


class Discovery:
    """Lets many threads share each round of discovery."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._ended = -inf
        self.latest: list[DiscoveredStream] = []

    def look(self, stale_s: float = 0.0) -> list[DiscoveredStream]:
        """The streams found by a round that ended no longer than ``stale_s`` ago."""
        asked = time.monotonic() - stale_s
        with self._lock:
            if self._ended < asked:
                self.latest = find_streams()
                self._ended = time.monotonic()
            return self.latest


def choose_signal(streams: Sequence[DiscoveredStream], name: str | None) -> DiscoveredStream:
    """The stream of that name or source id, or else the only EEG stream. It never guesses."""
    signals = [stream for stream in streams if stream.is_signal and not stream.is_markers]
    if name:
        matches = [stream for stream in streams if name in (stream.name, stream.source_id) and not stream.is_text]
    else:
        matches = [stream for stream in signals if stream.type.lower() == "eeg"] or signals
    if len(matches) > 1:
        raise AmbiguousStreamError(
            f"Several streams match: {listing(matches)}.", "Give one's name or source with --stream."
        )
    if not matches:
        wanted = f"stream named {name}" if name else "EEG stream"
        others = f" (there are: {listing(stream.name for stream in signals)})" if signals else ""
        raise StreamError(f"There is no {wanted}{others}.", "Start the headset's LSL program, or `rolandic replay`.")
    return matches[0]


def choose_markers(
    streams: Sequence[DiscoveredStream], signal: DiscoveredStream | None, name: str | None
) -> DiscoveredStream:
    """The stream of that name, or the one named after the signal, or else the only marker stream."""
    if name or signal is None:
        matches = [stream for stream in streams if name in (stream.name, stream.source_id)]
    else:
        candidates = [stream for stream in streams if stream.is_markers and stream.uid != signal.uid]
        others = {stream.name for stream in streams if stream.is_signal} - {signal.name}
        own = [stream for stream in candidates if _owner(stream) == signal.name]
        matches = own or [stream for stream in candidates if _owner(stream) not in others]
    if len(matches) > 1:
        raise AmbiguousStreamError(f"Several marker streams match: {listing(matches)}.", "Choose one with --markers.")
    if not matches:
        raise StreamError(f"There is no marker stream{f' named {name}' if name else ''}.", "Trials need one.")
    return matches[0]


def _owner(markers: DiscoveredStream) -> str | None:
    match = _COMPANION.fullmatch(markers.name)
    return match[1] if match else None
