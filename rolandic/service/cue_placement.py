"""Places a stream's markers and trigger codes on its samples."""

from collections.abc import Sequence

from rolandic.eeg.column_layout import Layout
from rolandic.eeg.triggers import TriggerReader
from rolandic.transport.lsl.marker_feed import Marker
from rolandic.transport.lsl.stream_clock import StreamClock
from rolandic.transport.lsl.timeline import PendingMarkers, StampIndex
from rolandic.utils.arrays import Array


def chosen_triggers(layout: Layout, markers: str | None) -> dict[str, int]:
    """Return the trigger channels to read, as columns by label.

    That is all of them, unless ``--markers`` names one of them or a marker stream.
    """
    return {label: column for label, column in layout.triggers.items() if markers in (None, label)}


class CuePlacer:
    """Finds the sample on which each cue falls, whether it comes from a marker stream or a trigger channel."""

    def __init__(self, clock: StreamClock, triggers: dict[str, int], zero_is_cue: bool) -> None:
        self._clock = clock
        self._triggers = TriggerReader(triggers, zero_is_cue) if triggers else None
        self._pending: PendingMarkers[Marker] = PendingMarkers()
        self._placed: list[tuple[int, Marker]] = []
        #: Whether a marker's timestamp was on an unknown clock, so that its time of arrival was used instead.
        self.used_arrival = False

    @property
    def has_any(self) -> bool:
        """Whether any cue is waiting to be taken."""
        return bool(self._pending.waiting or self._placed)

    def mark(self, markers: Sequence[Marker]) -> None:
        """Queue markers from a marker stream, until the samples have reached their timestamps."""
        for marker in markers:
            stamp, by_arrival = self._clock.place(marker)
            self._pending.waiting.append((stamp, marker))
            self.used_arrival |= by_arrival

    def read_triggers(self, samples: Array, stamps: Array, first_sample: int) -> None:
        """Collect the cues in a chunk's trigger channels. ``first_sample`` is the number of its first row."""
        if not self._triggers:
            return
        for row, text in self._triggers.read(samples):
            # A cue that began at the end of the last chunk takes the timestamp of this chunk's first sample.
            stamp = stamps[max(0, row)]
            marker = Marker(stamp, self._clock.local(stamp), text)
            self._placed.append((first_sample + row, marker))

    def take(self, index: StampIndex) -> list[tuple[int, Marker]]:
        """Remove and return the cues that the samples have reached, each with the number of its sample."""
        placed = self._placed + self._pending.place(index)
        self._placed = []
        return placed
