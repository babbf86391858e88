"""XDF, as LabRecorder writes it: one EEG stream and any number of marker streams."""

import logging
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from rolandic.columns import is_marker_type
from rolandic.errors import RecordingError
from rolandic.markerstreams import MarkerReader
from rolandic.recordings.contents import Contents
from rolandic.recordings.stamps import apply_stamps
from rolandic.text import listing
from rolandic.units import common_unit

Stream = dict[str, Any]


def read(path: Path) -> Contents:
    streams, is_damaged = _load(path)
    streams = [stream for stream in streams if len(stream["time_stamps"])]
    signals = [stream for stream in streams if _is_signal(stream)]
    if not signals:
        raise RecordingError(
            f"{path} has no stream of samples; it has {listing(map(_name, streams))}.",
            "Record again with the EEG stream ticked.",
        )
    signals.sort(key=lambda each: (_text(each["info"], "type").lower() == "eeg", each["time_series"].size))
    eeg = signals.pop()
    labels, types, units = (_described(eeg, key) for key in ("label", "type", "unit"))
    contents = Contents(
        np.asarray(eeg["time_series"], np.float32),
        [label or name for label, name in zip(labels, _described(eeg, "name"), strict=True)],
        float(_text(eeg["info"], "nominal_srate")) or None,
        common_unit(units),
        types,
        simulated=_text(_first(eeg["info"], "desc"), "simulated") == "true",
        stream_type=_text(eeg["info"], "type"),
        source_id=_text(eeg["info"], "source_id"),
        reads_triggers=True,
    )
    if signals:
        contents.warnings.append(f"The stream {_name(eeg)} is read, and not {listing(map(_name, signals))}.")
    if is_damaged:
        contents.warnings.append("The file is damaged or cut short; what could be read is used.")
    markers = [marker for stream in streams if not _is_signal(stream) for marker in _markers(stream)]
    apply_stamps(contents, eeg["time_stamps"], markers)
    return contents


def _load(path: Path) -> tuple[list[Stream], bool]:
    """The streams on one clock, and whether pyxdf met damage, which it only logs."""
    logger, heard = logging.getLogger("pyxdf"), BufferingHandler(capacity=10**6)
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


def _is_signal(stream: Stream) -> bool:
    info = stream["info"]
    is_sampled = float(_text(info, "nominal_srate")) > 0 or _text(info, "type").lower() == "eeg"
    is_markers = is_marker_type(_text(info, "type"))
    return _text(info, "channel_format") != "string" and is_sampled and not is_markers


def _described(stream: Stream, key: str) -> list[str]:
    count = int(_text(stream["info"], "channel_count"))
    channels = (_first(_first(stream["info"], "desc"), "channels") or {}).get("channel", [])
    return ([_text(channel, key) for channel in channels] + [""] * count)[:count]


def _markers(stream: Stream) -> list[tuple[float, str]]:
    reader = MarkerReader(_described(stream, "label"))
    return reader.read(stream["time_stamps"], stream["time_series"]) + reader.flush()
