"""Finds one person's stream, and finds it again after a restart."""

from collections.abc import Sequence
from contextlib import suppress

from rolandic.eeg.column_kinds import is_sensor_type
from rolandic.errors import StreamError
from rolandic.transport.lsl.discovery import DiscoveredStream, Discovery
from rolandic.transport.lsl.inlets import StreamLostError
from rolandic.transport.lsl.stream_selection import choose_signal

_MOST_RIVALS = 1000


class StreamFinder:
    """Once it has found a stream, only that or its successor will do: another headset is another person.

    A stream that was there while ours was sending is not its successor, whatever its name.
    """

    def __init__(self, discovery: Discovery, name: str | None, known: DiscoveredStream | None = None) -> None:
        self._discovery = discovery
        self._known = known
        self._rivals: set[tuple[object, ...]] = set()
        self._noted: Sequence[DiscoveredStream] = ()
        self._silent_uid: str | None = None
        self.name = name

    def find(self) -> DiscoveredStream:
        streams = self._discovery.look()
        try:
            stream = self._successor(streams, self._silent_uid) or self._choose(streams)
        except StreamError as error:
            raise StreamLostError(error.cause, error.remedy) from None
        self.name = self.name or stream.name
        return stream

    def note_sending(self, stream: DiscoveredStream, heard_at: float) -> None:
        self._known = stream
        self._silent_uid = None
        seen = self._discovery.found_before(heard_at)
        if seen is not self._noted and stream in seen and len(self._rivals) < _MOST_RIVALS:
            self._noted = seen
            self._rivals |= {each.identity for each in seen if each.answers_to(self.name or "")} - {stream.identity}

    def note_silent(self, stream: DiscoveredStream) -> None:
        self._silent_uid = stream.uid

    def is_replaced(self, silent: DiscoveredStream) -> bool:
        """A hung program keeps its outlet, while its successor opens another."""
        return self._successor(self._discovery.look(), silent.uid) is not None

    def _successor(self, streams: Sequence[DiscoveredStream], silent_uid: str | None) -> DiscoveredStream | None:
        with suppress(StreamError):
            return self._choose([each for each in streams if each.uid != silent_uid]) if silent_uid else None
        return None

    def _choose(self, streams: Sequence[DiscoveredStream]) -> DiscoveredStream:
        eligible = [each for each in streams if each.identity not in self._rivals and not is_sensor_type(each.type)]
        namesakes = [each for each in streams if each.answers_to(self.name or "")]
        if namesakes and not set(namesakes) & set(eligible):
            other = namesakes[0]
            if is_sensor_type(other.type):
                raise StreamError(f"The stream {other.name} is of type {other.type}, not EEG.", "Start the EEG's.")
            raise StreamError(
                f"The stream {self._known} has gone, and {other} is another, which was there beside it.",
                "Start it again; or restart the service to decode the other.",
            )
        return choose_signal(eligible, self.name, self._known)
