"""Defines `Contents`: what a reader found in a file, before it is assembled into a `Recording`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rolandic.dsp.gaps import JOIN_SAMPLES
from rolandic.recordings.recording import Cue, OnlineScore
from rolandic.utils.arrays import Array, Indices

CODE_PAGE_WARNING = "The text is not UTF-8, and is read as Windows-1252; if names look wrong, save as UTF-8."
DAMAGE_WARNING = "The file is damaged or cut short; what could be read is used."


@dataclass(frozen=True)
class Event:
    """A marker that starts at row ``sample`` and lasts for ``samples`` rows.

    It is a `Cue` that is placed by row and not by time, because a reader may not know the sampling rate.
    """

    sample: float
    marker: str
    samples: float = 0.0
    rejected: bool = False
    run: int = 0

    def as_cue(self, rate_hz: float) -> Cue:
        """Return the same marker with its onset and duration in seconds."""
        return Cue(float(self.sample / rate_hz), self.marker, float(self.samples / rate_hz), self.rejected, self.run)


@dataclass
class Contents:
    """A file's signal, labels and events, as the file gives them. Readers and repairs change it in place."""

    #: (samples, columns), in the file's own unit. Columns that are not EEG are still there.
    signal: Array
    #: Each column's label as it is written, or "" if it has none.
    labels: list[str]
    #: None if the file does not tell it.
    rate_hz: float | None
    #: The unit of the EEG columns, or None if the file does not tell it.
    unit: str | None = None
    #: Each column's type, such as "eeg" or "stim", if the format has types.
    types: list[str] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    #: The class of each marker, where the format or the file's name fixes it.
    classes: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    #: Whether the signal is cut trials, laid end to end.
    is_cut: bool = False
    #: The rows at which runs start. A gap at one of them is expected, and is not reported as damage.
    run_starts: Sequence[float] = ()
    simulated: bool = False
    online_score: OnlineScore | None = None
    #: The type and source ID of the LSL stream that was recorded. They help to recognise the device.
    stream_type: str = ""
    source_id: str = ""
    #: Each column's unit as it is written, if the format has one for each.
    units: list[str] = field(default_factory=list)
    #: The columns that the file marks as bad.
    bad_columns: set[int] = field(default_factory=set)
    #: Whether the reader has already chosen among the columns that may hold cues, by ``--marker-column`` or by itself.
    has_chosen_cues: bool = False


def join(pieces: Sequence[Array]) -> tuple[Array, list[int]]:
    """Lay runs or trials end to end with rows of NaN between them. Return the signal and each piece's first row."""
    starts = np.cumsum([0] + [len(piece) + JOIN_SAMPLES for piece in pieces]).tolist()
    length = starts.pop() - JOIN_SAMPLES
    signal = np.full((length, pieces[0].shape[1]), np.nan, np.float32)
    for start, piece in zip(starts, pieces, strict=True):
        signal[start : start + len(piece)] = piece
    return signal, starts


def insert_gaps(contents: Contents, missing: Indices) -> Indices:
    """Insert ``missing[i]`` rows of NaN after row ``i``, and move the events along. Return each row's new index."""
    new_rows = np.concatenate([[0], np.cumsum(missing + 1)])
    if not missing.any():
        return new_rows
    with_gaps = np.full((new_rows[-1] + 1, contents.signal.shape[1]), np.nan, contents.signal.dtype)
    with_gaps[new_rows] = contents.signal
    contents.signal = with_gaps
    contents.events = [_moved(event, new_rows) for event in contents.events]
    return new_rows


def _moved(event: Event, new_rows: Indices) -> Event:
    """Return an event at its new row. One that has a length is stretched over the gaps within it."""
    first = int(new_rows[round(event.sample)])
    if not event.samples:
        return replace(event, sample=first)
    old_end = min(len(new_rows), round(event.sample + event.samples))
    last = int(new_rows[old_end - 1])
    return replace(event, sample=first, samples=last + 1 - first)
