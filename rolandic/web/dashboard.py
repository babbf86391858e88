"""Serves the dashboard, and relays a broker's messages to it.

The relay is an ordinary MQTT subscriber, so it cannot slow a decoder.
"""

from collections import deque

from rolandic.transport.mqtt.client import Broker, subscribe
from rolandic.transport.mqtt.messages import UNASSIGNED, Message, StatusMessage, TrialMessage
from rolandic.web.server import Site
from rolandic.web.tabs import Event, Tabs

#: Anyone can publish under a new decoder id, so the memory for decoders and for the trials of each is bounded.
_MOST_DECODERS = 200
_TRIALS_KEPT = 500
_KINDS = ("prediction", "trial", "command", "status", "signal")


class Relay:
    """Passes the messages that fit their schema on to the tabs, and remembers enough of them to fill a new tab."""

    def __init__(self, broker: Broker, tabs: Tabs) -> None:
        self._broker = broker
        self._tabs = tabs
        self._link: Event = {"kind": "broker", "address": str(broker), "connected": False}
        self._statuses: dict[str, Event] = {}
        self._trials: dict[str, deque[Event]] = {}
        tabs.greeters.append(self._greeting)

    async def run(self) -> None:
        """Relay messages until cancelled, and reconnect whenever the broker is lost."""
        await subscribe(self._broker, self._pass_on, self._note_link, kinds=_KINDS)

    def _greeting(self) -> list[Event]:
        """Return what a new tab has missed: the state of the link, and each decoder's last status and its trials."""
        events = [self._link, *self._statuses.values()]
        for trials in self._trials.values():
            events.extend(trials)
        return events

    def _note_link(self, problem: str | None) -> None:
        self._link = self._link | {"connected": problem is None}
        self._tabs.send(self._link)

    def _pass_on(self, decoder_id: str, message: Message) -> None:
        """Send a message to the tabs, and keep it for later tabs if it is a trial or a status."""
        if decoder_id not in self._trials and len(self._trials) >= _MOST_DECODERS:
            return
        trials = self._trials.setdefault(decoder_id, deque(maxlen=_TRIALS_KEPT))
        event = {"kind": message.kind, "id": decoder_id, "message": message}
        if isinstance(message, TrialMessage):
            if trials and _has_restarted(trials[-1]["message"], message):
                trials.clear()
            trials.append(event)
        elif isinstance(message, StatusMessage) and decoder_id != UNASSIGNED:
            self._statuses[decoder_id] = event
        self._tabs.send(event)


def _has_restarted(previous: TrialMessage, trial: TrialMessage) -> bool:
    """Return whether the service restarted between two trials, which shows as a later trial with no higher number."""
    return trial.seq <= previous.seq and trial.timestamp > previous.timestamp


async def run_dashboard(site: Site, broker: Broker) -> None:
    """Serve the dashboard for the decoders on this broker, until cancelled."""
    tabs = Tabs()
    relay = Relay(broker, tabs)
    async with site.serving("dashboard.html", tabs):
        await relay.run()
