"""What MNE does not pass on from EDF and BDF: each signal's unit, and when each record starts."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rolandic.eeg.markers import normalise_marker
from rolandic.recordings.repair.timestamps import TimedMarker
from rolandic.utils.arrays import Array

_FIELD_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_LABEL = 0
_UNIT = 2
_SAMPLES = 8
_BLOCK = 256
_SECONDS = rb"\d{1,12}(?:\.\d{0,30})?"
_TIMED_LIST = re.compile(rb"([+-]%b)(?:\x15(%b))?\x14([^\0]*)" % (_SECONDS, _SECONDS))


@dataclass(frozen=True)
class Records:
    labels: list[str]
    units: list[str]
    samples: list[int]  # of each signal in a record
    duration_s: float
    notes: list[bytes]  # each record's annotations

    @property
    def encoding(self) -> str:
        try:
            b"".join(self.notes).decode()
        except UnicodeDecodeError:
            return "latin1"
        return "utf8"

    def paused_starts_s(self) -> Array | None:
        """When each record starts, if the recording pauses. The header's flag for that is often not set."""
        times = [_TIMED_LIST.match(note) for note in self.notes]
        if len(times) < 2 or not all(times):
            return None
        starts_s = np.array([float(time[1]) for time in times if time])
        pauses_s = np.diff(starts_s) - self.duration_s
        slack_s = 1.5 * self.duration_s / max(self.samples)
        return starts_s if abs(np.median(pauses_s).clip(max=0)) < slack_s < np.abs(pauses_s).max() else None

    def markers(self) -> list[TimedMarker]:
        encoding = self.encoding
        return [
            TimedMarker(float(onset), normalise_marker(text.decode(encoding, "replace")), float(duration or 0))
            for note in self.notes
            for onset, duration, texts in _TIMED_LIST.findall(note)
            for text in texts.split(b"\x14")
            if text
        ]


def read_records(path: Path) -> Records:
    with path.open("rb") as file:
        fixed = file.read(_BLOCK)
        count = int(_text(fixed[252:]))
        fields = [[_text(file.read(width)) for _ in range(count)] for width in _FIELD_WIDTHS]
        samples = [int(each) for each in fields[_SAMPLES]]
        if not samples or min(samples) < 0 or not sum(samples):
            raise ValueError("its header gives no samples")
        ends = np.cumsum([0, *samples]) * (3 if fixed[0] == 0xFF else 2)
        is_notes = [label.endswith("DF Annotations") for label in fields[_LABEL]]
        places = [(int(ends[at]), int(ends[at + 1])) for at in range(count) if is_notes[at]]
        notes = []
        for record in range(file.tell(), path.stat().st_size - ends[-1] + 1, ends[-1]) if places else ():
            notes.append(b"\0".join(file.read(end - start) for start, end in places if file.seek(record + start)))
    kept = [at for at in range(count) if not is_notes[at]]
    labels, units = ([fields[field][at] for at in kept] for field in (_LABEL, _UNIT))
    return Records(labels, units, [samples[at] for at in kept], float(_text(fixed[244:252])), notes)


def _text(field: bytes) -> str:
    return field.split(b"\0")[0].decode("latin-1").strip()
