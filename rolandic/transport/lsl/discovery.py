"""Finds the LSL streams on the network, and tells EEG streams from marker streams."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import Any

from rolandic.eeg.column_kinds import is_marker_type, is_sensor_type
from rolandic.eeg.marker_streams import OUTPUT_SOURCE
from rolandic.transport.lsl.liblsl import local_clock, pylsl
from rolandic.utils.limits import SLOWEST_EEG_HZ

#: The name of the marker stream on which calibration and practice send their cues.
CUE_STREAM = "rolandic-cues"

# How long one round of discovery listens. liblsl asks the KnownPeers of its config only after 0.5 s.
_ROUND_S = 0.65


@dataclass(frozen=True)
class DiscoveredStream:
    """What a stream declares about itself before anyone connects to it. An irregular stream's rate is 0."""

    name: str
    type: str
    channels: int
    rate_hz: float
    is_text: bool
    host: str
    source_id: str
    uid: str
    #: pylsl's `StreamInfo`, from which an inlet is opened.
    info: Any = field(default=None, compare=False, repr=False)

    @property
    def may_be_eeg(self) -> bool:
        """Whether it is declared as EEG or sampled fast enough for it, and is not text, markers or another sensor."""
        is_sampled = self.type.lower() == "eeg" or self.rate_hz >= SLOWEST_EEG_HZ
        return is_sampled and not (self.is_text or is_marker_type(self.type) or is_sensor_type(self.type))

    @property
    def is_markers(self) -> bool:
        """Whether it may carry cues. The streams on which Rolandic sends its own decisions do not."""
        return (self.is_text or is_marker_type(self.type)) and not self.source_id.startswith(OUTPUT_SOURCE)

    @property
    def identity(self) -> tuple[object, ...]:
        """The fields by which a stream is recognised after a restart.

        No single field will do: different streams share names and source ids, and a restart changes the uid.
        """
        return self.name, self.type, self.source_id, self.host, self.channels, self.rate_hz

    @property
    def selectors(self) -> tuple[str, ...]:
        """The texts by which a user can name it: its name, its source id and ``NAME@HOST``."""
        return tuple(filter(None, (self.name, self.source_id, f"{self.name}@{self.host}")))

    def answers_to(self, name: str) -> bool:
        """Tell whether ``name`` is one of its selectors."""
        return name in self.selectors

    def summary(self) -> dict[str, str | float]:
        """Return the fields that `rolandic streams` shows."""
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
    """Call one of pylsl's getters of text, and fall back to Latin-1 if the text is not UTF-8.

    pylsl decodes strictly, and some devices write "µV" in Latin-1.
    """
    try:
        return getter(*arguments)
    except UnicodeDecodeError as error:
        return error.object.decode("latin-1")


def find_streams(wait_s: float = _ROUND_S) -> list[DiscoveredStream]:
    """Listen for ``wait_s``, and return the streams that answered, sorted by name."""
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
    """Lets many threads share each round of discovery, since a round blocks for most of a second."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        # The streams of the latest round, and the LSL time at which it ended. They are one tuple so that a thread
        # can read both without the lock.
        self._round: tuple[list[DiscoveredStream], float] = [], -inf

    @property
    def latest(self) -> list[DiscoveredStream]:
        """The streams of the latest round, however old that is."""
        return self._round[0]

    def found_before(self, moment: float) -> list[DiscoveredStream]:
        """Return the streams of the latest round if it ended before this LSL time, and otherwise none."""
        streams, ended_s = self._round
        return streams if ended_s < moment else []

    def look(self, stale_s: float = 0.0) -> list[DiscoveredStream]:
        """Return the streams of a round that ended at most ``stale_s`` before this call, running one if need be."""
        earliest_end_s = local_clock() - stale_s
        with self._lock:
            _, ended_s = self._round
            if ended_s < earliest_end_s:
                self._round = find_streams(), local_clock()
            return self.latest
