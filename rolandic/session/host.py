"""Runs one session at a time for a page that offers several: the day's check, practice and calibration."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from contextlib import closing
from typing import Any, NamedTuple

import msgspec

from rolandic.errors import RolandicError
from rolandic.session.run import Activity, Setup, run_session
from rolandic.session.stage import Request, Send, Stage
from rolandic.utils.tasks import alongside

logger = logging.getLogger(__name__)


class Session(NamedTuple):
    """An activity, with the stream that it is to read."""

    setup: Setup
    activity: Activity


#: Prepares a session on a stage, or raises a `RolandicError` that says why there can be none.
Opener = Callable[[Stage], Session]


class SessionHost:
    """Opens and closes the sessions that ``openers`` name as the page asks, and passes on its other requests.

    ``on_use`` is called when a session opens, and again at each of its buttons and cues. It can stop commands from
    reaching other programs. Each session has a stage of its own, so the stream of cues exists only while one does.
    """

    def __init__(self, send: Send, openers: Mapping[str, Opener], on_use: Callable[[], None] = lambda: None) -> None:
        self._send = send
        self._openers = openers
        self._on_use = on_use
        self._stage: Stage | None = None
        self._problem: str | None = None
        self._wanted: str | None = None
        self._has_request = asyncio.Event()

    def greeting(self) -> list[dict[str, Any]]:
        """Return the state of the open session, or the event that says that there is none."""
        return [self._stage.state if self._stage else {"kind": "closed", "problem": self._problem}]

    def receive(self, text: str, tab: object) -> None:
        """Take a JSON request from a tab. It is dropped if it is malformed."""
        try:
            request = msgspec.json.decode(text, type=Request)
        except (msgspec.DecodeError, RecursionError):
            return
        if request.action == "open":
            # Any other name, such as an empty one, only closes the session.
            self._wanted = request.value if request.value in self._openers else None
            self._has_request.set()
        elif self._stage:
            self._on_use()
            self._stage.receive(text, tab)

    def release(self, tab: object) -> None:
        """Take note that a tab has closed."""
        if self._stage:
            self._stage.release(tab)

    async def run(self) -> None:
        """Run the sessions that the page opens, until cancelled. A session that fails is closed, with its reason."""
        await self._has_request.wait()
        while True:
            self._has_request.clear()
            await alongside(self._has_request.wait(), self._run_reporting(self._wanted))

    async def run_only(self, name: str) -> None:
        """Run one session until cancelled, and raise its errors. The page cannot close it."""
        with closing(Stage(self._send)) as stage:
            stage.state["activity"] = name
            self._stage = stage
            try:
                setup, activity = self._openers[name](stage)
                self._on_use()
                await run_session(stage, setup, activity)
            finally:
                self._stage = None

    async def _run_reporting(self, name: str | None) -> None:
        """Run a session, or none, until cancelled. Tell the page when it has ended, and why."""
        self._problem = None
        try:
            if name:
                await self.run_only(name)
        except RolandicError as error:
            self._problem = str(error)
        except Exception:
            # Even a bug in a session must not end the decoder and the keys.
            logger.exception("The session failed.")
            self._problem = "The session failed. The terminal has the details, and its recordings are kept."
        finally:
            (closed,) = self.greeting()
            self._send(closed)
        await asyncio.Event().wait()
