"""Places a stream's markers and trigger codes on its samples."""

from collections.abc import Sequence

from rolandic.eeg.column_layout import Layout
from rolandic.eeg.triggers import TriggerReader
from rolandic.transport.lsl.marker_feed import Marker
from rolandic.transport.lsl.stream_clock import StreamClock
from rolandic.transport.lsl.timeline import PendingMarkers, StampIndex
from rolandic.utils.arrays import Array


def chosen_triggers(layout: Layout, markers: str | None) -> dict[str, int]:
    """Every trigger channel, unless ``--markers`` names one of them or a stream."""
    return {label: column for label, column in layout.triggers.items() if markers in (None, label)}


class CuePlacer:
    def __init__(self, clock: StreamClock, triggers: dict[str, int], zero_is_cue: bool) -> None:
        self._clock = clock
        self._triggers = TriggerReader(triggers, zero_is_cue) if triggers else None
        self._pending: PendingMarkers[Marker] = PendingMarkers()
        self._placed: list[tuple[int, Marker]] = []
        #: Whether some marker's stamp was on no known clock.
        self.used_arrival = False

    @property
    def has_any(self) -> bool:
        return bool(self._pending.waiting or self._placed)

    def mark(self, markers: Sequence[Marker]) -> None:
        for marker in markers:
            stamp, by_arrival = self._clock.place(marker)
            self._pending.waiting.append((stamp, marker))
            self.used_arrival |= by_arrival

    def read_triggers(self, samples: Array, stamps: Array, first_sample: int) -> None:
        for row, text in self._triggers.read(samples) if self._triggers else ():
            self._placed.append((first_sample + row, Marker(stamps[row], self._clock.local(stamps[row]), text)))

    def take(self, index: StampIndex) -> list[tuple[int, Marker]]:
        """Those that the samples have reached, each with its sample."""
        placed = self._placed + self._pending.place(index)
        self._placed = []
        return placed
