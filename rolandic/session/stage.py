"""What the page of a session shows, what it asks for, and the cues that it reports."""

import asyncio
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Annotated, Any

import msgspec

from rolandic.eeg.markers import CROSS, HUSH, PAUSE, REST
from rolandic.transport.lsl.discovery import CUE_STREAM
from rolandic.transport.lsl.liblsl import local_clock
from rolandic.transport.lsl.outlets import marker_outlet
from rolandic.web.tabs import Tabs

_OTHER_MARKERS = (REST, CROSS, HUSH, PAUSE)


class Request(msgspec.Struct):
    """``age_ms`` is how long before sending it the page showed the marker."""

    action: str
    value: str = ""
    age_ms: Annotated[float, msgspec.Meta(ge=-100, le=5000)] = 0.0


class Stage:
    """The server holds the state, so that reloading the page loses nothing."""

    def __init__(self, tabs: Tabs) -> None:
        self.tabs = tabs
        self._cue_outlet = marker_outlet(CUE_STREAM)
        self._requests: asyncio.Queue[Request] = asyncio.Queue(16)
        self._conductor: object = None
        self.state: dict[str, Any] = {"kind": "calibration", "step": "choose"}
        #: The classes that the page may cue. While there are none, it may show no marker at all.
        self.cued: Collection[str] = ()
        #: Each is called with a marker's stamp and text.
        self.listeners: list[Callable[[float, str], None]] = []
        tabs.greeters.append(lambda: [self.state])
        tabs.on_request = self._take_request
        tabs.on_close = self._release

    def update(self, **changes: Any) -> None:
        if (state := self.state | changes) != self.state:
            self.state = state
            self.tabs.send(state)

    async def next_request(self, timeout_s: float) -> Request:
        """Its action is empty if none came."""
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                return await self._requests.get()
        return Request("")

    async def wait_for(self, *actions: str) -> str:
        while (action := (await self._requests.get()).action) not in actions:
            pass
        return action

    def announce(self, marker: str, age_s: float = 0.0) -> None:
        stamp = local_clock() - age_s
        self._cue_outlet.push_sample([marker], stamp)
        for listener in self.listeners:
            listener(stamp, marker)

    def _take_request(self, text: str, tab: object) -> None:
        try:
            request = msgspec.json.decode(text, type=Request)
        except msgspec.DecodeError:
            return
        if request.action == "show":
            self._show(request, tab)
        elif not self._requests.full():
            self._requests.put_nowait(request)

    def _show(self, request: Request, tab: object) -> None:
        """Handled at once and not queued, because the stamp is taken here."""
        if self._conductor not in (None, tab):
            self.tabs.send({"kind": "busy"}, only=tab)
        elif request.value == PAUSE:
            self._release(tab)
        elif self.cued and request.value in (*self.cued, *_OTHER_MARKERS):
            self._conductor = tab
            self.announce(request.value, request.age_ms / 1000)

    def _release(self, tab: object) -> None:
        if self._conductor is tab:
            self._conductor = None
            self.announce(PAUSE)
