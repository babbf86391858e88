"""EDF. A plain, sound file is read by edfio, several times faster than by MNE, which takes all others."""

import re
import warnings
from contextlib import suppress
from pathlib import Path

import edfio
import numpy as np

from rolandic.arrays import Array
from rolandic.limits import check_source
from rolandic.markers import GAP_MARKERS, normalise_marker
from rolandic.recordings.contents import Contents, Event

_UNITS = {"uV": "uV", "µV": "uV", "mV": "mV", "V": "V"}
_STIMULUS_LABELS = {"status", "trigger"}
_RECORD_TIME = re.compile(rb"\+[\d.]+\x14\x14")
_PIECE_SAMPLES = 20_000  # rows of a power of two would evict each other from the cache


def read(path: Path) -> Contents:
    with suppress(Exception), warnings.catch_warnings():  # MNE mends what it can, and names the rest
        warnings.simplefilter("error")
        if contents := read_plain(path):
            return contents
    from rolandic.recordings.formats import through_mne

    return through_mne.read(path)


def read_plain(path: Path) -> Contents | None:
    """None unless the file is continuous, has one rate and one unit, and keeps its cues in annotations."""
    edf = edfio.read_edf(path, lazy_load_data=False, header_encoding="latin-1")
    channels = edf.signals
    labels = [channel.label.strip() for channel in channels]
    (rate_hz, unit), *others = {(channel.sampling_frequency, channel.physical_dimension) for channel in channels}
    if others or unit not in _UNITS or len(set(labels)) < len(labels) or _STIMULUS_LABELS & {*map(str.lower, labels)}:
        return None
    check_source(path.name, len(labels), rate_hz, round(edf.duration * rate_hz))
    annotations = edf.annotations
    if edf.reserved.startswith("EDF+D") or not _keeps_time(edf):
        return None
    if not all(_is_plain(each, edf.duration) for each in annotations):
        return None
    events = [
        Event(each.onset * rate_hz, normalise_marker(each.text), (each.duration or 0) * rate_hz)
        for each in annotations
        if each.text
    ]
    return Contents(_signal(edf), labels, rate_hz, _UNITS[unit], ["eeg"] * len(labels), events)


def _keeps_time(edf: edfio.Edf) -> bool:
    """Whether each record begins with an empty annotation, as it should: edfio drops the first one unseen."""
    timekeeper = next(iter(edf._annotation_signals), None)
    records = timekeeper.digital.reshape(edf.num_data_records, -1) if timekeeper else ()
    return all(_RECORD_TIME.match(record.tobytes()) for record in records)


def _is_plain(annotation: edfio.EdfAnnotation, duration_s: float) -> bool:
    is_inside = 0 <= annotation.onset < duration_s and annotation.onset + (annotation.duration or 0) <= duration_s
    is_of_one_channel = "@@" in annotation.text
    return is_inside and not is_of_one_channel and annotation.text not in GAP_MARKERS


def _signal(edf: edfio.Edf) -> Array:
    low, high = np.array([channel.physical_range for channel in edf.signals]).T
    lowest_count, highest_count = np.array([channel.digital_range for channel in edf.signals]).T
    gain = (high - low) / (highest_count - lowest_count)
    if not gain.all():
        raise ValueError("a channel has no range")
    counts = [channel.digital for channel in edf.signals]
    signal = np.empty((len(counts[0]), len(counts)), np.float32)
    for start in range(0, len(signal), _PIECE_SAMPLES):
        piece = slice(start, start + _PIECE_SAMPLES)
        signal[piece] = np.array([each[piece] for each in counts]).T
    signal *= gain.astype(np.float32)
    signal += (low - lowest_count * gain).astype(np.float32)
    return signal
