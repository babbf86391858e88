"""What calibration and practice share: choose a stream, check it, and come back to that when something fails."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

from rolandic.eeg.source_options import SourceOptions
from rolandic.errors import RolandicError
from rolandic.session.checkup.flow import Checkup
from rolandic.session.connection import Connection, connect
from rolandic.session.stage import Stage
from rolandic.transport.lsl.discovery import DiscoveredStream, find_streams
from rolandic.transport.lsl.stream_selection import choose_signal
from rolandic.web.server import Site
from rolandic.web.tabs import Tabs

_LOOK_AGAIN_S = 0.5

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Setup:
    stream: str | None
    source: SourceOptions
    #: Why the stream's own names for its electrodes may be wrong.
    doubt: str | None = None


class Activity(Protocol):
    @property
    def is_under_way(self) -> bool:
        """Whether it has recordings or a model that the stream must go on to fit."""

    def admit(self, connection: Connection) -> None:
        """Raises if it cannot work with these electrodes."""

    async def run(self, connection: Connection) -> None:
        """Until the person wants the electrodes checked again. After an error, it goes on from where it was."""


async def run_session(site: Site, setup: Setup, make_activity: Callable[[Stage], Activity]) -> None:
    stage = Stage(Tabs())
    activity = make_activity(stage)
    wanted = setup.stream
    known = None
    async with site.serving("calibrate.html", stage.tabs):
        while True:
            stream = await _choose(stage, wanted)
            wanted = None
            # Names given on the page hold for that headset alone.
            options = known[1] if known and known[0] == stream.name else setup.source
            try:
                async with connect(stage, stream, options) as connection:
                    while await Checkup(connection, setup.doubt, not activity.is_under_way).run(activity.admit):
                        known = stream.name, connection.options
                        await activity.run(connection)
            except RolandicError as error:
                logger.warning("%s", error)
                kept = " What was recorded is kept, and the session goes on from there." * activity.is_under_way
                stage.update(problem=f"{error}{kept}")


async def _choose(stage: Stage, wanted: str | None) -> DiscoveredStream:
    stage.update(step="choose", wanted=wanted)
    while True:
        streams = [each for each in await asyncio.to_thread(find_streams) if each.may_be_eeg]
        stage.update(streams=[each.summary() | {"uid": each.uid} for each in streams])
        if wanted:
            with suppress(RolandicError):
                return choose_signal(streams, wanted)
        request = await stage.next_request(_LOOK_AGAIN_S)
        if request.action == "choose" and (match := [each for each in streams if each.uid == request.value]):
            return match[0]
