"""Relays a broker's messages to the page. It is an ordinary subscriber, so it cannot slow a decoder."""

from collections import deque

from rolandic.transport.mqtt.client import Broker, subscribe
from rolandic.transport.mqtt.messages import UNASSIGNED, Message, StatusMessage, TrialMessage
from rolandic.web.server import Site
from rolandic.web.tabs import Event, Tabs

_MOST_DECODERS = 200
_TRIALS_KEPT = 500


class Relay:
    """Passes on only messages that fit their schema, and remembers enough to fill a new tab."""

    def __init__(self, broker: Broker, tabs: Tabs) -> None:
        self._broker = broker
        self._tabs = tabs
        self._link: Event = {"kind": "broker", "address": str(broker), "connected": False}
        self._statuses: dict[str, Event] = {}
        self._trials: dict[str, deque[Event]] = {}
        tabs.greeters.append(self._greeting)

    async def run(self) -> None:
        await subscribe(self._broker, self._pass_on, self._note_link)

    def _greeting(self) -> list[Event]:
        return [self._link, *self._statuses.values(), *(trial for trials in self._trials.values() for trial in trials)]

    def _note_link(self, problem: str | None) -> None:
        self._link = self._link | {"connected": problem is None}
        self._tabs.send(self._link)

    def _pass_on(self, decoder_id: str, message: Message) -> None:
        if decoder_id not in self._trials and len(self._trials) >= _MOST_DECODERS:
            return
        trials = self._trials.setdefault(decoder_id, deque(maxlen=_TRIALS_KEPT))
        event = {"kind": message.kind, "id": decoder_id, "message": message}
        if isinstance(message, TrialMessage):
            if (
                trials
                and message.seq <= trials[-1]["message"].seq
                and message.timestamp > trials[-1]["message"].timestamp
            ):
                trials.clear()  # the service has started again
            trials.append(event)
        elif isinstance(message, StatusMessage) and decoder_id != UNASSIGNED:
            self._statuses[decoder_id] = event
        self._tabs.send(event)


async def run_dashboard(site: Site, broker: Broker) -> None:
    tabs = Tabs()
    relay = Relay(broker, tabs)
    async with site.serving("dashboard.html", tabs):
        await relay.run()
