"""The open EEG stream of a session: reads it in the background, and records it with the page's cues."""

import asyncio
import threading
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import asynccontextmanager, closing, contextmanager
from dataclasses import replace
from pathlib import Path

from rolandic.eeg.source_options import SourceOptions
from rolandic.service.recorder import Recorder
from rolandic.session.stage import Request, Stage
from rolandic.transport.lsl.discovery import CUE_STREAM, DiscoveredStream, find_streams
from rolandic.transport.lsl.inlets import SignalInlet
from rolandic.transport.lsl.liblsl import local_clock
from rolandic.transport.lsl.marker_feed import Marker
from rolandic.transport.lsl.stream_selection import selector_of
from rolandic.utils.arrays import Array

#: How often the stream's health is checked while the session waits for the page.
_CHECK_INTERVAL_S = 0.25
#: The page is told that the headset is silent when no sample has come for this long.
_SILENT_S = 2.0
#: A wireless headset sends in bursts, so a sample may arrive this long after it was taken.
_IN_TRANSIT_S = 0.6
_MOST_WAITING_MARKERS = 1000


class Connection:
    """Reads an EEG stream in a thread, and watches it while the session waits for the page.

    Wait through `next_request` or `wait_for` here, and not through the stage's, wherever the signal is needed: these
    raise if the stream has been lost, and they keep the page informed of silence and packet loss.
    """

    def __init__(self, stage: Stage, inlet: SignalInlet, options: SourceOptions) -> None:
        self.stage = stage
        self.inlet = inlet
        self.options = options
        self._markers: deque[Marker] = deque(maxlen=_MOST_WAITING_MARKERS)
        self._stopping = threading.Event()
        self._reading: asyncio.Task[None] | None = None
        #: The reader of the stream. Each `start` makes a new one.
        self.recorder: Recorder
        #: Further tasks whose errors `next_request` raises, as it does the reader's.
        self.depends_on: list[asyncio.Task[None]] = []

    async def start(self) -> None:
        """Start to read the stream, with the present options."""
        self.recorder = await asyncio.to_thread(Recorder, self.inlet, self.options, CUE_STREAM)
        self._stopping.clear()
        self._reading = asyncio.create_task(asyncio.to_thread(self.recorder.run, self._stopping, self._markers))

    async def stop(self) -> None:
        """Stop reading and wait for the thread to end. Raise the error that ended it, if one did."""
        self._stopping.set()
        if reading := self._reading:
            self._reading = None
            await reading

    async def rename(self, names: Sequence[str]) -> None:
        """Give the stream's channels these names. If they do not fit, raise and go on with the old names."""
        await self.stop()
        try:
            options = replace(self.options, channel_names=tuple(names))
            await asyncio.to_thread(self.inlet.describe, options)
            self.options = options
        finally:
            await self.start()

    @property
    def electrodes(self) -> list[str]:
        """The names of the EEG channels, without EOG, triggers or sensors."""
        return [name for name, is_eeg in zip(self.recorder.names, self.recorder.is_eeg, strict=True) if is_eeg]

    async def reading_options(self) -> dict[str, str | float]:
        """Return the options, by their names in a config, with which another command reads this stream alike."""
        options = self.options
        found: dict[str, str | float | None] = {
            "stream": selector_of(self.inlet.stream, await asyncio.to_thread(find_streams)),
            "channel_names": ",".join(options.channel_names),
            "channels": ",".join(options.channels),
            "rate": options.rate_hz,
            "unit": options.unit,
        }
        return {name: value for name, value in found.items() if value}

    def recent_eeg(self, seconds: float) -> Array:
        """Return up to the last ``seconds`` of EEG, as (samples, electrodes) in the stream's own unit."""
        return self.recorder.recent(seconds)[:, self.recorder.is_eeg]

    async def next_request(self, timeout_s: float = _CHECK_INTERVAL_S) -> Request:
        """Check the stream's health, then return the page's next request, or an empty one if none comes in time."""
        for task in (self._reading, *self.depends_on):
            if task and task.done():
                task.result()  # This raises the task's error, if it has one.
        share_lost, loss_warning = self.recorder.packet_loss()
        is_silent = local_clock() - self.recorder.heard_at > _SILENT_S
        self.stage.update(silent=is_silent, packet_loss=round(share_lost, 3), loss_warning=loss_warning)
        return await self.stage.next_request(timeout_s)

    async def wait_for(self, *actions: str) -> str:
        """Wait until the page requests one of these actions, and return it. Other requests are discarded."""
        while True:
            request = await self.next_request()
            if request.action in actions:
                return request.action

    async def await_last_samples(self) -> None:
        """Wait for the samples that are still on their way, so that a recording holds the end of its last trial."""
        await asyncio.sleep(_IN_TRANSIT_S / max(1.0, self.inlet.speed))

    @contextmanager
    def recording(
        self, path: Path, classes: Sequence[str] = (), on_marker: Callable[[float, str], None] = lambda *_: None
    ) -> Iterator[None]:
        """Save the stream to a BrainVision file for the length of the block, and let the page cue these classes.

        Each marker that the page shows is written to the file, and passed to ``on_marker`` with its timestamp.
        """
        self.recorder.start_writing(path)
        self.stage.cued = classes
        self.stage.listeners = [self._take_marker, on_marker]
        try:
            yield
        finally:
            self.stage.cued = ()
            self.stage.listeners = []
            self.recorder.stop_writing()

    def _take_marker(self, timestamp: float, text: str) -> None:
        """Queue a marker for the recording, with its timestamp moved from this machine's clock to the stream's."""
        self._markers.append(Marker(timestamp - self.inlet.correction_s, local_clock(), text))


@asynccontextmanager
async def connect(stage: Stage, stream: DiscoveredStream, options: SourceOptions) -> AsyncIterator[Connection]:
    """Open the stream and read it for the length of the block, and tell the page which stream it is."""
    with closing(await asyncio.to_thread(SignalInlet, stream)) as inlet:
        await asyncio.to_thread(inlet.open)
        connection = Connection(stage, inlet, options)
        await connection.start()
        stage.update(problem=None, stream=stream.name, simulated=inlet.is_simulated, speed=inlet.speed)
        try:
            yield connection
        finally:
            await connection.stop()
