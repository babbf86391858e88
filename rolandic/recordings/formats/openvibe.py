"""Reads OpenViBE's ``.ov`` files, which hold a scenario's streams in the order in which they were sent.

The file is a tree in EBML: each node is an identifier, a size and its content, which may be more nodes.

    file header         compression, and the type of each stream
    chunk, repeated     the number of its stream, its start time, and one of:
      header            a signal's rate and its two dimensions: channels with their labels, and samples
      buffer            a block of samples as float64, channel by channel; or stimulations, which are markers

The traps: identifiers are longer than EBML allows; blocks may be missing, which only their start times show;
a file may hold several signals; and one that was not closed ends in the middle of a node.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rolandic.eeg.source_options import SourceOptions
from rolandic.errors import RecordingError
from rolandic.recordings.contents import DAMAGE_WARNING, Contents
from rolandic.recordings.repair.placing import TimedMarker, place_in_time
from rolandic.recordings.repair.timestamps import Timestamps
from rolandic.utils.arrays import Array
from rolandic.utils.limits import check_source

# The identifiers of nodes and stream types, from OpenViBE's description of its streams. A pair is a path:
# a node, and one within it.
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

_LONGEST_NUMBER_BYTES = 10
# Times are fixed-point numbers with 32 bits after the point.
_TICKS_PER_S = 2**32


@dataclass
class _Signal:
    """One stream of samples. Each block is (samples, channels), and has a start time."""

    labels: list[str]
    rate_hz: float
    blocks: list[Array] = field(default_factory=list)
    starts_s: list[float] = field(default_factory=list)

    def stamps_s(self) -> Array:
        """Return the time of every sample."""
        blocks = zip(self.starts_s, self.blocks, strict=True)
        return np.concatenate([start_s + np.arange(len(block)) / self.rate_hz for start_s, block in blocks])


def read(path: Path, options: SourceOptions) -> Contents:
    """Read one signal of an uncompressed file, with the stimulations of all its streams as markers."""
    file = memoryview(path.read_bytes())
    header = next(_find(file, _FILE_HEADER), None)
    if header is None:
        raise ValueError("it has no header of OpenViBE's")
    if _number(header, _COMPRESSION):
        raise RecordingError(f"{path} is compressed.", "Write it again from OpenViBE without compression.")
    stream_types = [int.from_bytes(node[:8]) for node in _find(header, _STREAM_TYPE)]
    signals: dict[int, _Signal] = {}
    markers: list[TimedMarker] = []
    warnings = []
    try:
        for chunk in _find(file, _CHUNK):
            stream = _number(chunk, _STREAM)
            if stream_types[stream] == _STIMULATIONS_TYPE:
                markers += map(_marker, _find(chunk, _CONTENT, _BUFFER, *_STIMULATIONS))
            elif stream_types[stream] == _SIGNAL_TYPE:
                _add_signal_chunk(chunk, signals, stream, path)
    except (ValueError, LookupError):
        warnings.append(DAMAGE_WARNING)

    numbered = {str(number): each for number, each in enumerate(signals.values(), 1) if each.blocks}
    signal = _choose_signal(numbered, options.stream, path)
    if len(numbered) > 1 and not options.stream:
        warnings.append(f"The first of {len(numbered)} signals is read; --stream takes another's number.")
    contents = Contents(np.concatenate(signal.blocks), signal.labels, signal.rate_hz, warnings=warnings)
    place_in_time(contents, Timestamps.of(signal.stamps_s()), options.rate_hz, {"the stimulations": markers})
    return contents


def _choose_signal(numbered: dict[str, _Signal], asked: str | None, path: Path) -> _Signal:
    """Return the signal whose number ``--stream`` gives, or else the first."""
    if not numbered:
        raise RecordingError(
            f"{path} has 0 stream(s) of samples.", "Connect the signal to the writer, and record again."
        )
    if not asked:
        return next(iter(numbered.values()))
    if asked not in numbered:
        raise RecordingError(
            f"{path} has {len(numbered)} stream(s) of samples, and none is {asked}.", "--stream takes one's number."
        )
    return numbered[asked]


def _add_signal_chunk(chunk: memoryview, signals: dict[int, _Signal], stream: int, path: Path) -> None:
    """Start a signal if the chunk holds its header, and extend it if the chunk holds samples."""
    for header in _find(chunk, _CONTENT, _HEADER):
        channels, _samples = _find(header, *_DIMENSIONS)
        count = _number(channels, _SIZE)
        rate_hz = float(_number(header, *_RATE))
        check_source(path.name, count, rate_hz)
        labels = [bytes(node).decode(errors="replace").strip("\0 ") for node in _find(channels, _LABEL)]
        labels = (labels + [""] * count)[:count]
        signals.setdefault(stream, _Signal(labels, rate_hz))
    for values in _find(chunk, _CONTENT, _BUFFER, *_VALUES):
        signal = signals[stream]
        block = np.frombuffer(values, "<f8").reshape(len(signal.labels), -1).T
        with np.errstate(over="ignore", invalid="ignore"):
            signal.blocks.append(block.astype(np.float32))
        signal.starts_s.append(_number(chunk, _START) / _TICKS_PER_S)


def _marker(stimulation: memoryview) -> TimedMarker:
    time_s = _number(stimulation, _DATE) / _TICKS_PER_S
    duration_s = _number(stimulation, _DURATION) / _TICKS_PER_S
    return TimedMarker(time_s, str(_number(stimulation, _CODE)), duration_s)


def _number(node: memoryview, *path: int) -> int:
    """Return the big-endian integer in the first node at this path of identifiers, or 0 if there is none."""
    content = next(_find(node, *path), None)
    return 0 if content is None else int.from_bytes(content[:8])


def _find(node: memoryview, wanted: int, *deeper: int) -> Iterator[memoryview]:
    """Yield the content of every node at this path of identifiers."""
    position = 0
    while position < len(node):
        identifier, position = _variable_integer(node, position)
        size, position = _variable_integer(node, position)
        end = position + size
        if end > len(node):
            raise ValueError("it ends within a block")
        if identifier == wanted:
            if deeper:
                yield from _find(node[position:end], *deeper)
            else:
                yield node[position:end]
        position = end


def _variable_integer(node: memoryview, position: int) -> tuple[int, int]:
    """Return the variable-length integer at this position, and the position after it.

    Its leading zero bits count the bytes that follow the first. Then come a one bit and the value, which leaves
    7 bits for each byte. OpenViBE goes beyond EBML's limit of eight bytes, so the zeros may reach the second byte.
    """
    first_two_bytes = bytes(node[position : position + 2]).ljust(2, b"\0")
    leading_zeros = 16 - int.from_bytes(first_two_bytes).bit_length()
    length = leading_zeros + 1
    end = position + length
    if length > _LONGEST_NUMBER_BYTES or end > len(node):
        raise ValueError("it holds something other than EBML")
    value_mask = (1 << (7 * length)) - 1
    return int.from_bytes(node[position:end]) & value_mask, end
