"""Connects to an MQTT broker, and keeps connecting."""

import asyncio
import hashlib
import logging
import os
import re
import socket
import ssl
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import SplitResult, unquote, urlsplit

import aiomqtt

from rolandic.errors import NetworkError, SettingsError
from rolandic.transport.mqtt.messages import MESSAGE_TYPES, Message, parse, topic
from rolandic.transport.ports import address
from rolandic.utils.files import read_text

DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}
ANSWER_TIMEOUT_S = 2.0

_SCHEMES = {"mqtt": "mqtt", "tcp": "mqtt", "mqtts": "mqtts", "ssl": "mqtts", "tls": "mqtts"}
_ADDRESS_REMEDY = "Write it as mqtts://host:8883 for an encrypted connection, or as mqtt://host:1883 for a plain one."
_KEEPALIVE_S = 5
_FIRST_PAUSE_S = 0.1
_LONGEST_PAUSE_S = 2.0
_MOST_INCOMING = 10_000
_LARGEST_PAYLOAD = 2**20
_REFUSED = (4, 5, 134, 135)  # bad credentials and not authorised, in MQTT 3.1.1 and in 5
_TOO_STRICT = re.compile(
    "CA cert does not include key usage extension|Missing (Authority|Subject) Key Identifier"
    "|Basic Constraints of CA cert not marked critical"
)

logger = logging.getLogger(__name__)
_client_logger = logging.getLogger("rolandic.aiomqtt")
_client_logger.setLevel(logging.CRITICAL)  # it repeats, less clearly, what is logged here


@dataclass(frozen=True)
class Broker:
    host: str = "127.0.0.1"
    port: int = DEFAULT_PORTS["mqtt"]
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{address(self.host, self.port)}"

    def client(self, will: aiomqtt.Will | None = None, client_id: str | None = None) -> aiomqtt.Client:
        client = aiomqtt.Client(
            self.host,
            self.port,
            username=self.username,
            password=self.password,
            identifier=client_id or new_client_id(),
            tls_context=self.tls,
            will=will,
            keepalive=_KEEPALIVE_S,
            timeout=ANSWER_TIMEOUT_S,
            logger=_client_logger,
            max_queued_incoming_messages=_MOST_INCOMING,
            # With Nagle's algorithm, a mix of QoS 0 and 1 queues up for seconds.
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        loop = asyncio.get_running_loop()

        def on_register_write(paho: Any, _: object, sock: Any) -> None:
            loop.call_soon_threadsafe(_watch, paho, sock)

        client._client.on_socket_register_write = on_register_write
        return client


def _watch(paho: Any, sock: Any) -> None:
    """aiomqtt would watch a socket that has closed since, and fail; or one with all written, and spin for ever."""
    if paho.socket() is sock and paho.want_write():
        asyncio.get_running_loop().add_writer(sock.fileno(), paho.loop_write)


def new_client_id() -> str:
    return f"rolandic{os.urandom(6).hex()}"


def client_id_for(name: str) -> str:
    """Always the same, so that a new connection ends a dead one, whose will could otherwise come after it."""
    return f"rolandic{hashlib.sha256(name.encode()).hexdigest()[:15]}"  # brokers must take 23 letters and digits


def parse_broker(
    url: str,
    username: str | None = None,
    password_file: Path | None = None,
    ca_file: Path | None = None,
    cert_file: Path | None = None,
    key_file: Path | None = None,
) -> Broker:
    """Read a broker's address, credentials and certificates. The URL may hold a password, so no message repeats it."""
    parts = _split_address(url)
    if parts.scheme == "mqtt" and (ca_file or cert_file or key_file):
        raise SettingsError("Certificates were given, but the broker's address is not encrypted.", "Use mqtts://.")
    password = read_text(password_file).rstrip("\r\n") if password_file else os.environ.get("ROLANDIC_PASSWORD")
    password = password or (unquote(parts.password) if parts.password else None)
    username = username or (unquote(parts.username) if parts.username else None)
    if password and not username:
        raise SettingsError("There is a password for the broker, but no user.", "Give one with --username.")
    tls = _tls_context(ca_file, cert_file, key_file) if parts.scheme == "mqtts" else None
    return Broker(str(parts.hostname), parts.port or DEFAULT_PORTS[parts.scheme], username, password, tls)


def _split_address(url: str) -> SplitResult:
    """Check a broker's address and split it. The result has a host, and its scheme is ``mqtt`` or ``mqtts``."""
    invalid = SettingsError("The broker's address is not valid.", _ADDRESS_REMEDY)
    has_scheme = "://" in url
    try:
        parts = urlsplit(url if has_scheme else f"mqtt://{url}")
        port = parts.port
        (parts.hostname or "").encode("idna")
    except ValueError:
        raise invalid from None
    if not parts.hostname:
        raise invalid
    if parts.scheme not in _SCHEMES:
        raise SettingsError(
            f"The broker's address begins with {parts.scheme}://, which is not supported. "
            "Rolandic speaks MQTT over TCP or TLS, and not over WebSockets or anything else.",
            _ADDRESS_REMEDY,
        )
    if parts.path.strip("/") or parts.query or parts.fragment:
        raise invalid
    # With its slashes forgotten, mqtts:user:password@host would log in as the user "mqtts", in plain text.
    if not has_scheme and parts.password and _SCHEMES.get(str(parts.username).lower()) == "mqtts":
        raise invalid
    if not has_scheme and port == DEFAULT_PORTS["mqtts"]:
        logger.warning(
            "With no scheme, the connection is not encrypted. A broker on port %d usually needs mqtts://.", port
        )
    return parts._replace(scheme=_SCHEMES[parts.scheme])


def _tls_context(ca_file: Path | None, cert_file: Path | None, key_file: Path | None) -> ssl.SSLContext:
    if key_file and not cert_file:
        raise SettingsError("--key-file was given without its certificate.", "Add --cert-file.")
    try:
        context = ssl.create_default_context(cafile=ca_file)
        if cert_file:
            context.load_cert_chain(cert_file, key_file, password="")
    except OSError as error:
        raise SettingsError(
            f"The certificates cannot be loaded: {error.strerror or error}.",
            "Give PEM files, the key unencrypted, with --ca-file, --cert-file and --key-file.",
        ) from error
    return context


async def stay_connected(
    broker: Broker,
    session: Callable[[aiomqtt.Client], Awaitable[bool]],
    new_client: Callable[[], aiomqtt.Client] | None = None,
    on_loss: Callable[[str], None] = lambda problem: None,
) -> None:
    """Run ``session`` on each new connection until it returns True. aiomqtt does not reconnect by itself.

    A broker that is away is waited for. One that refuses us at the first try is an error.
    """
    pause_s = _FIRST_PAUSE_S
    has_connected = False
    last_problem = None
    while True:
        client = (new_client or broker.client)()
        try:
            async with client:
                if last_problem:
                    logger.info("Connected to the broker at %s.", broker)
                pause_s = _FIRST_PAUSE_S
                has_connected = True
                last_problem = None
                if await session(client):
                    return
        except aiomqtt.MqttError as error:
            _abandon(client)
            refusal = _refusal(broker, error)
            if refusal and not has_connected:
                raise refusal from None
            # Under TLS 1.3, a missing client certificate shows only as silence.
            hint = " It may need a client certificate." if broker.tls and not has_connected else ""
            problem = str(refusal or f"The broker at {broker} does not answer.{hint} Trying again.")
            if problem != last_problem:
                logger.warning("%s (%s)", problem, error)
            last_problem = problem
            on_loss(problem)
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)


def immediate_publisher(client: aiomqtt.Client) -> Callable[[str, bytes], None]:
    """Writes QoS 0 messages to the socket within the call.

    aiomqtt's own `publish` takes three more turns of the event loop, a fifth of the whole latency.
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
        if sock := paho.socket():
            _watch(paho, sock)

    return publish


def _abandon(client: aiomqtt.Client) -> None:
    """aiomqtt leaves its socket and a task behind when a frozen broker times out."""
    client._client._sock_close()
    for future in (client._connected, client._disconnected):
        if future.done() and not future.cancelled():
            future.exception()


def _refusal(broker: Broker, error: aiomqtt.MqttError) -> NetworkError | None:
    code = getattr(error, "rc", None)
    if type(error).__name__ == "MqttConnectError" and getattr(code, "value", code) in _REFUSED:
        return NetworkError(
            f"The broker at {broker} refused the user name or password.",
            "Check --username, and ROLANDIC_PASSWORD or --password-file.",
        )
    reasons = f"{error} {error.__cause__}"
    if flaw := _TOO_STRICT.search(reasons):
        return NetworkError(
            f"The certificate of the broker at {broker} is refused by the strict checks that Python makes from 3.13 on "
            f"({flaw[0]}). An authority made by Mosquitto's own recipe fails them.",
            'Make the authority again with `openssl req -addext "keyUsage=critical,keyCertSign,cRLSign"`, and give '
            "the broker's certificate a subjectAltName and an authorityKeyIdentifier.",
        )
    if "CERTIFICATE_VERIFY_FAILED" in reasons:
        return NetworkError(
            f"The certificate of the broker at {broker} cannot be verified: {error}.",
            "Give its authority's certificate with --ca-file, and use the host name that is in the certificate.",
        )
    if "ALERT" in reasons or "WRONG_VERSION_NUMBER" in reasons:
        return NetworkError(
            f"The broker at {broker} refused the encrypted connection.",
            "Check the port, and give a client certificate with --cert-file and --key-file if it needs one.",
        )
    return None


async def subscribe(
    broker: Broker,
    on_message: Callable[[str, Message], None],
    on_link: Callable[[str | None], None] = lambda problem: None,
    decoder_id: str = "+",
    kinds: Iterable[str] = tuple(MESSAGE_TYPES),
    with_retained: bool = True,
) -> None:
    """Hand over each valid message for ever. ``on_link`` gets the problem, or None once subscribed."""

    async def session(client: aiomqtt.Client) -> bool:
        await client.subscribe([(topic(decoder_id, kind), 1) for kind in kinds])
        on_link(None)
        async for message in client.messages:
            payload = message.payload
            if (
                isinstance(payload, bytes)
                and len(payload) <= _LARGEST_PAYLOAD
                and (with_retained or not message.retain)
                and (parsed := parse(message.topic.value, payload))
            ):
                on_message(*parsed)
        return False

    await stay_connected(broker, session, on_loss=on_link)
