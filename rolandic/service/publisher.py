"""Publishes one decoder's messages over a connection of its own, which carries its last will."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress

import aiomqtt
import msgspec

from rolandic.service.outbox import Outbox
from rolandic.transport.mqtt.client import Broker, client_id_for, immediate_publisher, new_client_id, stay_connected
from rolandic.transport.mqtt.messages import UNASSIGNED, Counters, Message, StatusMessage, topic

_STATUS_S = 1.0
_OVERDUE_S = 0.3
_BRIEF_S = 1.0
_BRIEF_CONNECTIONS = 3
_WILL = StatusMessage(seq=0, state="offline", reason="The service was killed, or lost its connection to the broker.")

_encode = msgspec.json.Encoder().encode


class Publisher:
    """QoS 1 has a task of its own, so that waiting for an acknowledgement delays no prediction."""

    def __init__(
        self,
        broker: Broker,
        outbox: Outbox,
        counters: Counters,
        current_id: Callable[[], str | None],
        current_status: Callable[[], StatusMessage],
    ) -> None:
        self._broker = broker
        self._outbox = outbox
        self._counters = counters
        self._current_id = current_id
        self._current_status = current_status
        self._id: str | None = None
        self._status_due = False
        self._status_seq = 0
        self._asked_at: float | None = None
        self._is_closing = False
        self._brief_connections = 0
        self._spare_client_id: str | None = None
        self.problem: str | None = None
        self._publish_now: Callable[[str, bytes], None] | None = None

    @property
    def is_connected(self) -> bool:
        return self._publish_now is not None

    async def run(self) -> None:
        await stay_connected(self._broker, self._session, self._new_client)

    def send_status(self) -> None:
        self._status_due = True
        self._outbox.has_qos1.set()

    def close(self) -> None:
        """Have `run` send what is queued and a last status, and return."""
        self._is_closing = True
        self.send_status()

    def _new_client(self) -> aiomqtt.Client:
        self._id = self._current_id()
        if not self._id:
            return self._broker.client()
        # Two clients with one id would throw each other off the broker for ever.
        if self._brief_connections >= _BRIEF_CONNECTIONS and not self._spare_client_id:
            self._spare_client_id = new_client_id()
            self.problem = f"Another service seems to publish as {self._id} too. Give each its own --id."
        will = aiomqtt.Will(topic(self._id, "status"), _encode(_WILL), 1, True)
        return self._broker.client(will, self._spare_client_id or client_id_for(self._id))

    async def _session(self, client: aiomqtt.Client) -> bool:
        self._counters.broker_connections += 1
        self._publish_now = immediate_publisher(client)
        self._asked_at = None
        self.send_status()
        began = time.monotonic()
        tasks = [asyncio.create_task(job(client)) for job in (self._send_qos1, _notice_loss)]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
            return self._is_closing and self._id == self._current_id()
        finally:
            self._publish_now = None
            self._brief_connections = self._brief_connections + 1 if time.monotonic() - began < _BRIEF_S else 0
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            self._outbox.connection_lost()

    def put(self, messages: list[Message]) -> None:
        self._outbox.put(messages)
        self._send_qos0()

    def _send_qos0(self) -> None:
        outbox = self._outbox
        publish = self._publish_now
        # Whatever is written to a frozen broker comes out stale when it thaws, so write little.
        while publish and self._id and (self._asked_at is None or time.monotonic() - self._asked_at < _OVERDUE_S):
            decision = outbox.take(outbox.predictions)
            if not (message := decision or outbox.take_signal()):
                return
            publish(topic(self._id, message.kind), _encode(message))
            if decision:
                outbox.sent(decision)

    async def _send_qos1(self, client: aiomqtt.Client) -> None:
        """Returns when closing, or when the decoder has found its id and needs a new will."""
        outbox = self._outbox
        status_at = 0.0
        while self._id == self._current_id():
            outbox.has_qos1.clear()
            queue = outbox.commands or outbox.trials
            if message := outbox.take(queue):
                try:
                    await self._publish_qos1(client, message)
                except BaseException:
                    queue.appendleft(message)
                    raise
                outbox.sent(message)
            elif self._status_due or time.monotonic() >= status_at:
                if not (outbox.commands or outbox.trials):
                    is_last = self._is_closing
                    await self._send_status(client)
                    status_at = time.monotonic() + _STATUS_S
                    if is_last:
                        return
            else:
                with suppress(TimeoutError):
                    async with asyncio.timeout(status_at - time.monotonic()):
                        await outbox.has_qos1.wait()

    async def _send_status(self, client: aiomqtt.Client) -> None:
        self._status_due, self._status_seq = False, self._status_seq + 1
        status = self._current_status()
        status.seq = self._status_seq
        if self._is_closing:
            status.state = "offline"
            status.reason = "The service was stopped."
            self._outbox.confirm(self._outbox.unconfirmed)  # whoever reads this has had those before it
            self._outbox.abandon()
        await self._publish_qos1(client, status)

    async def _publish_qos1(self, client: aiomqtt.Client, message: Message) -> None:
        earlier = self._outbox.unconfirmed
        self._asked_at = time.monotonic()
        # Until the stream is found there is no id, and nothing may be left behind under the stand-in.
        retain = message.kind == "status" and self._id is not None
        await client.publish(topic(self._id or UNASSIGNED, message.kind), _encode(message), 1, retain)
        self._asked_at = None
        self._outbox.confirm(earlier)
        self._send_qos0()


async def _notice_loss(client: aiomqtt.Client) -> None:
    """aiomqtt reports a lost connection at once only to a reader of messages."""
    async for _ in client.messages:
        pass
