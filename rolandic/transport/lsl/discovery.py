"""Finds LSL streams."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import Any

from rolandic.eeg.column_kinds import is_marker_type, is_sensor_type
from rolandic.eeg.marker_streams import OUTPUT_SOURCE
from rolandic.transport.lsl.liblsl import local_clock, pylsl
from rolandic.utils.limits import SLOWEST_EEG_HZ

CUE_STREAM = "rolandic-cues"

_ROUND_S = 0.65  # liblsl asks its KnownPeers only after 0.5 s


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
    def may_be_eeg(self) -> bool:
        is_sampled = self.type.lower() == "eeg" or self.rate_hz >= SLOWEST_EEG_HZ
        return is_sampled and not (self.is_text or is_marker_type(self.type) or is_sensor_type(self.type))

    @property
    def is_markers(self) -> bool:
        return (self.is_text or is_marker_type(self.type)) and not self.source_id.startswith(OUTPUT_SOURCE)

    @property
    def identity(self) -> tuple[object, ...]:
        """All that it declares: streams share names and source ids, and a restart makes a new uid."""
        return self.name, self.type, self.source_id, self.host, self.channels, self.rate_hz

    @property
    def selectors(self) -> tuple[str, ...]:
        return tuple(filter(None, (self.name, self.source_id, f"{self.name}@{self.host}")))

    def answers_to(self, name: str) -> bool:
        return name in self.selectors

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
        self._round: tuple[list[DiscoveredStream], float] = [], -inf

    @property
    def latest(self) -> list[DiscoveredStream]:
        return self._round[0]

    def found_before(self, moment: float) -> list[DiscoveredStream]:
        """The streams of the latest round, if that ended before this time on the LSL clock."""
        streams, ended = self._round
        return streams if ended < moment else []

    def look(self, stale_s: float = 0.0) -> list[DiscoveredStream]:
        """The streams found by a round that ended no longer than ``stale_s`` ago."""
        asked = local_clock() - stale_s
        with self._lock:
            if self._round[1] < asked:
                self._round = find_streams(), local_clock()
            return self.latest
