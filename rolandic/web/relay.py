"""Relays a broker's messages to the page, and the page's requests to pause the keys or to steer a simulated person.

The relay is an ordinary MQTT client, so it cannot slow a decoder.
"""

from collections import deque
from contextlib import suppress
from typing import Literal

import msgspec

from rolandic.session.stage import Send
from rolandic.transport.mqtt.client import Broker, subscribe
from rolandic.transport.mqtt.messages import (
    PARSING_ERRORS,
    UNASSIGNED,
    ForwardMessage,
    Message,
    PauseRequest,
    StatusMessage,
    SteerRequest,
    TrialMessage,
)
from rolandic.transport.mqtt.sender import Sender
from rolandic.web.tabs import Event

#: Anyone can publish under a new decoder id, so the memory for decoders and for the trials of each is bounded.
_MOST_DECODERS = 200
_TRIALS_KEPT = 500
_KINDS = ("prediction", "trial", "command", "status", "signal", "forward", "wearer")


class _Request(msgspec.Struct):
    """What the page asks for the decoder with this id. To steer, it names a movement."""

    action: Literal["pause", "resume", "steer"]
    id: str
    movement: str = ""


class Relay:
    """Passes the messages that fit their schema on to the tabs, and remembers enough of them to fill a new tab.

    It follows the decoder ``decoder_id``, or with None all of them.
    """

    def __init__(self, broker: Broker, send: Send, decoder_id: str | None, is_quiet: bool) -> None:
        self._broker = broker
        self._send = send
        self._decoder_id = decoder_id
        self._is_quiet = is_quiet
        self._sender = Sender()
        self._link: Event = {"kind": "broker", "address": str(broker), "connected": False}
        self._statuses: dict[str, Event] = {}
        self._trials: dict[str, deque[Event]] = {}
        # The decoders whose keys were asked to pause and have not yet confirmed it, and what each last reported.
        self._pausing: set[str] = set()
        self._reported_pause: dict[str, bool] = {}

    async def run(self) -> None:
        """Relay messages until cancelled, and reconnect whenever the broker is lost."""
        await subscribe(
            self._broker,
            self.take,
            self._note_link,
            self._decoder_id or "+",
            _KINDS,
            on_client=self._sender.use,
            is_optional=self._is_quiet,
        )

    def pause(self, decoder_id: str) -> None:
        """Ask a decoder's `forward` to pause. The request is repeated until it is confirmed, so it cannot get lost."""
        self._pausing.add(decoder_id)
        self._sender.send(decoder_id, PauseRequest(paused=True))

    def is_paused(self, decoder_id: str) -> bool | None:
        """Tell whether a decoder's `forward` was last paused or is about to be. None means that nothing is known."""
        return decoder_id in self._pausing or self._reported_pause.get(decoder_id)

    def status_of(self, decoder_id: str) -> StatusMessage | None:
        """Return a decoder's last status, if one has come."""
        event = self._statuses.get(decoder_id)
        return event["message"] if event else None

    def greeting(self) -> list[Event]:
        """Return what a new tab has missed: the state of the link, and each decoder's last status and its trials."""
        events = [self._link, *self._statuses.values()]
        for trials in self._trials.values():
            events.extend(trials)
        return events

    def receive(self, text: str, tab: object) -> None:
        """Take a JSON request from a tab. It is dropped if it is malformed, or names a decoder that is unknown."""
        with suppress(*PARSING_ERRORS):
            request = msgspec.json.decode(text, type=_Request)
            if request.id not in self._trials:
                return
            if request.action == "pause":
                self.pause(request.id)
            elif request.action == "resume":
                self._pausing.discard(request.id)
                self._sender.send(request.id, PauseRequest(paused=False))
            else:
                self._sender.send(request.id, msgspec.convert({"movement": request.movement}, SteerRequest))

    def release(self, tab: object) -> None:
        """Do nothing, since no tab holds anything here."""

    def take(self, decoder_id: str, message: Message) -> None:
        """Send a message from the broker to the tabs, and keep it for later tabs if it is a trial or a status."""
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
        elif isinstance(message, ForwardMessage):
            self._reported_pause[decoder_id] = message.paused
            if message.paused:
                self._pausing.discard(decoder_id)
            elif decoder_id in self._pausing:
                self.pause(decoder_id)
        self._send(event)

    def _note_link(self, problem: str | None) -> None:
        self._link = self._link | {"connected": problem is None}
        self._send(self._link)


def _has_restarted(previous: TrialMessage, trial: TrialMessage) -> bool:
    """Return whether the service restarted between two trials, which shows as a later trial with no higher number."""
    return trial.seq <= previous.seq and trial.timestamp > previous.timestamp
