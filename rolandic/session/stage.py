"""The link between a session and its page: the state that the page shows, its requests, and the cues that it reports.

Nothing here knows how the page is reached. `SessionHost` passes on what the tabs send, and a test can call a stage
directly.
"""

import asyncio
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Annotated, Any, Protocol

import msgspec

from rolandic.eeg.markers import CROSS, HUSH, PAUSE, REST
from rolandic.transport.lsl.discovery import CUE_STREAM
from rolandic.transport.lsl.liblsl import local_clock
from rolandic.transport.lsl.outlets import marker_outlet

#: The markers that the page may show between the cues of the classes.
_OTHER_MARKERS = (REST, CROSS, HUSH, PAUSE)
_MOST_WAITING_REQUESTS = 16


class Request(msgspec.Struct):
    """A message from the page, such as a button press or the report that it has shown a marker."""

    action: str
    value: str = ""
    #: How long before sending the request the page showed the marker.
    age_ms: Annotated[float, msgspec.Meta(ge=-100, le=5000)] = 0.0


class Send(Protocol):
    """Delivers an event to every open tab, or to the tab given as ``only``. It must not block."""

    def __call__(self, event: dict[str, Any], only: object = None) -> None: ...


class Stage:
    """Holds a session's state, queues the page's requests, and publishes the page's cues as LSL markers.

    The state lives here and not in the page, so that reloading the page loses nothing. The page times the cues itself,
    and reports each one as it appears on the screen. Several tabs may be open, but only one of them may give cues at a
    time. A tab is any object that can be told apart from the others.

    ``clock`` gives the markers their timestamps, in seconds on LSL's local clock.
    """

    def __init__(self, send: Send, clock: Callable[[], float] = local_clock) -> None:
        self.send = send
        self.clock = clock
        self._cue_outlet = marker_outlet(CUE_STREAM)
        self._requests: asyncio.Queue[Request] = asyncio.Queue(_MOST_WAITING_REQUESTS)
        self._cueing_tab: object = None
        self.state: dict[str, Any] = {"kind": "calibration", "step": "choose"}
        #: The classes that the page may cue. While there are none, it may show no marker at all.
        self.cued: Collection[str] = ()
        #: Each listener is called with the timestamp and the text of every marker.
        self.listeners: list[Callable[[float, str], None]] = []

    def close(self) -> None:
        """End the stream of cues. liblsl closes an outlet when the last reference to it is dropped."""
        del self._cue_outlet

    def update(self, **changes: Any) -> None:
        """Merge the changes into the state, and send the whole state to the page if that changed anything."""
        state = self.state | changes
        if state != self.state:
            self.state = state
            self.send(state)

    async def next_request(self, timeout_s: float) -> Request:
        """Return the page's next request, or one with an empty action if none comes in time."""
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                return await self._requests.get()
        return Request("")

    async def wait_for(self, *actions: str) -> str:
        """Wait until the page requests one of these actions, and return it. Other requests are discarded."""
        while True:
            request = await self._requests.get()
            if request.action in actions:
                return request.action

    def announce(self, marker: str, age_s: float = 0.0) -> None:
        """Publish a marker on the cue stream and tell the listeners, with a timestamp ``age_s`` in the past."""
        timestamp = self.clock() - age_s
        self._cue_outlet.push_sample([marker], timestamp)
        for listener in self.listeners:
            listener(timestamp, marker)

    def receive(self, text: str, tab: object) -> None:
        """Take a JSON request from a tab. It is dropped if it is malformed, or if too many are waiting already."""
        try:
            request = msgspec.json.decode(text, type=Request)
        except msgspec.DecodeError:
            return
        if request.action == "show":
            # A marker is not queued, because any wait would make its timestamp late.
            self._show(request, tab)
        elif not self._requests.full():
            self._requests.put_nowait(request)

    def release(self, tab: object) -> None:
        """Pause the cues if this tab was giving them, so that any tab may go on. Call this when a tab closes."""
        if self._cueing_tab is tab:
            self._cueing_tab = None
            self.announce(PAUSE)

    def _show(self, request: Request, tab: object) -> None:
        """Announce the marker that a tab has shown, unless it is unexpected or another tab is giving the cues."""
        if self._cueing_tab not in (None, tab):
            self.send({"kind": "busy"}, only=tab)
        elif request.value == PAUSE:
            self.release(tab)
        elif self.cued and request.value in (*self.cued, *_OTHER_MARKERS):
            self._cueing_tab = tab
            self.announce(request.value, request.age_ms / 1000)
