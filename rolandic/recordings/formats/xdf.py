"""XDF, as LabRecorder writes it: one EEG stream and any number of marker streams."""

import logging
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from rolandic.eeg.column_kinds import is_marker_type, is_sensor_type
from rolandic.eeg.marker_streams import OUTPUT_SOURCE, MarkerReader, owner_of, stems_of
from rolandic.eeg.source_options import SourceOptions
from rolandic.eeg.units import common_unit
from rolandic.errors import RecordingError
from rolandic.recordings.contents import Contents
from rolandic.recordings.repair.row_order import sound_rows
from rolandic.recordings.repair.timestamps import Stamps, TimedMarker, place_in_time
from rolandic.utils.text import listing

Stream = dict[str, Any]

_SPARSE_SHARE = 0.05


def read(path: Path, options: SourceOptions) -> Contents:
    streams, is_damaged = _load(path)
    streams = [stream for stream in streams if len(stream["time_stamps"])]
    if not (devices := _devices([stream for stream in streams if _is_signal(stream)])):
        raise RecordingError(
            f"{path} has no stream of samples; it has {listing(map(_name, streams))}.",
            "Record again with the EEG stream ticked.",
        )
    parts = _choose(devices, options.stream, path)
    others = [each[0] for each in devices if each is not parts]
    contents, stamps = _contents(parts)
    if others and not options.stream:
        contents.warnings.append(
            f"The stream {_name(parts[0])} is read, and not {listing(map(_name, others))}; --stream chooses."
        )
    if is_damaged:
        contents.warnings.append("The file is damaged or cut short; what could be read is used.")
    sources = [stream for stream in streams if not _is_signal(stream)]
    if named := [stream for stream in sources if options.is_marker_column(_name(stream))]:
        sources = named
        contents.has_chosen_cues = True
    elif passed := [stream for stream in sources if _is_not_for(stream, parts[0], others)]:
        sources = [stream for stream in sources if not any(stream is each for each in passed)]
        contents.warnings.append(
            f"Not read as cues, being a decoder's output or another stream's: {listing(map(_name, passed))}."
        )
    markers: dict[str, list[TimedMarker]] = {}
    for stream in sources:
        reader = MarkerReader(_described(stream, "label"), options.names("0"))
        timed = reader.read(stream["time_stamps"], stream["time_series"]) + reader.flush()
        markers.setdefault(_name(stream), []).extend(TimedMarker(*each) for each in timed)
    place_in_time(contents, stamps, markers)
    return contents


def _devices(signals: list[Stream]) -> list[list[Stream]]:
    """Each with its parts: a program that is started again makes a new stream."""
    devices: list[list[Stream]] = []
    for stream in signals:
        if parts := next((parts for parts in devices if _continues(parts[-1], stream)), None):
            parts.append(stream)
        else:
            devices.append([stream])
    return devices


def _continues(earlier: Stream, later: Stream) -> bool:
    def agree(*keys: str) -> bool:
        return all(_text(earlier["info"], key) == _text(later["info"], key) for key in keys)

    is_alike = agree("name", "type", "channel_count", "nominal_srate", "hostname")
    is_after = later["time_stamps"][0] >= earlier["time_stamps"][-1] - 1
    is_same_source = agree("source_id") and bool(_text(later["info"], "source_id"))
    return is_alike and _described(earlier, "label") == _described(later, "label") and (is_after or is_same_source)


def _choose(devices: list[list[Stream]], name: str | None, path: Path) -> list[Stream]:
    def answers(stream: Stream) -> bool:
        host, source_id = (_text(stream["info"], key) for key in ("hostname", "source_id"))
        return not name or name in (_name(stream), source_id, f"{_name(stream)}@{host}")

    def fitness(parts: list[Stream]) -> tuple[bool, bool, int]:
        kind = _text(parts[0]["info"], "type")
        return kind.lower() == "eeg", not is_sensor_type(kind), sum(each["time_series"].size for each in parts)

    if matches := [parts for parts in devices if answers(parts[0])]:
        return max(reversed(matches), key=fitness)
    raise RecordingError(
        f"{path} has no stream {name}; it has {listing(_name(parts[0]) for parts in devices)}.", "Correct --stream."
    )


def _contents(parts: list[Stream]) -> tuple[Contents, Stamps | None]:
    eeg = parts[0]
    info = parts[0]["info"]
    signal = np.concatenate([each["time_series"] for each in parts]) if len(parts) > 1 else eeg["time_series"]
    stamps_s = np.concatenate([each["time_stamps"] for each in parts])
    rate_hz = _rate_hz(eeg) or None
    rows, stamps_s, warnings = sound_rows(signal, stamps_s, rate_hz)
    labels, names, types, units = (_described(eeg, key) for key in ("label", "name", "type", "unit"))
    with np.errstate(over="ignore"):
        samples = np.asarray(signal[rows], np.float32)
    return Contents(
        samples,
        [label or name for label, name in zip(labels, names, strict=True)],
        rate_hz,
        common_unit(units),
        types,
        warnings=warnings + [f"The stream starts again {len(parts) - 1} time(s)."] * (len(parts) > 1),
        simulated=_text(_first(info, "desc"), "simulated") == "true",
        stream_type=_text(info, "type"),
        source_id=_text(info, "source_id"),
        units=units,
    ), Stamps.of(stamps_s)


def _is_not_for(markers: Stream, eeg: Stream, others: list[Stream]) -> bool:
    theirs = {stem for other in others for stem in stems_of(_name(other))} - stems_of(_name(eeg))
    return _text(markers["info"], "source_id").startswith(OUTPUT_SOURCE) or owner_of(_name(markers)) in theirs


def _load(path: Path) -> tuple[list[Stream], bool]:
    """The streams on one clock, and whether pyxdf met damage, which it only logs."""
    logger = logging.getLogger("pyxdf")
    heard = BufferingHandler(capacity=10**6)
    logger.addHandler(heard)
    logger.propagate = False
    try:
        # Dejittering draws a straight line through lost samples, which moves cues by seconds.
        streams = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
    finally:
        logger.removeHandler(heard)
    return streams, any(record.levelno >= logging.ERROR for record in heard.buffer)


def _first(node: Any, key: str) -> Any:
    return ((node or {}).get(key) or [None])[0] if not isinstance(node, str) else None


def _text(node: Any, key: str) -> str:
    return str(_first(node, key) or "")


def _name(stream: Stream) -> str:
    return _text(stream["info"], "name")


def _rate_hz(stream: Stream) -> float:
    return float(_text(stream["info"], "nominal_srate"))


def _is_signal(stream: Stream) -> bool:
    """Some marker streams declare a rate that they come nowhere near."""
    kind = _text(stream["info"], "type")
    stamps_s = stream["time_stamps"]
    if _text(stream["info"], "channel_format") == "string" or is_marker_type(kind):
        return False
    is_sparse = len(stamps_s) > 1 and np.median(np.diff(stamps_s)) * _rate_hz(stream) > 1 / _SPARSE_SHARE
    return kind.lower() == "eeg" or (_rate_hz(stream) > 0 and not is_sparse)


def _described(stream: Stream, key: str) -> list[str]:
    count = int(_text(stream["info"], "channel_count"))
    channels = (_first(_first(stream["info"], "desc"), "channels") or {}).get("channel", [])
    return ([_text(channel, key) for channel in channels] + [""] * count)[:count]
