"""Reads EDF and BDF, whose layout `edf_records` describes.

A plain, sound EDF file is read with edfio, which is several times faster than MNE. Every other file goes to MNE,
and which of the two reads a file must make no difference. The traps:

- The recording may pause between records. MNE lays the records end to end but leaves the annotations at their
  true times, so every cue after a pause would be misplaced.
- A trigger channel may have a lower rate than the EEG. MNE would resample it like EEG and smear its codes.
- Annotations may be in Latin-1, although the standard demands UTF-8.
- Signals such as SpO2 have units other than volts, which MNE does not pass on.
"""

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
from rolandic.recordings.repair.placing import place_in_time
from rolandic.recordings.repair.timestamps import Timestamps
from rolandic.utils.arrays import Array
from rolandic.utils.limits import check_source

_UNITS = {"uV": "uV", "µV": "uV", "mV": "mV", "V": "V"}
# MNE takes a channel with one of these labels for a stimulus channel.
_STIMULUS_LABELS = {"status", "trigger"}
# The annotation without a text with which each record should begin.
_RECORD_TIME = re.compile(rb"\+[\d.]+\x14\x14")
# The signal is transposed in pieces. With a power of two as their length, channels would evict each other from
# the processor's cache.
_PIECE_SAMPLES = 20_000


def read(path: Path, options: SourceOptions) -> Contents:
    """Read an EDF or BDF file, with a gap for each pause."""
    records = read_records(path)
    check_source(path.name, len(records.labels), 1)
    starts_s = records.paused_starts_s()
    if starts_s is None and path.suffix.lower() == ".edf":
        # On any error or warning from edfio the file goes to MNE, which repairs what it can and reports the rest.
        with suppress(Exception), warnings.catch_warnings():
            warnings.simplefilter("error")
            if plain := read_plain(path):
                return plain
    return _read_with_mne(path, options, records, starts_s)


def _read_with_mne(path: Path, options: SourceOptions, records: Records, starts_s: Array | None) -> Contents:
    """Read any file. ``starts_s`` is when each record starts, if the recording pauses."""
    from rolandic.recordings.formats import through_mne

    stimulus_channels = _slow_triggers(records) or "auto"
    contents = through_mne.read(path, options, encoding=records.encoding, stim_channel=stimulus_channels)
    if len(records.units) == len(contents.labels):
        contents.units = records.units
    if records.encoding != "utf8":
        contents.warnings.append(CODE_PAGE_WARNING)
    if starts_s is not None:
        # MNE's events are misplaced, so they and its warnings about them are dropped, and they are placed afresh.
        contents.events = []
        contents.warnings = [
            each for each in contents.warnings if each not in (through_mne.OUTSIDE, through_mne.OVERRUNS)
        ]
        record, sample_in_record = np.divmod(np.arange(len(contents.signal)), max(records.samples))
        stamps_s = starts_s.take(record, mode="clip") + sample_in_record / (contents.rate_hz or 1)
        place_in_time(contents, Timestamps.of(stamps_s), options.rate_hz, {"the annotations": records.markers()})
    return contents


def _slow_triggers(records: Records) -> list[str]:
    """Return the labels of the trigger channels that have a lower rate than the fastest signal."""
    signals = zip(records.labels, records.samples, strict=True)
    return [label for label, samples in signals if samples < max(records.samples) and kind_of(label) is Kind.TRIGGER]


def read_plain(path: Path) -> Contents | None:
    """Read an EDF file with edfio, or return None if MNE would read it differently.

    A plain file has one rate, one unit and distinct labels, and keeps its cues in ordinary annotations.
    """
    edf = edfio.read_edf(path, lazy_load_data=False, header_encoding="latin-1")
    labels = [channel.label.strip() for channel in edf.signals]
    rates_and_units = {(channel.sampling_frequency, channel.physical_dimension) for channel in edf.signals}
    if len(rates_and_units) != 1:
        return None
    rate_hz, unit = rates_and_units.pop()
    has_repeated_label = len(set(labels)) < len(labels)
    has_stimulus_channel = any(label.lower() in _STIMULUS_LABELS for label in labels)
    if unit not in _UNITS or has_repeated_label or has_stimulus_channel:
        return None
    check_source(path.name, len(labels), rate_hz, round(edf.duration * rate_hz))
    annotations = edf.annotations
    if not _records_begin_with_time(edf) or not all(_is_plain(each, edf.duration) for each in annotations):
        return None
    events = [
        Event(each.onset * rate_hz, normalise_marker(each.text), (each.duration or 0) * rate_hz)
        for each in annotations
        if each.text
    ]
    return Contents(_physical_signal(edf), labels, rate_hz, _UNITS[unit], ["eeg"] * len(labels), events)


def _records_begin_with_time(edf: edfio.Edf) -> bool:
    """Return whether each record begins with an empty annotation. edfio drops the first one even if it is a cue."""
    annotation_signal = next(iter(edf._annotation_signals), None)
    if not annotation_signal:
        return True
    records = annotation_signal.digital.reshape(edf.num_data_records, -1)
    return all(_RECORD_TIME.match(record.tobytes()) for record in records)


def _is_plain(annotation: edfio.EdfAnnotation, duration_s: float) -> bool:
    """Return whether MNE would leave an annotation as it is. It crops those outside, and splits ``text@@channel``."""
    is_inside = 0 <= annotation.onset < duration_s and annotation.onset + (annotation.duration or 0) <= duration_s
    is_of_one_channel = "@@" in annotation.text
    return is_inside and not is_of_one_channel


def _physical_signal(edf: edfio.Edf) -> Array:
    """Return (samples, channels) in the file's unit, by mapping each channel's digital range to its physical one."""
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
