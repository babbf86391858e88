"""The outer loop of a session: choose a stream, check the electrodes, and run its activity."""

import asyncio
import logging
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

_SEARCH_INTERVAL_S = 0.5

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Setup:
    """Which stream a session reads, and how."""

    #: The stream to open as soon as it appears. With None, the person chooses one on the page.
    stream: str | None
    source: SourceOptions
    #: A warning that says why the stream's own names for its electrodes may be wrong.
    doubt: str | None = None
    #: Whether the page may name the electrodes. It may not while a service reads the stream under other names.
    may_rename: bool = True


class Activity(Protocol):
    """What the person does after the electrode check: a calibration, the day's check, or practice."""

    @property
    def is_under_way(self) -> bool:
        """Whether it has recorded trials that it will go on from, so that the electrodes must keep their names."""

    def admit(self, connection: Connection) -> None:
        """Raise a `RolandicError` if the activity cannot work with this stream's electrodes."""

    async def run(self, connection: Connection) -> None:
        """Run until the person wants the electrodes checked again. A call after an error resumes where it stopped."""


async def run_session(stage: Stage, setup: Setup, activity: Activity) -> None:
    """Lead a person through the choice of a stream, the electrode check and the activity, until cancelled.

    An error, such as a lost stream, is shown on the page, and the session returns to the choice of a stream.
    """
    wanted = setup.stream
    # Electrode names given on the page hold only for the last headset that passed the check.
    checked: dict[str, SourceOptions] = {}
    while True:
        stream = await _choose_stream(stage, wanted)
        wanted = None
        options = checked.get(stream.name, setup.source)
        try:
            async with connect(stage, stream, options) as connection:
                while True:
                    checkup = Checkup(connection, setup.doubt, setup.may_rename and not activity.is_under_way)
                    if not await checkup.run(activity.admit):
                        break
                    checked = {stream.name: connection.options}
                    await activity.run(connection)
        except RolandicError as error:
            logger.warning("%s", error)
            problem = str(error)
            if activity.is_under_way:
                problem += " What was recorded is kept, and the session goes on from there."
            stage.update(problem=problem)


async def _choose_stream(stage: Stage, wanted: str | None) -> DiscoveredStream:
    """Keep the page's list of EEG streams up to date, until the wanted one appears or the person chooses one."""
    stage.update(step="choose", wanted=wanted)
    while True:
        found = await asyncio.to_thread(find_streams)
        streams = [stream for stream in found if stream.may_be_eeg]
        stage.update(streams=[stream.summary() | {"uid": stream.uid} for stream in streams])
        if wanted:
            with suppress(RolandicError):
                return choose_signal(streams, wanted)
        request = await stage.next_request(_SEARCH_INTERVAL_S)
        if request.action == "choose":
            for stream in streams:
                if stream.uid == request.value:
                    return stream
