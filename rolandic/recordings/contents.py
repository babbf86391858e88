"""What a file holds, as the file tells it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from rolandic.arrays import Array
from rolandic.markers import normalise_marker
from rolandic.recordings.recording import Cue, OnlineScore

_JOIN_SAMPLES = 100
_NO_MARKER = ("", "0", "nan", "NaN", "n/a", "NA", "None")


@dataclass
class Contents:
    """``signal`` is (samples, columns) in the file's own unit. Readers may not know the rate,
    so cues are placed by sample."""

    signal: Array
    labels: list[str]
    rate_hz: float | None
    unit: str | None = None
    types: list[str] = field(default_factory=list)
    events: list["Event"] = field(default_factory=list)
    classes: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    is_cut: bool = False
    run_starts: Sequence[float] = ()  # a gap at one of these samples is no damage
    simulated: bool = False
    online_score: OnlineScore | None = None
    stream_type: str = ""
    source_id: str = ""
    reads_triggers: bool = False


@dataclass(frozen=True)
class Event:
    sample: float
    marker: str
    samples: float = 0.0
    rejected: bool = False
    run: int = 0

    def as_cue(self, rate_hz: float) -> Cue:
        return Cue(float(self.sample / rate_hz), self.marker, float(self.samples / rate_hz), self.rejected, self.run)


def events_in_column(values: Sequence[object]) -> list[Event]:
    """An event wherever a stimulus channel or marker column changes to something but zero."""
    events: list[Event] = []
    sample = 0
    spellings = {value: normalise_marker(value) for value in set(values)}
    for marker, held in groupby(values, spellings.__getitem__):
        length = sum(1 for _ in held)
        if marker not in _NO_MARKER:
            events.append(Event(sample, marker, length if length > 1 else 0))
        sample += length
    return events


def join(pieces: Sequence[Array]) -> tuple[Array, list[int]]:
    """Lay pieces end to end with rows of NaN between them; also returns where each starts."""
    starts = np.cumsum([0] + [len(piece) + _JOIN_SAMPLES for piece in pieces]).tolist()
    signal = np.full((starts.pop() - _JOIN_SAMPLES, pieces[0].shape[1]), np.nan, np.float32)
    for start, piece in zip(starts, pieces, strict=True):
        signal[start : start + len(piece)] = piece
    return signal, starts
