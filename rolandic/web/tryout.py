"""The end of a calibration: training on what was recorded, and running the new model."""

import asyncio
import logging
from collections.abc import Coroutine
from contextlib import AsyncExitStack
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import msgspec

from rolandic.decoder.manifest import Validation
from rolandic.decoder.modelfile import save_model
from rolandic.files import writing
from rolandic.models.training.train import run_training
from rolandic.recordings.reading import read_file
from rolandic.service.config import DecoderConfig
from rolandic.service.modelkeeper import ModelKeeper
from rolandic.service.pipeline import Pipeline
from rolandic.source import Corrections, SourceOptions
from rolandic.text import shell_words
from rolandic.transport.choice import selector_of
from rolandic.transport.discovery import CUE_STREAM, DiscoveredStream, Discovery, find_streams
from rolandic.transport.embedded import embedded_broker
from rolandic.transport.ports import LOOPBACK
from rolandic.web.dashboard import Relay
from rolandic.web.protocol import Protocol
from rolandic.web.tabs import Tabs

_LONGEST_TRIAL_S = 5.0

logger = logging.getLogger(__name__)


def train_and_save(paths: list[Path], protocol: Protocol, corrections: Corrections) -> Validation:
    """``corrections`` are those made to the stream. The files hold their result, but the model must repeat them."""
    options = SourceOptions(classes={name: name for name in protocol.classes})
    recordings = [read_file(path, options) for path in paths if path.with_suffix(".eeg").stat().st_size]
    end_s = protocol.recipe.settings.trial_end_s or min(protocol.imagery_s, _LONGEST_TRIAL_S)
    settings = msgspec.structs.replace(protocol.recipe.settings, trial_end_s=end_s)
    with_trials = [recording for recording in recordings if recording.trials()]
    trained = run_training(with_trials, replace(protocol.recipe, settings=settings), protocol.tune).model
    model = replace(trained, manifest=msgspec.structs.replace(trained.manifest, corrections=corrections))
    _set_aside(protocol.output)
    save_model(model, protocol.output)
    logger.info("Saved %s.", protocol.output)
    assert model.manifest.validation is not None
    return model.manifest.validation


def _set_aside(path: Path) -> None:
    """A new calibration may turn out worse than the last."""
    if path.exists():
        spare = next(
            name for number in count(1) if not (name := path.with_stem(f"{path.stem}-before-{number}")).exists()
        )
        with writing(spare):
            spare.write_bytes(path.read_bytes())
        logger.info("The earlier model is kept as %s.", spare)


def serve_command(model: Path, stream: DiscoveredStream) -> str:
    """The command that does what `try_live` does."""
    return shell_words("rolandic", "serve", str(model), "--stream", selector_of(stream, find_streams()))


async def try_live(protocol: Protocol, stream: DiscoveredStream, tabs: Tabs, until: Coroutine[Any, Any, Any]) -> None:
    """Run the real service on the new model. If a part of it fails, so does this."""
    config, stopping = DecoderConfig(protocol.output, stream.name, CUE_STREAM), asyncio.Event()
    async with AsyncExitStack() as stack:
        stack.callback((waiting := asyncio.create_task(until)).cancel)
        broker = protocol.broker or await stack.enter_async_context(embedded_broker(LOOPBACK, 0))
        pipeline = Pipeline(config, ModelKeeper(config), broker, Discovery(), None, known=stream)
        relay = Relay(broker, tabs, pipeline.id)
        relaying, running = asyncio.create_task(relay.run()), asyncio.create_task(pipeline.run(stopping))
        try:
            await asyncio.wait([waiting, relaying, running], return_when=asyncio.FIRST_COMPLETED)
        finally:
            tabs.greeters.pop()
            stopping.set()
            relaying.cancel()
            ended, _ = await asyncio.wait([running, relaying], timeout=5)
        if failures := [error for task in ended if not task.cancelled() and (error := task.exception())]:
            raise failures[0]
