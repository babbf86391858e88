"""Finds the marker stream that belongs to an EEG stream, and reads it in the background."""

import logging
import threading
from collections import deque
from collections.abc import Collection, Sequence
from contextlib import closing
from itertools import count
from typing import NamedTuple

from rolandic.eeg.marker_streams import Timed
from rolandic.errors import StreamError
from rolandic.transport.lsl.discovery import DiscoveredStream, Discovery
from rolandic.transport.lsl.inlets import MarkerInlet, SignalInlet
from rolandic.transport.lsl.liblsl import local_clock
from rolandic.transport.lsl.stream_selection import MarkerChoice, NoMarkersError, choose_markers, choose_named_markers

# If nobody takes the markers, only this many are kept.
_MOST_WAITING = 1000
# The reading thread waits this long for markers before it checks whether its stream is still the chosen one.
_PULL_S = 0.5
# The first rounds of discovery follow each other at once. Later ones have a pause between them, which is longer once a
# stream has been chosen that is not a guess.
_EAGER_ROUNDS = 5
_PAUSE_S = 1.0
_SETTLED_PAUSE_S = 4.0

logger = logging.getLogger(__name__)


class Marker(NamedTuple):
    """A marker that was received over LSL."""

    #: Its time on the EEG stream's clock, provided that the marker stream's timestamps are right.
    stamp: float
    #: When it was received, on our LSL clock.
    arrival: float
    text: str
    #: Whether it may be a cue for another person, so that nothing should be learned from it.
    may_be_anothers: bool = False


class MarkerFeed:
    """Collects the markers of an EEG stream in `received`, whenever it has a marker stream.

    One thread keeps choosing the stream, since a better one may yet appear, and another reads the chosen one. Both
    change `choice`, so a method reads it once into a local variable.

    Without a ``signal``, the marker stream's ``name`` is needed. ``neighbours`` are the names of other headsets, whose
    markers must not be taken. ``zero_is_cue`` says that a marker of 0 is a cue, and not the absence of one.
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
        #: The markers that have arrived, oldest first, for the owner to take.
        self.received: deque[Marker] = deque(maxlen=_MOST_WAITING)
        #: The stream that is being followed.
        self.choice: MarkerChoice | None = None
        #: The warning of each guessed stream from which a marker has come. The dict serves as an ordered set.
        self.doubts: dict[str, None] = {}
        #: Why no stream is followed.
        self.problem: str | None = None
        #: Whether the problem is only that there is no marker stream.
        self.finds_none = False
        threading.Thread(target=self._keep_choosing, name="marker choice", daemon=True).start()

    def close(self) -> None:
        """Tell both threads to end, without waiting for them."""
        self._is_stopped = True
        self._wake.set()

    def _keep_choosing(self) -> None:
        """Choose the best marker stream after each round of discovery, until the feed is closed."""
        pause_s = 0.0
        for round_number in count():
            try:
                if round_number == 0:
                    streams = self._discovery.latest
                else:
                    streams = self._discovery.look(stale_s=min(pause_s, _PAUSE_S))
                self._switch_to(self._choose(streams))
            except StreamError as error:
                self.choice = None
                self.problem = str(error)
                self.finds_none = isinstance(error, NoMarkersError)
            except Exception as error:
                self._fail(error)
            pause_s = self._pause_after(round_number)
            if self._wake.wait(pause_s):
                self._wake.clear()
                pause_s = 0.0
            if self._is_stopped:
                return

    def _pause_after(self, round_number: int) -> float:
        """Return the seconds to wait before the next round of discovery."""
        choice = self.choice
        if choice and not choice.doubt:
            return _SETTLED_PAUSE_S
        return _PAUSE_S if round_number >= _EAGER_ROUNDS else 0.0

    def _choose(self, found: Sequence[DiscoveredStream]) -> MarkerChoice:
        """Pick the marker stream among those found. One that was chosen by name is kept for as long as it lasts."""
        signal = self._signal.stream if self._signal else None
        choice = self.choice
        followed = choice.stream if choice else None
        streams = list(found)
        if followed and followed not in streams:
            streams.append(followed)  # A round of discovery can miss a stream that is still there.
        if self._name or not signal:
            return choice or choose_named_markers(streams, signal, self._name or "")
        self._neighbours |= {each.name for each in streams if each.may_be_eeg and each.name != signal.name}
        return choose_markers(streams, signal, self._neighbours, followed)

    def _switch_to(self, choice: MarkerChoice) -> None:
        """Adopt a choice, and start a thread that reads its stream unless that stream is being read already."""
        current = self.choice
        if not current or current.stream != choice.stream:
            self.choice = None  # This ends the thread that reads the old stream.
            inlet = MarkerInlet(choice.stream, self._zero_is_cue)
            inlet.open()
            self.choice = choice
            self.problem = None
            threading.Thread(target=self._follow, args=[inlet], name="markers", daemon=True).start()
        elif current != choice:
            self.choice = choice

    def _is_chosen(self, inlet: MarkerInlet) -> bool:
        choice = self.choice
        return not self._is_stopped and choice is not None and choice.stream == inlet.stream

    def _follow(self, inlet: MarkerInlet) -> None:
        """Read markers into `received` until the stream ends, another is chosen, or the feed is closed."""
        try:
            with closing(inlet):
                while self._is_chosen(inlet):
                    markers = inlet.pull(_PULL_S)
                    choice = self.choice
                    if markers and choice and choice.stream == inlet.stream:
                        self._receive(markers, choice, self._shift_to_signal_clock(inlet))
                    inlet.refresh_correction()
        except StreamError as error:
            if self._is_chosen(inlet):
                self.choice = None
                self.problem = str(error)
                self._wake.set()
        except Exception as error:
            self._fail(error)

    def _shift_to_signal_clock(self, inlet: MarkerInlet) -> float:
        """Return the seconds to add to a marker's timestamp to put it on the EEG stream's clock."""
        # On one host the two clock corrections differ only by noise, which could move a cue by a sample.
        if not self._signal or self._signal.stream.host == inlet.stream.host:
            return 0.0
        return inlet.correction_s - self._signal.correction_s

    def _receive(self, markers: Sequence[Timed], choice: MarkerChoice, shift_s: float) -> None:
        if choice.doubt:
            self.doubts[choice.doubt] = None
        arrival = local_clock()
        self.received.extend(Marker(stamp + shift_s, arrival, text, choice.may_be_anothers) for stamp, text in markers)

    def _fail(self, error: Exception) -> None:
        """Report an unexpected error, logging it only once, and let the next round choose again."""
        problem = f"Reading markers failed, and starts again: {error!r}"
        if problem != self.problem:
            logger.error("Reading markers failed, and starts again.", exc_info=error)
        self.choice = None
        self.problem = problem
        self.finds_none = False
