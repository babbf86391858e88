"""Keeps the parts of a running system alive, and knows how each of them is doing."""

import asyncio
import logging
import re
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from rolandic.supervision.child import MISTAKE, Child

# The pause before a restart doubles from the first to the longest, until the part has run for a while.
_FIRST_PAUSE_S = 0.5
_LONGEST_PAUSE_S = 5.0
_STEADY_S = 10.0
# A command's line has the time and the level only if it comes from its log.
_LINE = re.compile(r"(?:\d\d:\d\d:\d\d )?(?:(?P<level>warning|error): )?(?P<text>.*)", re.DOTALL)
# The commands say this when they have lost their board or their broker, and keep trying by themselves.
_RETRYING = " Trying again."

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Part:
    """A command that is to keep running."""

    #: What the page and the log call it.
    title: str
    #: Returns the command's arguments, which may differ at a restart.
    arguments: Callable[[], Sequence[str]]
    #: The command prints one of these texts when it has begun to work, and when it works again.
    signs_of_work: Sequence[str]
    #: Whether its first start may fail and be tried again, as that of a board that is not plugged in yet.
    may_start_late: bool = False
    #: Undoes what the command may have left behind if it did not end cleanly.
    clean_up: Callable[[], None] = lambda: None


@dataclass(frozen=True)
class Condition:
    """How a part is doing. One that is "waiting" is alive, but lacks its device or its broker."""

    title: str
    state: Literal["starting", "running", "waiting", "restarting"] = "starting"
    detail: str = ""
    restarts: int = 0


@dataclass(eq=False)
class _Running:
    """A part, with its present process."""

    part: Part
    condition: Condition
    child: Child | None = None
    has_worked: asyncio.Event = field(default_factory=asyncio.Event)
    #: What this process and the one before it said while not working. A failure that repeats is logged only once.
    said: set[str] = field(default_factory=set)
    said_before: set[str] = field(default_factory=set)

    @property
    def is_working(self) -> bool:
        """Whether its present process has got past its start."""
        return self.condition.state in ("running", "waiting")


class Supervisor:
    """Runs parts until it is cancelled, and restarts any that ends.

    The parts start in their order, each once the one before it works or may start late. They stop in the opposite
    order. ``on_change`` is called with all their conditions whenever one changes. A quiet supervisor logs only that
    a part has ended.
    """

    def __init__(
        self,
        parts: Sequence[Part],
        environment: Mapping[str, str],
        on_change: Callable[[list[Condition]], None],
        is_quiet: bool = False,
    ) -> None:
        self._parts = [_Running(part, Condition(part.title)) for part in parts]
        self._environment = environment
        self._on_change = on_change
        self._is_quiet = is_quiet
        #: This is set once every part has begun to work, except those that may start late.
        self.has_started = asyncio.Event()

    async def run(self) -> None:
        """Keep the parts running. If one refuses its very first start for a user's mistake, raise its error."""
        self._on_change([each.condition for each in self._parts])
        tasks = [asyncio.create_task(self._keep_running(each)) for each in self._parts]
        announcing = asyncio.create_task(self._announce_start())
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in (*tasks, announcing):
                task.cancel()
            for each in reversed(self._parts):
                if each.child and each.child.stop():
                    each.part.clean_up()

    async def _announce_start(self) -> None:
        await self._wait_for(self._parts)
        self.has_started.set()

    async def _wait_for(self, parts: Sequence[_Running]) -> None:
        for each in parts:
            if not each.part.may_start_late:
                await each.has_worked.wait()

    async def _keep_running(self, running: _Running) -> None:
        """Start a part when its turn has come, and again whenever it ends."""
        await self._wait_for(self._parts[: self._parts.index(running)])
        pause_s = _FIRST_PAUSE_S
        is_first_start = True
        while True:
            started_at = time.monotonic()
            child = Child(running.part.arguments(), self._environment, lambda line: self._take_line(running, line))
            running.child = child
            code = await child.wait()
            child.stop()
            running.child = None
            if code:
                running.part.clean_up()
            was_working = running.is_working
            was_steady = was_working and time.monotonic() > started_at + _STEADY_S
            if code == MISTAKE and is_first_start and not was_steady and not running.part.may_start_late:
                raise child.failure()
            is_first_start = False
            self._set(running, "restarting", str(child.failure()), running.condition.restarts + was_working)
            if was_steady:
                pause_s = _FIRST_PAUSE_S
            # Ctrl-C ends the children too. This pause lets it cancel the supervisor before their end is reported.
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
            self._log(running, logging.WARNING, f"{child.failure().cause} Starting it again.")
            running.said_before = set() if was_working else running.said
            running.said = set()

    def _take_line(self, running: _Running, line: str) -> None:
        """Log a line that a part has printed, and note what it shows of the part's condition."""
        match = _LINE.fullmatch(line)
        assert match is not None
        text = match["text"]
        restarts = running.condition.restarts
        if _RETRYING in text:
            self._set(running, "waiting", text.partition(_RETRYING)[0], restarts)
        elif not match["level"] and any(sign in text for sign in running.part.signs_of_work):
            self._set(running, "running", "", restarts)
            running.has_worked.set()
        if not self._is_quiet:
            self._log(running, logging.WARNING if match["level"] else logging.INFO, text)

    def _log(self, running: _Running, level: int, text: str) -> None:
        if not running.is_working:
            running.said.add(text)
        if running.is_working or text not in running.said_before:
            logger.log(level, "%s: %s", running.part.title, text)

    def _set(
        self, running: _Running, state: Literal["running", "waiting", "restarting"], detail: str, restarts: int
    ) -> None:
        running.condition = Condition(running.part.title, state, detail, restarts)
        self._on_change([each.condition for each in self._parts])
