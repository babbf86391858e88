"""Tells from a client's first bytes why the embedded broker cannot serve it, and logs each such cause once."""

import logging
import re

#: MQTT's first packet, CONNECT, begins with this byte in every version.
CONNECT_BYTE = 0x10
#: This many bytes hold the protocol's name and version.
OPENING_BYTES = 16
#: The CONNACK packet that says "unacceptable protocol version".
WRONG_VERSION_REPLY = bytes([0x20, 2, 0, 1])

_TLS_HANDSHAKE_BYTE = 0x16
# The packet's length, of one to four bytes, comes before the protocol's name.
_MQTT_3_1 = re.compile(rb"\x10.{1,4}\x00\x06MQIsdp", re.DOTALL)
_MQTT_5 = re.compile(rb"\x10.{1,4}\x00\x04MQTT\x05", re.DOTALL)
# A client chooses its origin freely, so the number of different causes must be bounded.
_MOST_CAUSES = 20

logger = logging.getLogger(__name__)


def cause_of_refusal(opening: bytes, websocket_url: str | None) -> str | None:
    """Return why a client that began with these bytes cannot be served, or None if nothing is wrong so far."""
    if not opening:
        return None
    if opening.startswith(b"G"):
        remedy = f"Connect to {websocket_url}." if websocket_url else "This broker has no port for WebSockets."
        return f"It speaks WebSocket or HTTP to the port for plain MQTT. {remedy}"
    if opening[0] == _TLS_HANDSHAKE_BYTE:
        return "It speaks TLS, and this broker is not encrypted. Use mqtt:// or ws://."
    if opening[0] != CONNECT_BYTE:
        return "It does not speak MQTT."
    if _MQTT_3_1.match(opening):
        return "It speaks MQTT 3.1. Set it to MQTT 3.1.1, which is protocol version 4."
    if _MQTT_5.match(opening):
        return "This broker speaks MQTT 3.1.1, and not MQTT 5. Set the client to protocol version 4."
    return None


class RefusalLog:
    """Logs each cause once, because a client that is turned away usually tries again every second."""

    def __init__(self) -> None:
        self._logged: set[str] = set()

    def note(self, cause: str) -> None:
        """Log that a client was turned away for this cause, unless that has been said before."""
        if cause not in self._logged and len(self._logged) < _MOST_CAUSES:
            self._logged.add(cause)
            logger.warning("The embedded broker turned a client away. %s", cause)
