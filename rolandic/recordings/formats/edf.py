"""EDF and BDF. A plain, sound EDF file is read by edfio, several times faster than by MNE for all others."""

import re
import warnings
from contextlib import suppress
from pathlib import Path

import edfio
import numpy as np

from rolandic.eeg.column_kinds import Kind, kind_of
from rolandic.eeg.markers import normalise_marker
from rolandic.eeg.source_options import SourceOptions
from rolandic.recordings.contents import CODE_PAGE_WARNING, Contents, Event
from rolandic.recordings.formats.edf_records import Records, read_records
from rolandic.recordings.repair.timestamps import Stamps, place_in_time
from rolandic.utils.arrays import Array
from rolandic.utils.limits import check_source

_UNITS = {"uV": "uV", "µV": "uV", "mV": "mV", "V": "V"}
_STIMULUS_LABELS = {"status", "trigger"}
_RECORD_TIME = re.compile(rb"\+[\d.]+\x14\x14")
_PIECE_SAMPLES = 20_000  # rows of a power of two would evict each other from the cache


def read(path: Path, options: SourceOptions) -> Contents:
    records = read_records(path)
    check_source(path.name, len(records.labels), 1)
    starts_s = records.paused_starts_s()
    with suppress(Exception), warnings.catch_warnings():  # MNE mends what it can, and names the rest
        warnings.simplefilter("error")
        if starts_s is None and path.suffix.lower() == ".edf" and (plain := read_plain(path)):
            return plain
    from rolandic.recordings.formats import through_mne

    contents = through_mne.read(
        path, options, encoding=records.encoding, stim_channel=_slow_triggers(records) or "auto"
    )
    contents.units = records.units if len(records.units) == len(contents.labels) else []
    contents.warnings += [CODE_PAGE_WARNING] if records.encoding != "utf8" else []
    if starts_s is not None:
        # MNE lays the records end to end, but leaves the annotations at their true times.
        contents.warnings = [
            each for each in contents.warnings if each not in (through_mne.OUTSIDE, through_mne.OVERRUNS)
        ]
        record, sample = np.divmod(np.arange(len(contents.signal)), max(records.samples))
        stamps_s = starts_s.take(record, mode="clip") + sample / (contents.rate_hz or 1)
        contents.events = []
        place_in_time(contents, Stamps.of(stamps_s), {"the annotations": records.markers()})
    return contents


def _slow_triggers(records: Records) -> list[str]:
    """MNE would smear their codes in raising their rate."""
    signals = zip(records.labels, records.samples, strict=True)
    return [label for label, samples in signals if samples < max(records.samples) and kind_of(label) is Kind.TRIGGER]


def read_plain(path: Path) -> Contents | None:
    """None unless the file has one rate and one unit, and keeps its cues in annotations."""
    edf = edfio.read_edf(path, lazy_load_data=False, header_encoding="latin-1")
    channels = edf.signals
    labels = [channel.label.strip() for channel in channels]
    (rate_hz, unit), *others = {(channel.sampling_frequency, channel.physical_dimension) for channel in channels}
    if others or unit not in _UNITS or len(set(labels)) < len(labels) or _STIMULUS_LABELS & {*map(str.lower, labels)}:
        return None
    check_source(path.name, len(labels), rate_hz, round(edf.duration * rate_hz))
    annotations = edf.annotations
    if not _keeps_time(edf):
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
    return is_inside and not is_of_one_channel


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
