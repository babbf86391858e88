"""Live decoding during a session: runs the pipeline of `serve` on the person's stream, and relays its messages.

The feedback and the game therefore show exactly what a device would be sent.
"""

import asyncio
import tempfile
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from rolandic.decoder.model import Model
from rolandic.decoder.model_file import save_model
from rolandic.service.config import DecoderConfig
from rolandic.service.model_reloader import ModelReloader
from rolandic.service.pipeline import Pipeline
from rolandic.session.connection import Connection
from rolandic.session.personal_model import with_corrections
from rolandic.transport.lsl.discovery import CUE_STREAM, Discovery
from rolandic.transport.mqtt.client import Broker, subscribe
from rolandic.transport.mqtt.embedded_broker import embedded_broker
from rolandic.transport.mqtt.messages import Message
from rolandic.transport.ports import LOOPBACK

_RELAYED_KINDS = ("prediction", "command", "status")
_STOP_TIMEOUT_S = 5.0


class Decoding:
    """A live decoder on the session's stream, whose messages go to the page and to ``on_message``.

    It receives those messages from the broker, as any other subscriber does. The pipeline loads its model from a file,
    so each model is first saved as ``file``. Nothing runs until the first call of `use`.
    """

    def __init__(
        self, connection: Connection, broker: Broker, file: Path, on_message: Callable[[Message], None]
    ) -> None:
        self._connection = connection
        self._broker = broker
        self._file = file
        self._on_message = on_message
        self._reloader: ModelReloader | None = None
        self._stopping = asyncio.Event()
        #: The subscriber and then the pipeline, once they have been started.
        self._tasks: list[asyncio.Task[None]] = []

    def use(self, model: Model) -> None:
        """Decode with this model from here on. The first call starts the decoder."""
        save_model(with_corrections(model, self._connection.recorder.source.corrections), self._file)
        if self._reloader:
            self._reloader.reload()
        else:
            self._start()

    def _start(self) -> None:
        stream = self._connection.inlet.stream
        config = DecoderConfig(self._file, stream.name, CUE_STREAM, ask=False)
        self._reloader = ModelReloader(config)
        pipeline = Pipeline(config, self._reloader, self._broker, Discovery(), None, known=stream)
        listening = subscribe(
            self._broker, self._pass_on, self._note_link, pipeline.id, _RELAYED_KINDS, with_retained=False
        )
        self._tasks = [asyncio.create_task(listening), asyncio.create_task(pipeline.run(self._stopping))]
        self._connection.depends_on += self._tasks

    def _note_link(self, problem: str | None) -> None:
        """Tell the page if the broker is away, since the decoder's own status cannot reach it then."""
        remedy = "Start that broker, or leave out --broker."
        self._connection.stage.update(broker_problem=problem and f"{problem} {remedy}")

    def _pass_on(self, decoder_id: str, message: Message) -> None:
        self._connection.stage.send({"kind": message.kind, "message": message})
        self._on_message(message)

    async def stop(self) -> None:
        """Stop the decoder, if it was started, and give it a few seconds to finish."""
        if not self._tasks:
            return
        self._stopping.set()
        listening = self._tasks[0]
        listening.cancel()
        self._connection.depends_on = [task for task in self._connection.depends_on if task not in self._tasks]
        await asyncio.wait(self._tasks, timeout=_STOP_TIMEOUT_S)


@asynccontextmanager
async def decoding(
    connection: Connection, name: str, broker: Broker | None, on_message: Callable[[Message], None] = lambda _: None
) -> AsyncIterator[Decoding]:
    """Provide a `Decoding` for the length of the block. ``name`` is the model's file name in its messages.

    Without a ``broker``, it starts a private one on a free loopback port, so that its commands reach no device.
    """
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if broker is None:
            broker = await stack.enter_async_context(embedded_broker(LOOPBACK, 0))
        running = Decoding(connection, broker, folder / name, on_message)
        stack.push_async_callback(running.stop)
        yield running
