"""The one page, and what stands behind its views. Each command that serves it offers the views that it can."""

import asyncio
import os
from collections.abc import Callable, Coroutine, Mapping
from typing import Any

from rolandic.decoder.questions.options import DEFAULT_ERROR, DEFAULT_TIMEOUT_S
from rolandic.session.host import Opener, SessionHost
from rolandic.session.sitting import Sitting
from rolandic.transport.mqtt.asker import Asker
from rolandic.transport.mqtt.client import Broker
from rolandic.utils.tasks import alongside
from rolandic.web.relay import Relay
from rolandic.web.server import Site
from rolandic.web.tabs import Event, Tabs


class Page:
    """A page that opens on ``first_view``. Give it views with `follow`, `host` or `host_only`, and then `run` it."""

    def __init__(self, site: Site, first_view: str) -> None:
        self._site = site
        self.tabs = Tabs()
        self._send = self.tabs.sender("page")
        self._jobs: list[Callable[[], Coroutine[Any, Any, None]]] = []
        # A tab that finds another server at its address can tell so by this id, and loads the page afresh.
        server = os.urandom(8).hex()
        self._state: Event = {"server": server, "views": [], "first_view": first_view, "parts": []}
        self.tabs.channels["page"] = self

    def update(self, **changes: Any) -> None:
        """Merge the changes into what the page as a whole shows; see `PageState` in static/types.d.ts."""
        self._state = self._state | changes
        self._send(self._state)

    def follow(
        self,
        broker: Broker,
        decoder_id: str | None,
        error: float = DEFAULT_ERROR,
        timeout_s: float = DEFAULT_TIMEOUT_S,
        is_quiet: bool = False,
    ) -> Relay:
        """Add the views for use, questions and the signal, as ordinary MQTT clients of one decoder or of all.

        Questions have this error and this timeout. A quiet page does not log that the broker is away.
        """
        relay = Relay(broker, self.tabs.sender("decoders"), decoder_id, is_quiet)
        asker = Asker(broker, decoder_id, is_quiet=True)
        sitting = Sitting(self.tabs.sender("questions"), asker, error, timeout_s)
        self.tabs.channels |= {"decoders": relay, "questions": sitting}
        self._jobs += [lambda: asker.during(sitting.run()), relay.run]
        self._state["views"] += ["use", "questions", "signal"]
        return relay

    def host(self, openers: Mapping[str, Opener], on_use: Callable[[], None]) -> None:
        """Add a view for each of these sessions, which the person opens and closes; see `SessionHost`."""
        host = SessionHost(self.tabs.sender("session"), openers, on_use)
        self.tabs.channels["session"] = host
        self._jobs.append(host.run)
        self._state["views"] += openers

    def host_only(self, name: str, opener: Opener) -> None:
        """Add the view of one session, which is open for as long as the page is served."""
        host = SessionHost(self.tabs.sender("session"), {name: opener})
        self.tabs.channels["session"] = host
        self._jobs.append(lambda: host.run_only(name))
        self._state["views"].append(name)

    async def run(self) -> None:
        """Serve the page until cancelled."""
        async with self._site.serving(self.tabs):
            await alongside(asyncio.Event().wait(), *(job() for job in self._jobs))

    def greeting(self) -> list[Event]:
        """Return the page's own state, which a new tab gets before anything else."""
        return [self._state]

    def receive(self, text: str, tab: object) -> None:
        """Do nothing, since the page as a whole takes no requests."""

    def release(self, tab: object) -> None:
        """Do nothing, since no tab holds anything here."""
