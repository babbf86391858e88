"""Reads EEG and markers from LSL."""

import socket
import threading
import time
import weakref
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rolandic.eeg.column_kinds import COUNTER_STEPS, counting_columns
from rolandic.eeg.column_layout import Layout
from rolandic.eeg.marker_streams import MarkerReader, Timed
from rolandic.eeg.sample_counters import is_counter_label
from rolandic.eeg.source_options import Clues, Corrections, Declared, SourceOptions
from rolandic.eeg.units import common_unit
from rolandic.errors import StreamError
from rolandic.transport.lsl.discovery import DiscoveredStream, text_of
from rolandic.transport.lsl.liblsl import LostError, LslTimeoutError, pylsl
from rolandic.utils.arrays import Array
from rolandic.utils.limits import check_source

SILENCE_REMEDY = "Check that the headset is on and in range."

_TIMEOUT_S = 2.0
_BUFFER_S = 120  # A reader that falls further behind than this loses the oldest samples.
_MOST_SAMPLES = 2048  # One pull returns at most this many samples, or this many markers.
_MOST_MARKERS = 64
_RESCUE_INTERVAL_S = 0.2  # Twice this must be well below the second for which `replay` lingers at its end.
_IRREGULAR_RATE_HZ = 100  # liblsl sizes the buffer of a stream that declares no rate as if it had this one.
_DENSE_BATCH = 16  # A marker stream that sends a value for every sample is pulled this many at a time.


class StreamLostError(StreamError):
    """The outlet has gone."""


class StreamSilentError(StreamError):
    """The outlet is there, but sends nothing."""


class _Inlet:
    """A connection to one outlet. Creating it fetches the stream's description, and `open` starts the samples."""

    def __init__(self, stream: DiscoveredStream) -> None:
        self.stream = stream
        # liblsl's own recovery ignores rate and labels, and can hang a pull for ever.
        self._inlet = pylsl.StreamInlet(stream.info, max_buflen=_BUFFER_S, recover=False)
        #: Added to the stream's stamps, this gives our clock's time.
        self.correction_s = 0.0
        with self._reporting_loss():
            self._info = self._inlet.info(_TIMEOUT_S)
        self.labels = [
            label or name for label, name in zip(self._described("label"), self._described("name"), strict=True)
        ]

    def open(self) -> None:
        """Subscribe to the samples, or raise `StreamLostError`."""
        with self._reporting_loss():
            self._inlet.open_stream(_TIMEOUT_S)
        # The first correction takes 0.64 s. On our own host it is zero, so there is no need to wait for it.
        self.refresh_correction(0.0 if self.stream.host == socket.gethostname() else _TIMEOUT_S)

    def refresh_correction(self, timeout_s: float = 0.0) -> None:
        """Update `correction_s`, if liblsl has an estimate within the timeout."""
        with suppress(LslTimeoutError, LostError):
            self.correction_s = self._inlet.time_correction(timeout_s)

    def close(self) -> None:
        """Unsubscribe from the samples."""
        self._inlet.close_stream()

    @contextmanager
    def _reporting_loss(self) -> Iterator[None]:
        """Turn liblsl's errors for a lost or unresponsive outlet into `StreamLostError`."""
        try:
            yield
        except (LostError, LslTimeoutError) as error:
            raise self._lost() from error

    def _lost(self) -> StreamLostError:
        return StreamLostError(f"The stream {self.stream.name} has gone.", "Start it again.")

    def _described(self, key: str) -> list[str]:
        """Return one field of each channel's description, which is empty where the stream gives none."""
        values = []
        channel = self._info.desc().child("channels").child("channel")
        for _ in range(self.stream.channels):
            values.append(text_of(channel.child_value, key).strip())
            channel = channel.next_sibling()
        return values


@dataclass(frozen=True)
class Source:
    """What is known of a stream, with its names, rate and unit corrected as a file's would be."""

    name: str
    layout: Layout
    rate_hz: float
    unit: str | None = None
    speed: float = 1.0
    corrections: Corrections = field(default_factory=Corrections)
    #: The columns that may count the device's samples.
    counters: tuple[int, ...] = ()


class _Backlog:
    """A bounded queue of samples that have left liblsl and wait for the reader. When full, it drops the oldest."""

    def __init__(self, most_samples: float) -> None:
        self._most_samples = most_samples
        self._chunks: deque[tuple[Any, Array]] = deque()
        self.count = 0

    def append(self, samples: Any, stamps: Array) -> None:
        """Add a chunk at the end."""
        self._chunks.append((samples, stamps))
        self.count += len(stamps)
        while self.count - len(self._chunks[0][1]) >= self._most_samples:
            self._pop()

    def put_back(self, samples: Any, stamps: Array) -> None:
        """Add a chunk at the front."""
        self._chunks.appendleft((samples, stamps))
        self.count += len(stamps)

    def take(self) -> tuple[Any, Array]:
        """Remove the oldest chunks, as many as fit into one pull, and return them joined."""
        taken = [self._pop()]
        room = _MOST_SAMPLES - len(taken[0][1])
        while self._chunks and len(self._chunks[0][1]) <= room:
            taken.append(self._pop())
            room -= len(taken[-1][1])
        samples, stamps = zip(*taken, strict=True)
        return np.concatenate(samples), np.concatenate(stamps)

    def _pop(self) -> tuple[Any, Array]:
        samples, stamps = self._chunks.popleft()
        self.count -= len(stamps)
        return samples, stamps


class _Rescuer:
    """Calls `SignalInlet.rescue` on every open inlet, from one thread that runs while there are any."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inlets: weakref.WeakSet[SignalInlet] = weakref.WeakSet()
        self._is_running = False

    def add(self, inlet: "SignalInlet") -> None:
        """Start watching an inlet."""
        with self._lock:
            self._inlets.add(inlet)
            if not self._is_running:
                threading.Thread(target=self._run, name="inlet rescue", daemon=True).start()
                self._is_running = True

    def discard(self, inlet: "SignalInlet") -> None:
        """Stop watching an inlet."""
        with self._lock:
            self._inlets.discard(inlet)

    def _run(self) -> None:
        while self._visit_all():
            time.sleep(_RESCUE_INTERVAL_S)

    def _visit_all(self) -> bool:
        """Visit each inlet once, and return whether there were any."""
        with self._lock:
            inlets = list(self._inlets)
            self._is_running = bool(inlets)
        for inlet in inlets:
            inlet.rescue()
        return bool(inlets)


_rescuer = _Rescuer()


class SignalInlet(_Inlet):
    """An inlet for a stream of EEG, which keeps the end of the stream for a reader that has fallen behind.

    Once an outlet has closed, liblsl fails every pull, even though its queue still holds samples. So while the reader
    lags, a background thread moves that queue into a backlog, and `pull` reports the loss only when the backlog is
    empty. A reader that keeps up pulls straight from liblsl, with no thread in between.
    """

    def __init__(self, stream: DiscoveredStream) -> None:
        super().__init__(stream)
        self._declared = Declared(tuple(self.labels), stream.rate_hz or None, common_unit(self._described("unit")))
        self._clues = Clues(self._described("type"), stream.type, stream.source_id, units=self._described("unit"))
        self._is_surveyed = False
        self._backlog = _Backlog(_BUFFER_S * (stream.rate_hz or _IRREGULAR_RATE_HZ))
        # Whoever pulls from liblsl or changes the backlog holds this lock, which keeps the samples in order.
        self._pulling = threading.Lock()
        # Whether the reader has emptied liblsl's queue since the last call of `rescue`.
        self._has_kept_up = True
        self.is_simulated = text_of(self._info.desc().child_value, "simulated") == "true"
        self.speed = _replay_speed(text_of(self._info.desc().child_value, "replay_speed"))
        self._buffer = np.empty((_MOST_SAMPLES, stream.channels), self._inlet.np_dtype)

    def open(self) -> None:
        """Subscribe to the samples, or raise `StreamLostError`."""
        super().open()
        _rescuer.add(self)

    def close(self) -> None:
        """Unsubscribe from the samples."""
        _rescuer.discard(self)
        super().close()

    def describe(self, options: SourceOptions) -> Source:
        """Work out the stream's layout, rate and unit from what it declares and from the options.

        Where names are given to unlabelled columns, this waits for the first samples, in order to skip a sample
        counter.
        """
        stream = self.stream
        source = self._settle(options)
        if not self._is_surveyed and source.corrections.channel_names and not all(self.labels):
            self._survey()
            source = self._settle(options)
        check_source(f"The stream {stream.name}", stream.channels, source.rate_hz)
        return source

    def _settle(self, options: SourceOptions) -> Source:
        """Combine the options with what is known of the stream so far."""
        corrections, layout = options.settle(self._declared, self._clues)
        rate_hz = corrections.rate_hz or self.stream.rate_hz
        if not rate_hz:
            raise StreamError(f"The stream {self.stream.name} declares no rate.", "Give the true one with --rate.")
        named_counters = [column for column, label in enumerate(layout.labels) if is_counter_label(label.strip())]
        counters = tuple(sorted({*named_counters, *self._clues.counters}))
        unit = corrections.unit or self._declared.unit
        return Source(self.stream.name, layout, rate_hz, unit, self.speed, corrections, counters)

    def _survey(self) -> None:
        """Find the columns that count samples. The samples that this reads are kept for the next pull."""
        first = self._buffer[:0]
        stamps = np.empty(0)
        while len(stamps) <= COUNTER_STEPS + 1:
            samples, more = self.pull(_TIMEOUT_S, COUNTER_STEPS + 2 - len(stamps))
            if not len(more):
                raise StreamSilentError(f"The stream {self.stream.name} is silent.", SILENCE_REMEDY)
            first = np.concatenate([first, samples])
            stamps = np.concatenate([stamps, more])
        with np.errstate(invalid="ignore", over="ignore"):
            is_counter = counting_columns(np.diff(first.astype(float), axis=0))
        self._clues = replace(self._clues, counters=np.flatnonzero(is_counter).tolist())
        with self._pulling:
            self._backlog.put_back(first, stamps)
        self._is_surveyed = True

    def available(self) -> int:
        """Return the number of samples that are waiting to be pulled."""
        count: int = self._inlet.samples_available()
        return count + self._backlog.count

    def pull(self, timeout_s: float, wanted: int = 1) -> tuple[Any, Array]:
        """Wait up to the timeout for ``wanted`` samples, and return all that have come, with their timestamps.

        The samples have the shape (samples, columns), and are valid only until the next pull. A long backlog is
        returned over several pulls.
        """
        with self._pulling:
            if self._backlog.count:
                self._move_to_backlog()
                return self._backlog.take()
            fewest = min(wanted, _MOST_SAMPLES) if timeout_s else None
            try:
                samples, stamps = self._inlet.pull_chunk(timeout_s, _MOST_SAMPLES, self._buffer, fewest, True)
            except LostError as error:
                raise self._lost() from error
            if len(stamps) < _MOST_SAMPLES:
                self._has_kept_up = True
        # The timestamps are kept for a long time, and a view would keep pylsl's whole buffer with them.
        return samples, stamps.copy()

    def rescue(self) -> None:
        """Move the waiting samples out of liblsl, unless the reader has caught up with them since the last call."""
        if self._has_kept_up:
            self._has_kept_up = False
        elif self._pulling.acquire(blocking=False):
            try:
                self._move_to_backlog()
            finally:
                self._pulling.release()

    def _move_to_backlog(self) -> None:
        """Empty liblsl's queue. If the stream is lost, the first pull after the backlog reports that."""
        with suppress(LostError):
            while True:
                samples, stamps = self._inlet.pull_chunk(0.0, _MOST_SAMPLES, None, None, True)
                if len(stamps):
                    # Views would keep pylsl's full-sized buffers.
                    self._backlog.append(samples.copy(), stamps.copy())
                if len(stamps) < _MOST_SAMPLES:
                    return


class MarkerInlet(_Inlet):
    """An inlet for a stream of markers, whether they are text or numbers."""

    def __init__(self, stream: DiscoveredStream, zero_is_cue: bool = False) -> None:
        super().__init__(stream)
        self._reader = MarkerReader(self.labels, zero_is_cue)

    def pull(self, timeout_s: float) -> list[Timed]:
        """Wait up to the timeout for markers, and return them with their timestamps on the marker stream's clock."""
        # Waking for every sample of a dense stream would take the GIL from the decoder.
        fewest = _DENSE_BATCH if self._reader.is_dense else 1
        with self._reporting_loss():
            samples, stamps = self._inlet.pull_chunk(timeout_s, _MOST_MARKERS, None, fewest, True)
        if not len(stamps):
            return self._reader.flush()
        return self._reader.read(stamps.tolist(), samples.tolist())


def _replay_speed(text: str) -> float:
    """Parse the speed that a replay declares. Anything that is missing or out of range means real time."""
    try:
        speed = float(text)
    except ValueError:
        return 1.0
    return speed if 1e-3 <= speed <= 1e4 else 1.0
