"""Follows the marker stream of an EEG stream, whenever there is one."""

import threading
from collections import deque
from itertools import count
from typing import NamedTuple

from rolandic.errors import StreamError
from rolandic.transport.discovery import Discovery, choose_markers
from rolandic.transport.inlets import MarkerInlet, SignalInlet
from rolandic.transport.liblsl import local_clock

_MOST_WAITING = 1000
_PULL_S = 0.5
_EAGER_ROUNDS, _PAUSE_S = 5, 1.0


class Marker(NamedTuple):
    stamp: float  # on the EEG stream's clock, if the marker stream's own is sound
    arrival: float
    text: str


class MarkerFeed:
    """Fills `received` from a thread of its own, since connecting can block for seconds."""

    def __init__(self, discovery: Discovery, signal: SignalInlet | None, name: str | None) -> None:
        self._discovery, self._signal, self._name = discovery, signal, name
        self._stopping = threading.Event()
        self.received: deque[Marker] = deque(maxlen=_MOST_WAITING)
        self.stream_name: str | None = None
        self.problem: str | None = None
        self._thread = threading.Thread(target=self._run, name="markers", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()

    def _run(self) -> None:
        streams = self._discovery.latest
        for rounds in count():
            try:
                self._follow(
                    MarkerInlet(choose_markers(streams, self._signal.stream if self._signal else None, self._name))
                )
            except StreamError as error:
                self.problem = str(error)
            self.stream_name = None
            pause_s = _PAUSE_S if rounds >= _EAGER_ROUNDS else 0
            if self._stopping.wait(pause_s):
                return
            streams = self._discovery.look(pause_s)  # another feed's round during the pause will do

    def _follow(self, inlet: MarkerInlet) -> None:
        inlet.open()
        self.stream_name, self.problem = inlet.stream.name, None
        # On one host the two corrections differ only by noise, which could move a cue by a sample.
        elsewhere = self._signal if self._signal and self._signal.stream.host != inlet.stream.host else None
        while not self._stopping.is_set():
            for stamp, text in inlet.pull(_PULL_S):
                shift = inlet.correction_s - elsewhere.correction_s if elsewhere else 0.0
                self.received.append(Marker(stamp + shift, local_clock(), text))
            inlet.refresh_correction()
        inlet.close()
