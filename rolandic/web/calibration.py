"""The calibration session: choose, check, follow cues, train, read the verdict, try it live."""

import asyncio
import logging
import threading
from collections import deque
from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec

from rolandic.errors import RolandicError
from rolandic.markers import REST
from rolandic.service.capture import Capture
from rolandic.transport.choice import choose_signal
from rolandic.transport.discovery import CUE_STREAM, DiscoveredStream, find_streams
from rolandic.transport.inlets import SignalInlet
from rolandic.transport.liblsl import local_clock
from rolandic.transport.markerfeed import Marker
from rolandic.transport.outlets import marker_outlet
from rolandic.web.electrodes import check_electrodes
from rolandic.web.protocol import Protocol, verdict
from rolandic.web.server import Site
from rolandic.web.tabs import Tabs
from rolandic.web.tryout import serve_command, train_and_save, try_live

_WATCH_S = 0.5
_SILENT_S = 2.0
_FEWEST_TRIALS = 4
_OTHER_MARKERS = ("cross", "pause")

logger = logging.getLogger(__name__)


class Request(msgspec.Struct):
    """``age_ms`` is how long before sending it the page showed the marker."""

    action: Literal["choose", "back", "start", "show", "finish", "try", "again"]
    value: str = ""
    age_ms: Annotated[float, msgspec.Meta(ge=-100, le=5000)] = 0.0


class Calibration:
    """The server holds the state, so that reloading the page loses nothing."""

    def __init__(self, protocol: Protocol, tabs: Tabs) -> None:
        self._protocol, self._tabs = protocol, tabs
        self._cue_outlet = marker_outlet(CUE_STREAM)
        self._markers: deque[Marker] = deque(maxlen=1000)
        self._requests: asyncio.Queue[Request] = asyncio.Queue(16)
        self._conductor: object = None
        self._capture: Capture | None = None
        self._recordings: list[Path] = []
        self._asked_stream = protocol.stream
        self._last_stream: DiscoveredStream | None = None
        self._state: dict[str, Any] = {
            "kind": "calibration",
            "step": "choose",
            "classes": protocol.classes,
            "imagery_s": protocol.imagery_s,
            "rest_s": protocol.rest_s,
            "schedule": protocol.schedule(),
            "shown": 0,
            "fewest": _FEWEST_TRIALS * len(protocol.classes),
        }
        tabs.greeters.append(lambda: [self._state])
        tabs.on_request, tabs.on_close = self._take_request, self._release

    def _update(self, **changes: Any) -> None:
        self._state = self._state | changes
        self._tabs.send(self._state)

    async def run(self) -> None:
        while True:
            try:
                stream = await self._choose()
                if await self._record(stream):
                    await self._train_and_try(stream)
            except RolandicError as error:
                logger.warning("%s", error)
                kept = (
                    " What was recorded so far is kept, and the session goes on from there." if self._recordings else ""
                )
                self._update(step="choose", problem=f"{error}{kept}")

    async def _next_request(self, timeout_s: float | None) -> Request | None:
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                return await self._requests.get()
        return None

    async def _choose(self) -> DiscoveredStream:
        self._update(step="choose")
        while True:
            streams = [each for each in await asyncio.to_thread(find_streams) if each.may_be_eeg]
            self._update(streams=[each.summary() | {"uid": each.uid} for each in streams], wanted=self._asked_stream)
            if self._asked_stream:
                with suppress(RolandicError):
                    chosen, self._asked_stream = choose_signal(streams, self._asked_stream, self._last_stream), None
                    return chosen
            request = await self._next_request(_WATCH_S)
            if request and request.action == "choose" and (match := [s for s in streams if s.uid == request.value]):
                return match[0]

    async def _record(self, stream: DiscoveredStream) -> bool:
        """The electrode check and the cues. False if the user goes back."""
        with closing(await asyncio.to_thread(SignalInlet, stream)) as inlet:
            await asyncio.to_thread(inlet.open)
            return await self._check_and_cue(await asyncio.to_thread(Capture, inlet, self._protocol.source, CUE_STREAM))

    async def _check_and_cue(self, capture: Capture) -> bool:
        stopping = threading.Event()
        reading = asyncio.create_task(asyncio.to_thread(capture.run, stopping, self._markers))
        self._capture = capture
        self._update(
            step="check",
            problem=None,
            stream=capture.source.name,
            simulated=capture.inlet.is_simulated,
            electrodes=None,
        )
        try:
            while not reading.done():
                request = await self._next_request(_WATCH_S)
                action, step = request.action if request else None, self._state["step"]
                if action == "back" and step == "check":
                    return False
                if action == "start" and step == "check":
                    capture.start_writing(path := self._protocol.new_recording_path())
                    self._recordings.append(path)
                    self._update(step="cues", recording=str(path))
                elif action == "finish" and step == "cues" and self._state["shown"] >= self._state["fewest"]:
                    await asyncio.sleep(_WATCH_S)  # the last samples are still on their way
                    return True
                self._watch(capture)
            return False
        finally:
            stopping.set()
            await reading

    def _watch(self, capture: Capture) -> None:
        is_silent, recent = local_clock() - capture.heard_at > _SILENT_S, capture.recent()[:, capture.is_eeg]
        names = [name for name, is_eeg in zip(capture.names, capture.is_eeg, strict=True) if is_eeg]
        check = None
        if not is_silent and names and len(recent) >= capture.source.rate_hz and self._state["step"] == "check":
            check = check_electrodes(recent, names, capture.source.rate_hz, capture.unit)
            check.advice.extend(capture.source.layout.warnings)
        self._update(electrodes=check, silent=is_silent)

    async def _train_and_try(self, stream: DiscoveredStream) -> None:
        assert self._capture is not None
        self._update(step="training")
        recordings, self._recordings = self._recordings, []
        try:
            score = await asyncio.to_thread(
                train_and_save, recordings, self._protocol, self._capture.source.corrections
            )
        finally:
            self._update(schedule=self._protocol.schedule(), shown=0)
        self._update(step="verdict", verdict=verdict(score), model=str(self._protocol.output))
        if await self._wait_for("try", "again") == "try":
            self._update(step="live", command=await asyncio.to_thread(serve_command, self._protocol.output, stream))
            await try_live(self._protocol, stream, self._tabs, until=self._wait_for("again"))
        self._asked_stream, self._last_stream = stream.name, stream

    async def _wait_for(self, *actions: str) -> str:
        while (action := (await self._requests.get()).action) not in actions:
            pass
        return action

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
        now, step, marker = local_clock(), self._state["step"], request.value
        if step not in ("cues", "live") or marker not in (*self._protocol.classes, REST, *_OTHER_MARKERS):
            return
        if self._conductor not in (None, tab):
            self._tabs.send({"kind": "busy"}, only=tab)
            return
        self._conductor = None if marker == "pause" else tab
        stamp = now - request.age_ms / 1000
        self._cue_outlet.push_sample([marker], stamp)
        if step == "cues" and self._capture:
            self._markers.append(Marker(stamp - self._capture.inlet.correction_s, now, marker))
            if marker in self._protocol.classes:
                self._update(shown=self._state["shown"] + 1)

    def _release(self, tab: object) -> None:
        if self._conductor is tab:
            self._conductor = None


async def run_calibration(site: Site, protocol: Protocol) -> None:
    tabs = Tabs()
    calibration = Calibration(protocol, tabs)
    async with site.serving("calibrate.html", tabs):
        await calibration.run()
