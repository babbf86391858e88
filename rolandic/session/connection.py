"""The open stream of the person at the page."""

import asyncio
import threading
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import asynccontextmanager, closing, contextmanager
from dataclasses import replace
from pathlib import Path

from rolandic.eeg.source_options import SourceOptions
from rolandic.service.recorder import Capture
from rolandic.session.stage import Request, Stage
from rolandic.transport.lsl.discovery import CUE_STREAM, DiscoveredStream
from rolandic.transport.lsl.inlets import SignalInlet
from rolandic.transport.lsl.liblsl import local_clock
from rolandic.transport.lsl.marker_feed import Marker
from rolandic.utils.arrays import Array

_WATCH_S = 0.25
_SILENT_S = 2.0
_IN_TRANSIT_S = 0.6  # a wireless burst


class Connection:
    """Reads the stream in a thread. Whoever waits through it hears if that has failed."""

    def __init__(self, stage: Stage, inlet: SignalInlet, options: SourceOptions) -> None:
        self.stage = stage
        self.inlet = inlet
        self.options = options
        self._markers: deque[Marker] = deque(maxlen=1000)
        self._stopping = threading.Event()
        self._reading: asyncio.Task[None] | None = None
        self.capture: Capture
        #: Further tasks whose failure ends the wait.
        self.depends_on: list[asyncio.Task[None]] = []

    async def start(self) -> None:
        self.capture = await asyncio.to_thread(Capture, self.inlet, self.options, CUE_STREAM)
        self._stopping.clear()
        self._reading = asyncio.create_task(asyncio.to_thread(self.capture.run, self._stopping, self._markers))

    async def stop(self) -> None:
        self._stopping.set()
        if reading := self._reading:
            self._reading = None
            await reading

    async def rename(self, names: Sequence[str]) -> None:
        """If the names do not fit, nothing changes."""
        await self.stop()
        try:
            options = replace(self.options, channel_names=tuple(names))
            await asyncio.to_thread(self.inlet.describe, options)
            self.options = options
        finally:
            await self.start()

    @property
    def electrodes(self) -> list[str]:
        return [name for name, is_eeg in zip(self.capture.names, self.capture.is_eeg, strict=True) if is_eeg]

    def recent_eeg(self, seconds: float) -> Array:
        return self.capture.recent(seconds)[:, self.capture.is_eeg]

    async def next_request(self, timeout_s: float = _WATCH_S) -> Request:
        for task in (self._reading, *self.depends_on):
            if task and task.done():
                task.result()
        share_lost, loss_warning = self.capture.packet_loss()
        is_silent = local_clock() - self.capture.heard_at > _SILENT_S
        self.stage.update(silent=is_silent, packet_loss=round(share_lost, 3), loss_warning=loss_warning)
        return await self.stage.next_request(timeout_s)

    async def wait_for(self, *actions: str) -> str:
        while (action := (await self.next_request()).action) not in actions:
            pass
        return action

    async def await_last_samples(self) -> None:
        await asyncio.sleep(_IN_TRANSIT_S / max(1.0, self.inlet.speed))

    @contextmanager
    def recording(
        self, path: Path, classes: Sequence[str] = (), on_marker: Callable[[float, str], None] = lambda *_: None
    ) -> Iterator[None]:
        """Saves the stream, while the page may cue these classes."""
        self.capture.start_writing(path)
        self.stage.cued = classes
        self.stage.listeners = [self._take_marker, on_marker]
        try:
            yield
        finally:
            self.stage.cued = ()
            self.stage.listeners = []
            self.capture.stop_writing()

    def _take_marker(self, stamp: float, text: str) -> None:
        self._markers.append(Marker(stamp - self.inlet.correction_s, local_clock(), text))


@asynccontextmanager
async def connect(stage: Stage, stream: DiscoveredStream, options: SourceOptions) -> AsyncIterator[Connection]:
    with closing(await asyncio.to_thread(SignalInlet, stream)) as inlet:
        await asyncio.to_thread(inlet.open)
        connection = Connection(stage, inlet, options)
        await connection.start()
        stage.update(problem=None, stream=stream.name, simulated=inlet.is_simulated, speed=inlet.speed)
        try:
            yield connection
        finally:
            await connection.stop()
