"""Publishes a client's few small messages over the connection of its subscription."""

import aiomqtt
import msgspec

from rolandic.transport.mqtt.aiomqtt_internals import immediate_publisher
from rolandic.transport.mqtt.messages import Message, topic


class Sender:
    """Sends at QoS 0 and never waits. A message is dropped while there is no connection, so none arrives stale.

    Give `use` to `subscribe` as its ``on_client``.
    """

    def __init__(self) -> None:
        self._client: aiomqtt.Client | None = None

    def use(self, client: aiomqtt.Client) -> None:
        """Send over this connection from now on."""
        self._client = client

    def send(self, decoder_id: str, message: Message) -> None:
        """Publish a message among the topics of a decoder. Call this in the event loop."""
        if self._client:
            immediate_publisher(self._client)(topic(decoder_id, message.kind), msgspec.json.encode(message))
