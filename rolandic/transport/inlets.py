"""Reads EEG and markers from LSL."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from rolandic.arrays import Array
from rolandic.channels import Layout, lay_out
from rolandic.errors import StreamError
from rolandic.limits import check_source
from rolandic.markers import markers_in_sample
from rolandic.source import Declared, SourceOptions
from rolandic.transport.discovery import DiscoveredStream, text_of
from rolandic.transport.liblsl import LostError, LslTimeoutError, pylsl
from rolandic.units import common_unit

_TIMEOUT_S = 2.0
_BUFFER_S = 120
_MOST_SAMPLES = 2048


class StreamLostError(StreamError):
    """The outlet has gone."""


class _Inlet:
    def __init__(self, stream: DiscoveredStream) -> None:
        self.stream = stream
        # liblsl's own recovery ignores rate and labels, and can hang a pull for ever.
        self._inlet = pylsl.StreamInlet(stream.info, max_buflen=_BUFFER_S, recover=False)
        #: Added to the stream's stamps, this gives our clock's time.
        self.correction_s = 0.0
        with self._watching():
            self._info = self._inlet.info(_TIMEOUT_S)
        self.labels = [
            label or name for label, name in zip(self._described("label"), self._described("name"), strict=True)
        ]

    def open(self) -> None:
        with self._watching():
            self._inlet.open_stream(_TIMEOUT_S)
        # The first correction takes 0.64 s. On our own host it is nil, so it may arrive later.
        self.refresh_correction(0.0 if self.stream.host == socket.gethostname() else _TIMEOUT_S)

    def refresh_correction(self, timeout_s: float = 0.0) -> None:
        with suppress(LslTimeoutError, LostError):
            self.correction_s = self._inlet.time_correction(timeout_s)

    def close(self) -> None:
        self._inlet.close_stream()

    @contextmanager
    def _watching(self) -> Iterator[None]:
        try:
            yield
        except (LostError, LslTimeoutError) as error:
            raise self._lost() from error

    def _lost(self) -> StreamLostError:
        return StreamLostError(f"The stream {self.stream.name} has gone.", "Start it again.")

    def _described(self, key: str) -> list[str]:
        values, channel = [], self._info.desc().child("channels").child("channel")
        for _ in range(self.stream.channels):
            values.append(text_of(channel.child_value, key).strip())
            channel = channel.next_sibling()
        return values


class SignalInlet(_Inlet):
    """An EEG stream, with its names, rate and unit mended as a file's would be."""

    def __init__(self, stream: DiscoveredStream, options: SourceOptions) -> None:
        super().__init__(stream)
        declared_unit = common_unit(self._described("unit"))
        fixes = options.corrections(Declared(tuple(self.labels), stream.rate_hz or None, declared_unit))
        self.corrections = fixes
        self.rate_hz = fixes.rate_hz or stream.rate_hz
        if not self.rate_hz:
            raise StreamError(f"The stream {stream.name} declares no rate.", "Give the true one with --rate.")
        check_source(f"The stream {stream.name}", stream.channels, self.rate_hz)
        self.declared_unit, self.forced_unit = declared_unit, fixes.unit
        self.layout: Layout = lay_out(self.labels, self._described("type"), fixes.channel_names)
        self.is_simulated = text_of(self._info.desc().child_value, "simulated") == "true"
        self.speed = _positive(text_of(self._info.desc().child_value, "replay_speed"))
        self._buffer = np.empty((_MOST_SAMPLES, stream.channels), self._inlet.np_dtype)

    def available(self) -> int:
        count: int = self._inlet.samples_available()
        return count

    def pull(self, timeout_s: float, wanted: int = 1) -> tuple[Any, Array]:
        """Wait for ``wanted`` samples, and return all that have come, with their stamps.
        The samples are valid until the next pull."""
        fewest = min(wanted, _MOST_SAMPLES) if timeout_s else None
        try:
            samples, stamps = self._inlet.pull_chunk(timeout_s, _MOST_SAMPLES, self._buffer, fewest, True)
        except LostError as error:
            raise self._lost() from error
        return samples, stamps.copy()  # they are kept for long, and a view would keep its whole buffer


class MarkerInlet(_Inlet):
    def pull(self, timeout_s: float) -> list[tuple[float, str]]:
        """Markers with their stamps, on the marker stream's clock."""
        with self._watching():
            samples, stamps = self._inlet.pull_chunk(timeout_s, 64, None, 1, True)
        pairs = zip(stamps.tolist(), samples.tolist(), strict=True)
        return [(stamp, marker) for stamp, sample in pairs for marker in markers_in_sample(sample, self.labels)]


def _positive(text: str) -> float:
    try:
        return float(text) if 1e-3 <= float(text) <= 1e4 else 1.0
    except ValueError:
        return 1.0
