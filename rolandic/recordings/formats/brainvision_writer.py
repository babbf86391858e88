"""Writes BrainVision files as the samples come. The header gives no length, so they are whole at every moment."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rolandic.errors import SettingsError
from rolandic.utils.arrays import Array
from rolandic.utils.files import writing
from rolandic.utils.text import printable

_SUFFIXES = (".vhdr", ".vmrk", ".eeg")


def header_path(path: Path) -> Path:
    """Where the header of a new recording goes. It refuses to replace any part of another."""
    if path.suffix not in ("", *_SUFFIXES) or not path.name:
        raise SettingsError(
            f"Recordings are written as BrainVision, not as {path.suffix or path}.", "End the name in .vhdr."
        )
    if taken := taken_parts(path):
        raise SettingsError(f"{taken[0]} exists already, and recordings are never overwritten.", "Choose another name.")
    return path.with_suffix(".vhdr")


def taken_parts(path: Path) -> list[Path]:
    return [part for part in map(path.with_suffix, _SUFFIXES) if part.exists()]


class BrainVisionWriter:
    def __init__(self, path: Path, names: Sequence[str], units: Sequence[str], rate_hz: float, simulated: bool) -> None:
        self.path = header_path(path)
        self.samples = self.markers = 0
        common = f"\n[Common Infos]\nCodepage=UTF-8\nDataFile={self.path.stem}.eeg\n"
        channels = "".join(
            f"Ch{n}={_field(name)},,1,{unit}\n" for n, (name, unit) in enumerate(zip(names, units, strict=True), 1)
        )
        header = (
            f"Brain Vision Data Exchange Header File Version 1.0\n{'; Simulated EEG' if simulated else ''}\n{common}"
            f"MarkerFile={self.path.stem}.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
            f"NumberOfChannels={len(names)}\nSamplingInterval={1e6 / rate_hz!r}\n"
            f"\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n\n[Channel Infos]\n{channels}"
        )
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_APPEND | getattr(os, "O_BINARY", 0)
        with writing(self.path):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._files = [os.open(self.path.with_suffix(suffix), flags, 0o666) for suffix in _SUFFIXES]
        self._append(0, header.encode())
        self._append(1, f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}\n[Marker Infos]\n".encode())

    def write_samples(self, samples: Array) -> None:
        with np.errstate(over="ignore"):
            self._append(2, samples.astype("<f4").tobytes())
        self.samples += len(samples)

    def write_marker(self, sample: int, text: str, samples: int = 1) -> None:
        is_code = text.isascii() and text.isdigit() and len(text) <= 3
        described = f"Stimulus,S{text:>3}" if is_code else f"Comment,{_field(text)}"
        self._append(1, f"Mk{self.markers + 1}={described},{sample + 1},{samples},0\n".encode())
        self.markers += 1

    def sync(self) -> None:
        """Guard against a loss of power too."""
        with writing(self.path):
            for file in self._files:
                os.fsync(file)

    def close(self) -> None:
        while self._files:
            os.close(self._files.pop())

    def _append(self, part: int, content: bytes) -> None:
        """Unbuffered, so a killed process loses nothing; and undone if only part of it fits on the disk."""
        file = self._files[part]
        size = os.fstat(file).st_size
        with writing(self.path):
            try:
                while content:
                    content = content[os.write(file, content) :]
            except OSError:
                os.ftruncate(file, size)
                raise


def _field(text: str) -> str:
    return printable(text).replace(",", r"\1")
