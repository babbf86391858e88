"""Reads what MNE does not pass on from EDF and BDF: each signal's unit, and when each record starts.

A file has a fixed header of 256 bytes, then 256 bytes for each signal, then the data records. The signals' part is
written field by field: all the labels, then all the transducers, and so on. A record covers a fixed time, and holds
the samples of one signal after another, in 2 bytes each in EDF and 3 in BDF.

In EDF+ and BDF+, a signal labelled "EDF Annotations" or "BDF Annotations" holds text: lists of annotations, each
with an onset. The first list in a record gives the time at which the record starts, and so shows any pause.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rolandic.eeg.markers import normalise_marker
from rolandic.recordings.repair.placing import TimedMarker
from rolandic.utils.arrays import Array

_FIXED_HEADER_BYTES = 256
_RECORD_DURATION = slice(244, 252)
_SIGNAL_COUNT = slice(252, 256)
_BDF_FIRST_BYTE = 0xFF
# The fields that describe a signal, in their order, with their widths in bytes.
_SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "prefiltering": 80,
    "samples": 8,
    "reserved": 32,
}
_SECONDS = rb"\d{1,12}(?:\.\d{0,30})?"
# A list is a signed onset, perhaps 0x15 and a duration, then 0x14 and texts that each end in 0x14, then a zero byte.
_ANNOTATION_LIST = re.compile(rb"([+-]%b)(?:\x15(%b))?\x14([^\0]*)" % (_SECONDS, _SECONDS))
# A record that starts more than this far from the end of the one before shows a pause.
_PAUSE_SAMPLES = 1.5


@dataclass(frozen=True)
class Records:
    """The layout of a file's records, and their annotations. The first three fields leave out annotation signals."""

    labels: list[str]
    units: list[str]
    #: How many samples each signal has in one record.
    samples: list[int]
    #: The time that one record covers.
    duration_s: float
    #: The annotations of each record, unparsed.
    annotations: list[bytes]

    @property
    def encoding(self) -> str:
        """The annotations' encoding. The standard demands UTF-8, but some programs write Latin-1."""
        try:
            b"".join(self.annotations).decode()
        except UnicodeDecodeError:
            return "latin1"
        return "utf8"

    def paused_starts_s(self) -> Array | None:
        """Return when each record starts if the recording pauses, and otherwise None.

        The header has a flag for this (EDF+D), but it is often not set.
        """
        first_lists = [_ANNOTATION_LIST.match(each) for each in self.annotations]
        if len(first_lists) < 2 or not all(first_lists):
            return None
        starts_s = np.array([float(match[1]) for match in first_lists if match])
        pauses_s = np.diff(starts_s) - self.duration_s
        slack_s = _PAUSE_SAMPLES * self.duration_s / max(self.samples)
        # If most records seem to overlap, their times are false.
        usual_overlap_s = abs(np.median(pauses_s).clip(max=0))
        if usual_overlap_s < slack_s and np.abs(pauses_s).max() > slack_s:
            return starts_s
        return None

    def markers(self) -> list[TimedMarker]:
        """Return every annotation that has a text, on the same clock as the records' starts."""
        encoding = self.encoding
        markers = []
        for annotations in self.annotations:
            for onset, duration, texts in _ANNOTATION_LIST.findall(annotations):
                for text in filter(None, texts.split(b"\x14")):
                    marker = normalise_marker(text.decode(encoding, "replace"))
                    markers.append(TimedMarker(float(onset), marker, float(duration or 0)))
        return markers


def read_records(path: Path) -> Records:
    """Read a file's header and the annotations of each whole record, but none of its samples."""
    with path.open("rb") as file:
        fixed = file.read(_FIXED_HEADER_BYTES)
        count = int(_text(fixed[_SIGNAL_COUNT]))
        fields = {}
        for name, width in _SIGNAL_FIELDS.items():
            fields[name] = [_text(file.read(width)) for _ in range(count)]
        samples = [int(each) for each in fields["samples"]]
        if not samples or min(samples) < 0 or not sum(samples):
            raise ValueError("its header gives no samples")

        bytes_per_sample = 3 if fixed[0] == _BDF_FIRST_BYTE else 2
        offsets = np.cumsum([0, *samples]) * bytes_per_sample
        record_bytes = offsets[-1]
        is_text = [label.endswith("DF Annotations") for label in fields["label"]]
        text_spans = [(int(offsets[index]), int(offsets[index + 1])) for index in range(count) if is_text[index]]
        annotations = []
        if text_spans:
            for record_start in range(file.tell(), path.stat().st_size - record_bytes + 1, record_bytes):
                texts = []
                for start, end in text_spans:
                    file.seek(record_start + start)
                    texts.append(file.read(end - start))
                annotations.append(b"\0".join(texts))

    kept = [index for index in range(count) if not is_text[index]]
    return Records(
        labels=[fields["label"][index] for index in kept],
        units=[fields["unit"][index] for index in kept],
        samples=[samples[index] for index in kept],
        duration_s=float(_text(fixed[_RECORD_DURATION])),
        annotations=annotations,
    )


def _text(field: bytes) -> str:
    """Return a header field without its padding, which should be spaces but may be zero bytes."""
    return field.split(b"\0")[0].decode("latin-1").strip()
