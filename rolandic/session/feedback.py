"""Runs the real service on the person's stream, for the page to draw on."""

import asyncio
import tempfile
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from rolandic.decoder.model import Model
from rolandic.decoder.model_file import save_model
from rolandic.service.config import DecoderConfig
from rolandic.service.model_reloader import ModelKeeper
from rolandic.service.pipeline import Pipeline
from rolandic.session.connection import Connection
from rolandic.session.personal_model import remembering
from rolandic.transport.lsl.discovery import CUE_STREAM, Discovery
from rolandic.transport.mqtt.client import Broker, subscribe
from rolandic.transport.mqtt.embedded_broker import embedded_broker
from rolandic.transport.mqtt.messages import Message
from rolandic.transport.ports import LOOPBACK

_KINDS = ("prediction", "command", "status")
_STOP_S = 5.0


class Decoding:
    """The page and ``on_message`` are ordinary subscribers. It starts with the first model that it is given."""

    def __init__(
        self, connection: Connection, broker: Broker, file: Path, on_message: Callable[[Message], None]
    ) -> None:
        self._connection = connection
        self._broker = broker
        self._file = file
        self._on_message = on_message
        self._keeper: ModelKeeper | None = None
        self._stopping = asyncio.Event()
        self._tasks: list[asyncio.Task[None]] = []

    def use(self, model: Model) -> None:
        save_model(remembering(model, self._connection.capture.source.corrections), self._file)
        if self._keeper:
            self._keeper.reload()
            return
        stream = self._connection.inlet.stream
        config = DecoderConfig(self._file, stream.name, CUE_STREAM)
        self._keeper = ModelKeeper(config)
        pipeline = Pipeline(config, self._keeper, self._broker, Discovery(), None, known=stream)
        listening = subscribe(self._broker, self._pass_on, decoder_id=pipeline.id, kinds=_KINDS, with_retained=False)
        self._tasks = [asyncio.create_task(listening), asyncio.create_task(pipeline.run(self._stopping))]
        self._connection.depends_on += self._tasks

    def _pass_on(self, decoder_id: str, message: Message) -> None:
        self._connection.stage.send({"kind": message.kind, "message": message})
        self._on_message(message)

    async def stop(self) -> None:
        if self._tasks:
            self._stopping.set()
            self._tasks[0].cancel()
            self._connection.depends_on = [each for each in self._connection.depends_on if each not in self._tasks]
            await asyncio.wait(self._tasks, timeout=_STOP_S)


@asynccontextmanager
async def decoding(
    connection: Connection, name: str, broker: Broker | None, on_message: Callable[[Message], None] = lambda _: None
) -> AsyncIterator[Decoding]:
    """Without a ``broker`` it has one to itself, where no device listens. ``name`` is the model's in its messages."""
    async with AsyncExitStack() as stack:
        file = Path(stack.enter_context(tempfile.TemporaryDirectory())) / name
        broker = broker or await stack.enter_async_context(embedded_broker(LOOPBACK, 0))
        stack.push_async_callback((running := Decoding(connection, broker, file, on_message)).stop)
        yield running
