"""Follows the marker stream of an EEG stream, whenever there is one."""

import logging
import threading
from collections import deque
from collections.abc import Collection, Sequence
from contextlib import closing
from itertools import count
from typing import NamedTuple

from rolandic.errors import StreamError
from rolandic.transport.lsl.discovery import DiscoveredStream, Discovery
from rolandic.transport.lsl.inlets import MarkerInlet, SignalInlet
from rolandic.transport.lsl.liblsl import local_clock
from rolandic.transport.lsl.stream_selection import MarkerChoice, NoMarkersError, choose_markers, choose_named_markers

_MOST_WAITING = 1000
_PULL_S = 0.5
_EAGER_ROUNDS = 5
_PAUSE_S = 1.0
_SETTLED_PAUSE_S = 4.0

logger = logging.getLogger(__name__)


class Marker(NamedTuple):
    stamp: float  # on the EEG stream's clock, if the marker stream's own is sound
    arrival: float
    text: str
    may_be_anothers: bool = False


class MarkerFeed:
    """Fills `received`. One thread keeps choosing, since a better stream may yet appear, and another reads.

    Without a ``signal``, the stream's ``name`` is needed. ``neighbours`` are the names of other headsets.
    """

    def __init__(
        self,
        discovery: Discovery,
        signal: SignalInlet | None,
        name: str | None,
        neighbours: Collection[str] = (),
        zero_is_cue: bool = False,
    ) -> None:
        self._discovery = discovery
        self._signal = signal
        self._name = name
        self._neighbours = set(neighbours)
        self._zero_is_cue = zero_is_cue
        self._is_stopped = False
        self._wake = threading.Event()
        self.received: deque[Marker] = deque(maxlen=_MOST_WAITING)
        self.choice: MarkerChoice | None = None
        #: Of each guess from which a marker came.
        self.doubts: dict[str, None] = {}
        #: Why no stream is followed.
        self.problem: str | None = None
        #: Whether that is only for want of one.
        self.finds_none = False
        threading.Thread(target=self._keep_choosing, name="marker choice", daemon=True).start()

    def close(self) -> None:
        self._is_stopped = True
        self._wake.set()

    def _keep_choosing(self) -> None:
        streams = self._discovery.latest
        pause_s = 0.0
        for rounds in count():
            try:
                self._switch_to(self._choose(self._discovery.look(min(pause_s, _PAUSE_S)) if rounds else streams))
            except StreamError as error:
                self.choice = None
                self.problem = str(error)
                self.finds_none = isinstance(error, NoMarkersError)
            except Exception as error:
                self._fail(error)
            is_settled = (choice := self.choice) and not choice.doubt
            pause_s = _SETTLED_PAUSE_S if is_settled else _PAUSE_S if rounds >= _EAGER_ROUNDS else 0.0
            if self._wake.wait(pause_s):
                self._wake.clear()
                pause_s = 0.0
            if self._is_stopped:
                return

    def _choose(self, found: Sequence[DiscoveredStream]) -> MarkerChoice:
        signal = self._signal.stream if self._signal else None
        followed = choice.stream if (choice := self.choice) else None
        streams = [*found, followed] if followed and followed not in found else found  # a round can miss a stream
        if self._name or not signal:
            return choice or choose_named_markers(streams, signal, self._name or "")
        self._neighbours |= {each.name for each in streams if each.may_be_eeg and each.name != signal.name}
        return choose_markers(streams, signal, self._neighbours, followed)

    def _switch_to(self, choice: MarkerChoice) -> None:
        if not (current := self.choice) or current.stream != choice.stream:
            self.choice = None
            inlet = MarkerInlet(choice.stream, self._zero_is_cue)
            inlet.open()
            self.choice = choice
            self.problem = None
            threading.Thread(target=self._follow, args=[inlet], name="markers", daemon=True).start()
        elif current != choice:
            self.choice = choice

    def _is_chosen(self, inlet: MarkerInlet) -> bool:
        return not self._is_stopped and (choice := self.choice) is not None and choice.stream == inlet.stream

    def _follow(self, inlet: MarkerInlet) -> None:
        # On one host the two corrections differ only by noise, which could move a cue by a sample.
        elsewhere = self._signal if self._signal and self._signal.stream.host != inlet.stream.host else None
        try:
            with closing(inlet):
                while self._is_chosen(inlet):
                    markers = inlet.pull(_PULL_S)
                    shift = inlet.correction_s - elsewhere.correction_s if elsewhere else 0.0
                    if markers and (choice := self.choice) and choice.stream == inlet.stream:
                        self.doubts |= {choice.doubt: None} if choice.doubt else {}
                        now = local_clock()
                        self.received.extend(
                            Marker(at + shift, now, text, choice.may_be_anothers) for at, text in markers
                        )
                    inlet.refresh_correction()
        except StreamError as error:
            if self._is_chosen(inlet):
                self.choice = None
                self.problem = str(error)
                self._wake.set()
        except Exception as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        problem = f"Reading markers failed, and starts again: {error!r}"
        if problem != self.problem:
            logger.error("Reading markers failed, and starts again.", exc_info=error)
        self.choice = None
        self.problem = problem
        self.finds_none = False
