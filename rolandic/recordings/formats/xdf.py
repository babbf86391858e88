"""Reads XDF, in which LabRecorder stores any number of LSL streams: one of them as EEG, and the marker streams.

Each stream has an XML header, samples with timestamps on its sender's clock, and measurements of that clock's
offset. pyxdf parses the file and puts all streams on one clock. The traps:

- The file may hold several devices, a decoder's output, and markers that belong to another person's EEG.
- A program that is started again makes a new stream, which continues the same recording.
- A marker stream may hold numbers, and may declare a sampling rate.
- The declared rate may be false, and samples may be lost or repeated.
- pyxdf only logs damage, and by default smooths the timestamps in a way that hides lost samples.
"""

import logging
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from rolandic.eeg.column_kinds import is_marker_type, is_sensor_type
from rolandic.eeg.marker_streams import OUTPUT_SOURCE, MarkerReader, owner_of, stems_of
from rolandic.eeg.source_options import SourceOptions
from rolandic.eeg.triggers import settled_rows, trigger_codes
from rolandic.eeg.units import common_unit
from rolandic.errors import RecordingError
from rolandic.recordings.contents import DAMAGE_WARNING, Contents
from rolandic.recordings.formats.xdf_sizes import open_bounded
from rolandic.recordings.repair.placing import TimedMarker, place_in_time
from rolandic.recordings.repair.row_order import sound_rows
from rolandic.recordings.repair.timestamps import Timestamps
from rolandic.utils.text import listing

#: A stream as pyxdf gives it, with "info", "time_stamps" and "time_series".
Stream = dict[str, Any]
#: The streams of one source of samples, in order. There are several if its program was started again.
Device = list[Stream]

# A stream whose samples come at less than this share of its declared rate holds markers.
_SPARSE_SHARE = 0.05
# A stream still counts as coming after another if the two overlap by this much.
_LONGEST_OVERLAP_S = 1


def read(path: Path, options: SourceOptions) -> Contents:
    """Read the device that ``--stream`` names, or else the likeliest EEG, with the markers that belong to it."""
    streams, is_damaged = _load(path)
    streams = [stream for stream in streams if len(stream["time_stamps"])]
    devices = _group_by_device([stream for stream in streams if _is_signal(stream)])
    if not devices:
        raise RecordingError(
            f"{path} has no stream of samples; it has {listing(map(_name, streams))}.",
            "Record again with the EEG stream ticked.",
        )
    device = _choose_device(devices, options.stream, path)
    eeg = device[0]
    other_signals = [each[0] for each in devices if each is not device]
    contents, stamps = _contents_of(device)
    if other_signals and not options.stream:
        contents.warnings.append(
            f"The stream {_name(eeg)} is read, and not {listing(map(_name, other_signals))}; --stream chooses."
        )
    if is_damaged:
        contents.warnings.append(DAMAGE_WARNING)

    marker_streams = [stream for stream in streams if not _is_signal(stream)]
    chosen = [stream for stream in marker_streams if options.is_marker_column(_name(stream))]
    if chosen:
        contents.has_chosen_cues = True
    else:
        foreign = []
        for stream in marker_streams:
            if _is_foreign(stream, eeg, other_signals):
                foreign.append(stream)
            else:
                chosen.append(stream)
        if foreign:
            contents.warnings.append(
                f"Not read as cues, being a decoder's output or another stream's: {listing(map(_name, foreign))}."
            )
    place_in_time(contents, stamps, options.rate_hz, _markers_by_name(chosen, options))
    return contents


def _load(path: Path) -> tuple[list[Stream], bool]:
    """Return the streams on one clock, and whether pyxdf logged an error."""
    logger = logging.getLogger("pyxdf")
    log = BufferingHandler(capacity=10**6)
    logger.addHandler(log)
    logger.propagate = False
    try:
        # Dejittering fits a straight line through the timestamps. With lost samples, that moves cues by seconds.
        streams = pyxdf.load_xdf(open_bounded(path), dejitter_timestamps=False)[0]
    finally:
        logger.removeHandler(log)
    return streams, any(record.levelno >= logging.ERROR for record in log.buffer)


def _is_signal(stream: Stream) -> bool:
    """Return whether a stream holds samples, as opposed to markers."""
    stream_type = _info(stream, "type")
    if _info(stream, "channel_format") == "string" or is_marker_type(stream_type):
        return False
    stamps_s = stream["time_stamps"]
    is_sparse = len(stamps_s) > 1 and np.median(np.diff(stamps_s)) * _rate_hz(stream) > 1 / _SPARSE_SHARE
    return stream_type.lower() == "eeg" or (_rate_hz(stream) > 0 and not is_sparse)


def _group_by_device(signals: list[Stream]) -> list[Device]:
    """Put each stream together with those that continue it."""
    devices: list[Device] = []
    for stream in signals:
        for device in devices:
            if _continues(device[-1], stream):
                device.append(stream)
                break
        else:
            devices.append([stream])
    return devices


def _continues(earlier: Stream, later: Stream) -> bool:
    """Return whether two streams are described alike, and either follow each other or have one source ID."""
    keys = ("name", "type", "channel_count", "nominal_srate", "hostname")
    if any(_info(earlier, key) != _info(later, key) for key in keys):
        return False
    if _channel_field(earlier, "label") != _channel_field(later, "label"):
        return False
    is_after = later["time_stamps"][0] >= earlier["time_stamps"][-1] - _LONGEST_OVERLAP_S
    source_id = _info(later, "source_id")
    is_same_source = bool(source_id) and source_id == _info(earlier, "source_id")
    return bool(is_after or is_same_source)


def _choose_device(devices: list[Device], asked: str | None, path: Path) -> Device:
    """Return the likeliest EEG among the devices that fit ``--stream``. Of two that are equal, the later wins."""
    matches = [device for device in devices if not asked or _is_called(device[0], asked)]
    if not matches:
        names = listing(_name(device[0]) for device in devices)
        raise RecordingError(f"{path} has no stream {asked}; it has {names}.", "Correct --stream.")
    return max(reversed(matches), key=_eeg_rank)


def _is_called(stream: Stream, asked: str) -> bool:
    return asked in (_name(stream), _info(stream, "source_id"), f"{_name(stream)}@{_info(stream, 'hostname')}")


def _eeg_rank(device: Device) -> tuple[bool, bool, int]:
    """Rank a device: by whether its type is EEG, then by whether it is not some other sensor, and then by size."""
    stream_type = _info(device[0], "type")
    values = sum(stream["time_series"].size for stream in device)
    return stream_type.lower() == "eeg", not is_sensor_type(stream_type), values


def _contents_of(device: Device) -> tuple[Contents, Timestamps | None]:
    """Return a device's streams as one signal without repeated rows, and the timestamps of its rows."""
    eeg = device[0]
    signal = np.concatenate([stream["time_series"] for stream in device]) if len(device) > 1 else eeg["time_series"]
    stamps_s = np.concatenate([stream["time_stamps"] for stream in device])
    rate_hz = _rate_hz(eeg) or None
    rows, stamps_s, warnings = sound_rows(signal, stamps_s, rate_hz)
    if len(device) > 1:
        warnings.append(f"The stream starts again {len(device) - 1} time(s).")
    # Some programs put a channel's label under "name".
    labels_and_names = zip(_channel_field(eeg, "label"), _channel_field(eeg, "name"), strict=True)
    units = _channel_field(eeg, "unit")
    with np.errstate(over="ignore"):
        samples = np.asarray(signal[rows], np.float32)
    contents = Contents(
        samples,
        [label or name for label, name in labels_and_names],
        rate_hz,
        common_unit(units),
        types=_channel_field(eeg, "type"),
        warnings=warnings,
        simulated=_text(_child(eeg["info"], "desc"), "simulated") == "true",
        stream_type=_info(eeg, "type"),
        source_id=_info(eeg, "source_id"),
        units=units,
    )
    return contents, Timestamps.of(stamps_s)


def _is_foreign(markers: Stream, eeg: Stream, other_signals: list[Stream]) -> bool:
    """Return whether a marker stream is Rolandic's own output, or is named after another signal than the EEG."""
    if _info(markers, "source_id").startswith(OUTPUT_SOURCE):
        return True
    other_stems: set[str] = set()
    for other in other_signals:
        other_stems |= stems_of(_name(other))
    return owner_of(_name(markers)) in other_stems - stems_of(_name(eeg))


def _markers_by_name(streams: list[Stream], options: SourceOptions) -> dict[str, list[TimedMarker]]:
    """Return the markers of these streams under each stream's name, read as a live stream's would be."""
    markers: dict[str, list[TimedMarker]] = {}
    for stream in streams:
        reader = MarkerReader(_channel_field(stream, "label"), options.names("0"))
        timed = reader.read(stream["time_stamps"], _settled_samples(stream)) + reader.flush()
        markers.setdefault(_name(stream), []).extend(TimedMarker(*each) for each in timed)
    return markers


def _settled_samples(stream: Stream) -> Any:
    """Return a marker stream's samples. If it is a trigger channel at its declared rate, its bits are settled."""
    samples = stream["time_series"]
    is_one_number = isinstance(samples, np.ndarray) and samples.shape[1] == 1
    is_dense = len(samples) > 1 and 0 < np.ptp(stream["time_stamps"]) * _rate_hz(stream) < 2 * len(samples)
    codes = trigger_codes("", samples[:, 0]) if is_one_number and is_dense else None
    return samples if codes is None else samples[settled_rows(codes)]


def _child(element: Any, tag: str) -> Any:
    """Return an XML element's first child with this tag, or None.

    pyxdf gives an element as a dict with a list of children for each tag, as its text, or as None if it is empty.
    """
    if not element or isinstance(element, str):
        return None
    children = element.get(tag)
    return children[0] if children else None


def _text(element: Any, tag: str) -> str:
    """Return the text of an XML element's first child with this tag, or ""."""
    return str(_child(element, tag) or "")


def _info(stream: Stream, tag: str) -> str:
    """Return a field of a stream's header, or ""."""
    return _text(stream["info"], tag)


def _name(stream: Stream) -> str:
    return _info(stream, "name")


def _rate_hz(stream: Stream) -> float:
    """Return the declared rate, which is 0 for an irregular stream."""
    return float(_info(stream, "nominal_srate"))


def _channel_field(stream: Stream, tag: str) -> list[str]:
    """Return one field of each channel's description. A header may describe too few channels, or too many."""
    count = int(_info(stream, "channel_count"))
    description = _child(stream["info"], "desc")
    channels = (_child(description, "channels") or {}).get("channel", [])
    texts = [_text(channel, tag) for channel in channels]
    return (texts + [""] * count)[:count]
