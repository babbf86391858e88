"""Writes a BrainVision recording while the samples arrive.

A recording is three files: a text header (``.vhdr``), a line for each marker (``.vmrk``), and the samples as
float32, row after row (``.eeg``). The header does not give the length and the other two are only appended to,
so the recording is valid at every moment, even if the process is killed.
"""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rolandic.errors import SettingsError
from rolandic.utils.arrays import Array
from rolandic.utils.files import writing
from rolandic.utils.text import printable

_HEADER = ".vhdr"
_MARKERS = ".vmrk"
_SAMPLES = ".eeg"
_SUFFIXES = (_HEADER, _MARKERS, _SAMPLES)


def header_path(path: Path) -> Path:
    """Return where the header of a new recording goes. Raise a `SettingsError` if any of its files exists."""
    if path.suffix not in ("", *_SUFFIXES) or not path.name:
        raise SettingsError(
            f"Recordings are written as BrainVision, not as {path.suffix or path}.", "End the name in .vhdr."
        )
    if taken := taken_parts(path):
        raise SettingsError(f"{taken[0]} exists already, and recordings are never overwritten.", "Choose another name.")
    return path.with_suffix(_HEADER)


def taken_parts(path: Path) -> list[Path]:
    """Return those of a recording's three files that exist already."""
    return [part for part in map(path.with_suffix, _SUFFIXES) if part.exists()]


class BrainVisionWriter:
    """Creates a recording's three files, and appends to them. ``samples`` and ``markers`` count what is written."""

    def __init__(self, path: Path, names: Sequence[str], units: Sequence[str], rate_hz: float, simulated: bool) -> None:
        self.path = header_path(path)
        self.samples = 0
        self.markers = 0
        header = _header_text(self.path.stem, names, units, rate_hz, simulated)
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_APPEND | getattr(os, "O_BINARY", 0)
        with writing(self.path):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._files = {suffix: os.open(self.path.with_suffix(suffix), flags, 0o666) for suffix in _SUFFIXES}
        self._append(_HEADER, header.encode())
        self._append(_MARKERS, _marker_file_start(self.path.stem).encode())

    def write_samples(self, samples: Array) -> None:
        """Append samples of shape (samples, channels)."""
        with np.errstate(over="ignore"):
            self._append(_SAMPLES, samples.astype("<f4").tobytes())
        self.samples += len(samples)

    def write_marker(self, sample: int, text: str, samples: int = 1) -> None:
        """Append a marker that starts at this sample, counted from 0, and lasts for ``samples``.

        A number of up to three digits is written as a stimulus code, such as ``S  2``, and any other text as a comment.
        """
        is_code = text.isascii() and text.isdigit() and len(text) <= 3
        described = f"Stimulus,S{text:>3}" if is_code else f"Comment,{_escaped(text)}"
        # The format counts markers and samples from 1. The last field is the channel, where 0 means all.
        self._append(_MARKERS, f"Mk{self.markers + 1}={described},{sample + 1},{samples},0\n".encode())
        self.markers += 1

    def sync(self) -> None:
        """Flush the files to the disk, so that they also survive a loss of power."""
        with writing(self.path):
            for file in self._files.values():
                os.fsync(file)

    def close(self) -> None:
        """Close the files. Closing again does nothing."""
        while self._files:
            _suffix, file = self._files.popitem()
            os.close(file)

    def _append(self, suffix: str, content: bytes) -> None:
        """Append to one file without buffering. If the disk takes only a part, that part is removed again."""
        file = self._files[suffix]
        size_before = os.fstat(file).st_size
        with writing(self.path):
            try:
                while content:
                    written = os.write(file, content)
                    content = content[written:]
            except OSError:
                os.ftruncate(file, size_before)
                raise


def _header_text(stem: str, names: Sequence[str], units: Sequence[str], rate_hz: float, simulated: bool) -> str:
    lines = [
        "Brain Vision Data Exchange Header File Version 1.0",
        "; Simulated EEG" if simulated else "",
        "",
        *_common_infos(stem),
        f"MarkerFile={stem}.vmrk",
        "DataFormat=BINARY",
        "DataOrientation=MULTIPLEXED",
        f"NumberOfChannels={len(names)}",
        f"SamplingInterval={1e6 / rate_hz!r}",  # in microseconds
        "",
        "[Binary Infos]",
        "BinaryFormat=IEEE_FLOAT_32",
        "",
        "[Channel Infos]",
    ]
    for number, (name, unit) in enumerate(zip(names, units, strict=True), 1):
        # The fields are the name, the reference (left blank), the resolution and the unit.
        lines.append(f"Ch{number}={_escaped(name)},,1,{unit}")
    return "\n".join(lines) + "\n"


def _marker_file_start(stem: str) -> str:
    lines = ["Brain Vision Data Exchange Marker File, Version 1.0", "", *_common_infos(stem), "", "[Marker Infos]"]
    return "\n".join(lines) + "\n"


def _common_infos(stem: str) -> list[str]:
    """Return the lines that the header and the marker file share."""
    return ["[Common Infos]", "Codepage=UTF-8", f"DataFile={stem}.eeg"]


def _escaped(text: str) -> str:
    r"""Return a text that fits in one field. The format writes a comma as ``\1``."""
    return printable(text).replace(",", r"\1")
