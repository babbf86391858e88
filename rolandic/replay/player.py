"""Pushes recordings onto LSL as a headset would."""

import logging
import threading
import time
from collections import deque
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np

from rolandic.errors import ChannelError, RecordingError, SettingsError
from rolandic.recordings.recording import Recording
from rolandic.replay.faults import FaultInjector, Faults
from rolandic.transport.lsl.liblsl import local_clock
from rolandic.transport.lsl.outlets import marker_outlet, signal_outlet
from rolandic.transport.lsl.timeline import LONG_GAP_S

_CHUNK_S = 0.02
_SHORTEST_WALL_CHUNK_S = 0.004  # A fast replay sends larger chunks, so that they are this far apart in real time.
_USUAL_HOP_S = 0.1
_MARKER_WAIT_SHARE = 0.3  # The wait for a listener to the markers is shorter, since there may never be one.
# When an outlet closes, liblsl discards what it has not yet sent, and what an inlet has not yet pulled.
_LINGER_S = 1.0
# The pause between recordings is long enough for a decoder to start afresh, as `predict` does for each file.
_PAUSE_S = LONG_GAP_S + 0.5

logger = logging.getLogger(__name__)


class Player:
    """Plays recordings on an EEG outlet and a marker outlet, which it opens at once.

    Each sample's time is computed from its number, so that delays in sending never add up.
    """

    def __init__(self, recordings: Sequence[Recording], name: str, speed: float, faults: Faults) -> None:
        first = recordings[0]
        require_speed(speed)
        if not name:
            raise SettingsError("The stream's name is empty.", "Give one with --name.")
        if not first.channels:
            raise ChannelError(f"{first.name} has no EEG channel.", "Name its channels with --channel-names.")
        for other in recordings:
            if (other.columns, other.rate_hz) != (first.columns, first.rate_hz):
                raise RecordingError(
                    f"{other.name} differs from {first.name} in its rate or channels, "
                    "and one stream has only one of each.",
                    "Replay them one after the other.",
                )
        self._recordings = recordings
        self._speed = speed
        self._faults = faults
        self._injector = FaultInjector(faults)
        simulated = any(recording.simulated for recording in recordings)
        # The markers come first, so that whoever finds the signal has found them too.
        self._markers = marker_outlet(f"{name}-markers")
        self._signal = signal_outlet(name, first.channels, first.eog_channels, first.rate_hz, simulated, speed)
        # The LSL time of the first sample, and the offset of the timestamps from LSL time.
        self._origin = 0.0
        self._clock_shift_s = 0.0

    def play(self, stopping: threading.Event, loop: bool = False, wait_s: float = 0.0) -> None:
        """Play the recordings in turn, until they end or ``stopping`` is set.

        ``wait_s`` is how long to wait for a listener first, so that it gets the first sample.
        """
        if _wait_for_listener(self._signal, wait_s, stopping):
            _wait_for_listener(self._markers, wait_s * _MARKER_WAIT_SHARE, stopping)
        self._origin = local_clock()
        self._clock_shift_s = time.time() - self._origin if self._faults.unix_time else 0.0
        start_s = 0.0
        playlist = cycle(self._recordings) if loop else self._recordings
        for recording in playlist:
            if stopping.is_set():
                return
            logger.info("Playing %s%s.", recording.name, " (simulated EEG)" if recording.simulated else "")
            self._play(recording, start_s, stopping)
            start_s += recording.duration_s + _PAUSE_S
        stopping.wait(_LINGER_S)

    def _play(self, recording: Recording, start_s: float, stopping: threading.Event) -> None:
        """Send one recording chunk by chunk, beginning ``start_s`` seconds of signal into the replay."""
        chunk_s = max(_CHUNK_S, self._faults.burst_s, _SHORTEST_WALL_CHUNK_S * self._speed)
        step = _chunk_samples(chunk_s, recording.rate_hz)
        cues = deque(recording.cues)
        for first in range(0, len(recording.signal), step):
            samples = recording.signal[first : first + step]
            times_s = start_s + (first + np.arange(len(samples))) / recording.rate_hz + self._injector.lateness_s()
            due = self._origin + times_s[-1] / self._speed + self._injector.lag_s(float(times_s[0]))
            if stopping.wait(max(0.0, due - local_clock())):
                return
            stamps = self._origin + self._clock_shift_s + times_s / self._speed * (1 + self._faults.drift)
            while cues:
                row = recording.sample_of(cues[0]) - first
                if row >= len(samples):
                    break
                self._markers.push_sample([recording.announce(cues.popleft())], stamps[row])
            sent = self._injector.damage(samples, float(times_s[0]))
            if sent is not None:
                self._signal.push_chunk(sent, stamps.tolist())


def require_speed(speed: float) -> None:
    """Refuse a replay speed that is out of range."""
    if not 0.001 <= speed <= 10_000:
        raise SettingsError(f"--speed cannot be {speed:g}.", "Give a number from 0.001 to 10000; 1 is real time.")


def _chunk_samples(chunk_s: float, rate_hz: float) -> int:
    """Return a chunk size near ``chunk_s``.

    Where possible it divides the usual hop, so that no decision waits for the rest of a chunk.
    """
    wanted = max(1, round(chunk_s * rate_hz))
    hop = max(1, round(_USUAL_HOP_S * rate_hz))
    divisors = [size for size in range(1, hop + 1) if hop % size == 0 and wanted / 2 < size < wanted * 2]
    return min(divisors, key=lambda size: abs(np.log(size / wanted)), default=wanted)


def _wait_for_listener(outlet: Any, wait_s: float, stopping: threading.Event) -> bool:
    """Wait up to ``wait_s`` for an inlet to connect, and return whether one has."""
    deadline = time.monotonic() + wait_s
    while not outlet.have_consumers() and time.monotonic() < deadline:
        if stopping.wait(0.01):
            break
    return bool(outlet.have_consumers())
