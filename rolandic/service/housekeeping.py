"""What the service does twice a second: writing its log, and reloading and saving models."""

import asyncio
import logging
import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from rolandic.service.decision_log import DecisionLog
from rolandic.service.pipeline import Pipeline

_INTERVAL_S = 0.5

logger = logging.getLogger(__name__)


async def housekeep(pipelines: Sequence[Pipeline], log: DecisionLog | None, stopping: asyncio.Event) -> None:
    """A chore that fails is told of, and tried again. Should this task itself end, the service ends with it."""
    hung_up = asyncio.Event()
    with suppress(AttributeError, NotImplementedError, RuntimeError):  # Windows has no SIGHUP
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, hung_up.set)

    def use_disk(lines: bytes, must_reload: bool) -> None:
        if log and lines:
            log.write(lines)
        for pipeline in pipelines:
            with _told_of(pipeline, "Reloading the model"):
                pipeline.keeper.reload(only_if_changed=not must_reload)
            with _told_of(pipeline, "Saving the model"):
                pipeline.keeper.save()

    try:
        while not stopping.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(stopping.wait(), _INTERVAL_S)
            must_reload = hung_up.is_set()
            hung_up.clear()
            await asyncio.to_thread(use_disk, log.take() if log else b"", must_reload)
            for pipeline in pipelines:
                pipeline.housekeep()
    finally:
        stopping.set()


@contextmanager
def _told_of(pipeline: Pipeline, chore: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if chore not in pipeline.troubles:
            logger.exception("%s failed, and is tried again.", chore)
        pipeline.troubles[chore] = f"{chore} failed, and is tried again: {error!r}"
    else:
        pipeline.troubles.pop(chore, None)
