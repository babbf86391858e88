"""Publishes one decoder's messages over a connection of its own, which carries its last will."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress

import aiomqtt
import msgspec

from rolandic.service.outbox import Outbox
from rolandic.transport.mqtt.aiomqtt_internals import immediate_publisher
from rolandic.transport.mqtt.client import Broker, client_id_for, new_client_id, stay_connected
from rolandic.transport.mqtt.messages import UNASSIGNED, AskRequest, Counters, Message, StatusMessage, topic

_STATUS_INTERVAL_S = 1.0
_ACK_OVERDUE_S = 0.3  # A broker that takes longer to acknowledge a message is taken to be frozen.
# This many brief connections in a row suggest that another service uses the same client id.
_BRIEF_CONNECTION_S = 1.0
_BRIEF_CONNECTIONS = 3
_WILL = StatusMessage(seq=0, state="offline", reason="The service was killed, or lost its connection to the broker.")

_encode = msgspec.json.Encoder().encode


class Publisher:
    """Sends what is in an `Outbox`, and a status every second, and reconnects whenever the broker is lost.

    Predictions and signal previews go out at QoS 0, within the call to `put`. All other messages go out at
    QoS 1 from a task of their own, so that waiting for an acknowledgement delays no prediction.

    If `on_request` is set, the same connection subscribes to the decoder's topic ``ask``.
    """

    def __init__(
        self,
        broker: Broker,
        outbox: Outbox,
        counters: Counters,
        current_id: Callable[[], str | None],
        current_status: Callable[[], StatusMessage],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._broker = broker
        self._outbox = outbox
        self._counters = counters
        self._current_id = current_id
        self._current_status = current_status
        self._clock = clock
        # The decoder id under which the present connection was made.
        self._id: str | None = None
        self._status_due = False
        self._status_seq = 0
        self._awaiting_ack_since: float | None = None
        self._is_closing = False
        self._brief_connections = 0
        self._spare_client_id: str | None = None
        self.problem: str | None = None
        #: Called with the payload of each request, and whether the broker had retained it.
        self.on_request: Callable[[bytes, bool], None] | None = None
        self._publish_now: Callable[[str, bytes], None] | None = None

    @property
    def is_connected(self) -> bool:
        return self._publish_now is not None

    async def run(self) -> None:
        """Publish until `close` is called."""
        await stay_connected(self._broker, self._session, self._new_client)

    def send_status(self) -> None:
        """Have a status sent as soon as the other queued messages have gone."""
        self._status_due = True
        self._outbox.has_qos1.set()

    def close(self) -> None:
        """Have `run` send what is queued and a last status, and return."""
        self._is_closing = True
        self.send_status()

    def _new_client(self) -> aiomqtt.Client:
        """Make the client for the next connection, with a last will if the decoder's id is known."""
        self._id = self._current_id()
        if not self._id:
            return self._broker.client()
        # Two clients with one id would throw each other off the broker for ever.
        if self._brief_connections >= _BRIEF_CONNECTIONS and not self._spare_client_id:
            self._spare_client_id = new_client_id()
            self.problem = f"Another service seems to publish as {self._id} too. Give each its own --id."
        will = aiomqtt.Will(topic(self._id, "status"), _encode(_WILL), qos=1, retain=True)
        return self._broker.client(will, self._spare_client_id or client_id_for(self._id))

    async def _session(self, client: aiomqtt.Client) -> bool:
        """Publish over one connection. Return True when finished, or False to connect again under a new id."""
        self._counters.broker_connections += 1
        # This comes before the first status, so a client that has seen the status is also heard.
        if self.on_request and self._id:
            await client.subscribe(topic(self._id, AskRequest.kind), qos=1)
        self._publish_now = immediate_publisher(client)
        self._awaiting_ack_since = None
        self.send_status()
        began = self._clock()
        tasks = [asyncio.create_task(job(client)) for job in (self._send_qos1, self._receive)]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
            return self._is_closing and self._id == self._current_id()
        finally:
            self._publish_now = None
            if self._clock() - began < _BRIEF_CONNECTION_S:
                self._brief_connections += 1
            else:
                self._brief_connections = 0
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            self._outbox.connection_lost()

    def put(self, messages: list[Message]) -> None:
        """Queue messages, and send those of QoS 0 at once."""
        self._outbox.put(messages)
        self._send_qos0()

    def _send_qos0(self) -> None:
        """Write the queued predictions and the signal preview to the socket, unless the broker seems frozen."""
        outbox = self._outbox
        publish = self._publish_now
        if not (publish and self._id):
            return
        # Whatever is written to a frozen broker comes out stale when it recovers, so the outbox keeps it instead.
        while self._awaiting_ack_since is None or self._clock() - self._awaiting_ack_since < _ACK_OVERDUE_S:
            decision = outbox.take(outbox.predictions)
            message = decision or outbox.take_signal()
            if not message:
                return
            publish(topic(self._id, message.kind), _encode(message))
            if decision:
                outbox.sent(decision)

    async def _send_qos1(self, client: aiomqtt.Client) -> None:
        """Send prompts and answers, commands, trials and statuses, in that order of priority.

        This returns after the last status, or when the decoder has found its id and so needs a new last will.
        """
        outbox = self._outbox
        next_status_at = 0.0
        while self._id == self._current_id():
            outbox.has_qos1.clear()
            queue = outbox.questions or outbox.commands or outbox.trials
            message = outbox.take(queue)
            if message:
                try:
                    await self._publish_qos1(client, message)
                except BaseException:
                    queue.appendleft(message)  # The next connection sends it again.
                    raise
                outbox.sent(message)
            elif self._status_due or self._clock() >= next_status_at:
                if not (outbox.questions or outbox.commands or outbox.trials):
                    is_last = self._is_closing
                    await self._send_status(client)
                    next_status_at = self._clock() + _STATUS_INTERVAL_S
                    if is_last:
                        return
            else:
                with suppress(TimeoutError):
                    async with asyncio.timeout(next_status_at - self._clock()):
                        await outbox.has_qos1.wait()

    async def _send_status(self, client: aiomqtt.Client) -> None:
        """Publish the current status. The last one says "offline", and accounts for every decision."""
        self._status_due = False
        self._status_seq += 1
        status = self._current_status()
        status.seq = self._status_seq
        if self._is_closing:
            status.state = "offline"
            status.reason = "The service was stopped."
            # Whoever receives this status has also received the predictions that were sent before it.
            self._outbox.confirm(self._outbox.unconfirmed)
            self._outbox.abandon()
        await self._publish_qos1(client, status)

    async def _publish_qos1(self, client: aiomqtt.Client, message: Message) -> None:
        """Publish a message and await its acknowledgement, which also confirms the predictions sent before it."""
        sent_before = self._outbox.unconfirmed
        self._awaiting_ack_since = self._clock()
        # Until the stream is found there is no id, and no status may be retained under the placeholder.
        retain = message.kind == "status" and self._id is not None
        await client.publish(topic(self._id or UNASSIGNED, message.kind), _encode(message), 1, retain)
        self._awaiting_ack_since = None
        self._outbox.confirm(sent_before)
        self._send_qos0()

    async def _receive(self, client: aiomqtt.Client) -> None:
        """Pass on requests, and raise when the connection is lost. aiomqtt reports that promptly only to a reader."""
        async for message in client.messages:
            if self.on_request and isinstance(message.payload, bytes | bytearray):
                self.on_request(bytes(message.payload), message.retain)
