"""OpenViBE's .ov: its streams as EBML, in the order in which they were sent."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rolandic.eeg.source_options import SourceOptions
from rolandic.errors import RecordingError
from rolandic.recordings.contents import Contents
from rolandic.recordings.repair.timestamps import Stamps, TimedMarker, place_in_time
from rolandic.utils.arrays import Array
from rolandic.utils.limits import check_source

# The nodes' identifiers, from OpenViBE's description of its streams.
_FILE_HEADER = 0xF59505AB3684C8D8
_STREAM_TYPE = 0x732EC1D1FE904087
_COMPRESSION = 0x40358769166380D1
_CHUNK = 0x2E60AD1887A29BDF
_STREAM = 0x30A56D8AB9C12238
_START = 0x093E6A0AC5A9467B
_CONTENT = 0x8D4B0BE87051265C
_SIGNAL_TYPE = 0x5BA36127195FEAE1
_STIMULATIONS_TYPE = 0x6F752DD0082A321E
_HEADER = 0x002B395F108ADFAE
_BUFFER = 0x00CF210102375310
_RATE = 0x007855DE3748D375, 0x00141C430C37006B
_DIMENSIONS = 0x0072F5607ED2CBED, 0x0000E3C03A7D5141
_SIZE = 0x001302F736D8438A
_LABEL = 0x00153E40190227E0
_VALUES = 0x0012066308FBC165, 0x00B18C10427D098C
_STIMULATIONS = 0x006DEABE7FC05A20, 0x0016EAC629FBCAA1
_CODE = 0x006FA5DB4BAC31E9
_DATE = 0x00B866D814DA5374
_DURATION = 0x14EE055F87FBCC9C
_LONGEST_NUMBER = 10
_TICKS_A_SECOND = 2**32


@dataclass
class _Signal:
    labels: list[str]
    rate_hz: float
    blocks: list[Array] = field(default_factory=list)
    starts_s: list[float] = field(default_factory=list)


def read(path: Path, options: SourceOptions) -> Contents:
    file = memoryview(path.read_bytes())
    if (header := next(_find(file, _FILE_HEADER), None)) is None:
        raise ValueError("it has no header of OpenViBE's")
    if _number(header, _COMPRESSION):
        raise RecordingError(f"{path} is compressed.", "Write it again from OpenViBE without compression.")
    types = [int.from_bytes(each[:8]) for each in _find(header, _STREAM_TYPE)]
    signals: dict[int, _Signal] = {}
    markers: list[TimedMarker] = []
    warnings = []
    try:
        for chunk in _find(file, _CHUNK):
            stream = _number(chunk, _STREAM)
            if types[stream] == _STIMULATIONS_TYPE:
                markers += map(_marker, _find(chunk, _CONTENT, _BUFFER, *_STIMULATIONS))
            elif types[stream] == _SIGNAL_TYPE:
                _take_signal(chunk, signals, stream, path)
    except (ValueError, LookupError):
        warnings.append("The file is damaged or cut short; what could be read is used.")
    numbered = {str(number): each for number, each in enumerate(signals.values(), 1) if each.blocks}
    if not (signal := numbered.get(options.stream or next(iter(numbered), ""))):
        raise RecordingError(
            f"{path} has {len(numbered)} stream(s) of samples{f', and none is {options.stream}' * bool(numbered)}.",
            "--stream takes one's number." if numbered else "Connect the signal to the writer, and record again.",
        )
    if len(numbered) > 1 and not options.stream:
        warnings.append(f"The first of {len(numbered)} signals is read; --stream takes another's number.")
    contents = Contents(np.concatenate(signal.blocks), signal.labels, signal.rate_hz, warnings=warnings)
    blocks = zip(signal.starts_s, signal.blocks, strict=True)
    stamps_s = np.concatenate([start_s + np.arange(len(block)) / signal.rate_hz for start_s, block in blocks])
    place_in_time(contents, Stamps.of(stamps_s), {"the stimulations": markers})
    return contents


def _take_signal(chunk: memoryview, signals: dict[int, _Signal], stream: int, path: Path) -> None:
    for header in _find(chunk, _CONTENT, _HEADER):
        channels, _ = _find(header, *_DIMENSIONS)
        count = _number(channels, _SIZE)
        rate_hz = float(_number(header, *_RATE))
        check_source(path.name, count, rate_hz)
        labels = [bytes(each).decode(errors="replace").strip("\0 ") for each in _find(channels, _LABEL)]
        signals.setdefault(stream, _Signal((labels + [""] * count)[:count], rate_hz))
    for values in _find(chunk, _CONTENT, _BUFFER, *_VALUES):
        signal = signals[stream]
        with np.errstate(over="ignore", invalid="ignore"):
            signal.blocks.append(np.frombuffer(values, "<f8").reshape(len(signal.labels), -1).T.astype(np.float32))
        signal.starts_s.append(_number(chunk, _START) / _TICKS_A_SECOND)


def _marker(node: memoryview) -> TimedMarker:
    date, duration = (_number(node, each) / _TICKS_A_SECOND for each in (_DATE, _DURATION))
    return TimedMarker(date, str(_number(node, _CODE)), duration)


def _number(node: memoryview, *path: int) -> int:
    return int.from_bytes(next(_find(node, *path), node[:0])[:8])


def _find(node: memoryview, wanted: int, *deeper: int) -> Iterator[memoryview]:
    """The content of every node at this path."""
    at = 0
    while at < len(node):
        identifier, at = _coded_number(node, at)
        size, at = _coded_number(node, at)
        if at + size > len(node):
            raise ValueError("it ends within a block")
        if identifier == wanted:
            yield from _find(node[at : at + size], *deeper) if deeper else [node[at : at + size]]
        at += size


def _coded_number(node: memoryview, at: int) -> tuple[int, int]:
    """Its leading zero bits count the bytes that follow. OpenViBE goes beyond EBML's eight."""
    length = 17 - int.from_bytes(bytes(node[at : at + 2]).ljust(2, b"\0")).bit_length()
    if length > _LONGEST_NUMBER or at + length > len(node):
        raise ValueError("it holds something other than EBML")
    return int.from_bytes(node[at : at + length]) & ((1 << 7 * length) - 1), at + length
