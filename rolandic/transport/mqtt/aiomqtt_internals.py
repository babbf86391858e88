"""Holds everything that depends on the private parts of aiomqtt, and of the paho client inside it.

Nothing else in the package may touch them. `tests/transport/test_aiomqtt_internals.py` checks each one, so after an
upgrade of either library it tells which function here needs attention.
"""

import asyncio
import socket
from collections.abc import Callable
from typing import Any

import aiomqtt


def guard_writes(client: aiomqtt.Client) -> None:
    """Replace the way in which a new client waits for its socket to become writable. Call it in the event loop.

    aiomqtt starts to watch the socket one turn of the loop after paho has asked for it. If the socket has closed by
    then, aiomqtt fails with a traceback. If everything has been written by then, the loop spins for ever.
    """
    loop = asyncio.get_running_loop()

    def on_register_write(paho: Any, _: object, sock: Any) -> None:
        # While it connects, paho calls this from another thread.
        loop.call_soon_threadsafe(_write_when_ready, paho, sock)

    client._client.on_socket_register_write = on_register_write


def immediate_publisher(client: aiomqtt.Client) -> Callable[[str, bytes], None]:
    """Return a function that publishes a payload on a topic at QoS 0, writing it to the socket before it returns.

    aiomqtt's own `publish` takes three more turns of the event loop, which is a fifth of the service's whole latency.
    """
    paho = client._client
    on_register_write = paho.on_socket_register_write

    def publish(topic_name: str, payload: bytes) -> None:
        # Without these callbacks paho writes at once, and builds no receipt, which costs more than the writing.
        on_publish = paho.on_publish
        paho.on_publish = None
        paho.on_socket_register_write = None
        try:
            paho.publish(topic_name, payload)
        finally:
            paho.on_publish = on_publish
            paho.on_socket_register_write = on_register_write
        # If the socket's buffer was full, the event loop writes the rest.
        if sock := paho.socket():
            _write_when_ready(paho, sock)

    return publish


def disable_nagle_on_websocket(client: aiomqtt.Client) -> None:
    """Set TCP_NODELAY if the client is connected by WebSocket, where aiomqtt ignores its ``socket_options``."""
    # paho wraps the socket of a WebSocket, and hands out any other as it is.
    if underlying := getattr(client._client.socket(), "_socket", None):
        underlying.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def abandon(client: aiomqtt.Client) -> None:
    """Clean up a client whose connection has failed, or is no longer wanted.

    When a frozen broker times out, aiomqtt leaves its socket open and a task running. Closing the socket ends both.
    """
    client._client._sock_close()
    for future in (client._connected, client._disconnected):
        if future.done() and not future.cancelled():
            future.exception()  # Otherwise asyncio logs that the exception was never retrieved.


def refusal_code(error: aiomqtt.MqttError) -> int | None:
    """Return the code with which the broker refused the connection, or None if the error is of another kind."""
    # aiomqtt does not export this class.
    if type(error).__name__ != "MqttConnectError":
        return None
    reason = getattr(error, "rc", None)  # a plain number, or paho's ReasonCode
    code: int | None = getattr(reason, "value", reason)
    return code


def _write_when_ready(paho: Any, sock: Any) -> None:
    """Have the event loop write paho's pending data, if there is any and the socket is still open."""
    if paho.socket() is sock and paho.want_write():
        asyncio.get_running_loop().add_writer(sock.fileno(), paho.loop_write)
