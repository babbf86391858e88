"""What a file holds, as the file tells it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rolandic.dsp.gaps import JOIN_SAMPLES
from rolandic.recordings.recording import Cue, OnlineScore
from rolandic.utils.arrays import Array, Indices

CODE_PAGE_WARNING = "The text is not UTF-8, and is read as Windows-1252; if names look wrong, save as UTF-8."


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
    units: list[str] = field(default_factory=list)  # of each column, as written
    bad_columns: set[int] = field(default_factory=set)
    has_chosen_cues: bool = False  # `events` are those of --marker-column


@dataclass(frozen=True)
class Event:
    sample: float
    marker: str
    samples: float = 0.0
    rejected: bool = False
    run: int = 0

    def as_cue(self, rate_hz: float) -> Cue:
        return Cue(float(self.sample / rate_hz), self.marker, float(self.samples / rate_hz), self.rejected, self.run)


def join(pieces: Sequence[Array]) -> tuple[Array, list[int]]:
    """Lay pieces end to end with rows of NaN between them; also returns where each starts."""
    starts = np.cumsum([0] + [len(piece) + JOIN_SAMPLES for piece in pieces]).tolist()
    signal = np.full((starts.pop() - JOIN_SAMPLES, pieces[0].shape[1]), np.nan, np.float32)
    for start, piece in zip(starts, pieces, strict=True):
        signal[start : start + len(piece)] = piece
    return signal, starts


def spread(contents: Contents, missing: Indices) -> Indices:
    """Put in rows of NaN for the samples ``missing`` after each row but the last, and return each row's place."""
    places = np.concatenate([[0], np.cumsum(missing + 1)])
    if not missing.any():
        return places
    with_gaps = np.full((places[-1] + 1, contents.signal.shape[1]), np.nan, contents.signal.dtype)
    with_gaps[places] = contents.signal
    contents.signal = with_gaps

    def moved(event: Event) -> Event:
        first = int(places[round(event.sample)])
        last = int(places[min(len(places), round(event.sample + event.samples)) - 1])
        return replace(event, sample=first, samples=event.samples and last + 1 - first)

    contents.events = list(map(moved, contents.events))
    return places
