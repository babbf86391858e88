"""Reads an MQTT broker's address, connects to it, and reconnects whenever the connection is lost."""

import asyncio
import hashlib
import logging
import os
import re
import socket
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from pathlib import Path
from string import punctuation
from urllib.parse import SplitResult, quote, unquote, urlsplit

import aiomqtt

from rolandic.errors import NetworkError, SettingsError
from rolandic.transport.mqtt.aiomqtt_internals import abandon, disable_nagle_on_websocket, guard_writes, refusal_code
from rolandic.transport.mqtt.messages import MESSAGE_TYPES, Message, parse, topic
from rolandic.transport.ports import address
from rolandic.utils.files import read_text

DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
#: How long the broker has to answer a request before the connection counts as lost.
ANSWER_TIMEOUT_S = 2.0

# Every scheme that an address may have, with the one that it stands for.
_SCHEMES = {"mqtt": "mqtt", "tcp": "mqtt", "mqtts": "mqtts", "ssl": "mqtts", "tls": "mqtts", "ws": "ws", "wss": "wss"}
_ENCRYPTED_SCHEMES = ("mqtts", "wss")
_WEBSOCKET_SCHEMES = ("ws", "wss")
# Most brokers that care about the path expect this one.
_USUAL_WEBSOCKET_PATH = "/mqtt"
_ADDRESS_REMEDY = (
    "Write it as mqtts://host:8883 for an encrypted connection, or as mqtt://host:1883 for a plain one. "
    "For WebSockets, write wss:// or ws://."
)
_KEEPALIVE_S = 5
# The pause between attempts to connect doubles from the first to the longest.
_FIRST_PAUSE_S = 0.1
_LONGEST_PAUSE_S = 2.0
# These two bound the memory and time that another publisher on the broker can cost a subscriber.
_MOST_QUEUED_MESSAGES = 10_000
_LARGEST_PAYLOAD_BYTES = 2**20
# "Bad user name or password" and "not authorised", in MQTT 3.1.1 and in MQTT 5.
_LOGIN_REFUSED_CODES = (4, 5, 134, 135)
# What OpenSSL says of certificates that pass its ordinary checks but fail the strict ones.
_STRICT_CHECK_FAILURE = re.compile(
    "CA cert does not include key usage extension|Missing (Authority|Subject) Key Identifier"
    "|Basic Constraints of CA cert not marked critical"
)

logger = logging.getLogger(__name__)
_client_logger = logging.getLogger("rolandic.aiomqtt")
_client_logger.setLevel(logging.CRITICAL)  # aiomqtt would repeat, less clearly, what is logged here.


@dataclass(frozen=True)
class Broker:
    """The address of a broker, with the credentials and TLS settings for it. As text it is a URL with no secrets."""

    host: str = "127.0.0.1"
    port: int = DEFAULT_PORTS["mqtt"]
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    #: The path on the server, if the broker is reached by WebSocket. Its query may hold a secret.
    websocket_path: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        scheme = "ws" if self.websocket_path else "mqtt"
        if self.tls:
            scheme += "s"
        return f"{scheme}://{address(self.host, self.port)}"

    def client(self, will: aiomqtt.Will | None = None, client_id: str | None = None) -> aiomqtt.Client:
        """Make a client for this broker, which connects when it is entered. Call this in the event loop."""
        client = aiomqtt.Client(
            self.host,
            self.port,
            username=self.username,
            password=self.password,
            identifier=client_id or new_client_id(),
            tls_context=self.tls,
            transport="websockets" if self.websocket_path else "tcp",
            websocket_path=self.websocket_path,
            websocket_headers=_without_origin,
            will=will,
            keepalive=_KEEPALIVE_S,
            timeout=ANSWER_TIMEOUT_S,
            logger=_client_logger,
            max_queued_incoming_messages=_MOST_QUEUED_MESSAGES,
            # With Nagle's algorithm, a mix of QoS 0 and 1 queues up for seconds.
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        guard_writes(client)
        return client


def _without_origin(headers: dict[str, str]) -> dict[str, str]:
    """Drop the origin that paho makes up for a WebSocket, by which a broker would take this client for a web page."""
    return {name: value for name, value in headers.items() if name != "Origin"}


def new_client_id() -> str:
    """Return a random MQTT client id."""
    return f"rolandic{os.urandom(6).hex()}"


def client_id_for(name: str) -> str:
    """Return the MQTT client id of the decoder with this name, which is the same every time.

    The broker then ends a dead connection as soon as a new one arrives. Otherwise the dead connection's last will
    could be published after the new connection's status.
    """
    digest = hashlib.sha256(name.encode()).hexdigest()
    return f"rolandic{digest[:15]}"  # MQTT obliges a broker to accept ids of up to 23 letters and digits.


def parse_broker(
    url: str,
    username: str | None = None,
    password_file: Path | None = None,
    ca_file: Path | None = None,
    cert_file: Path | None = None,
    key_file: Path | None = None,
) -> Broker:
    """Read a broker's address, credentials and certificates.

    The password comes from ``password_file``, or without one from ``ROLANDIC_PASSWORD``, and failing that from the URL.
    Since the URL may hold a password, no error message repeats it.
    """
    parts = _split_address(url)
    is_encrypted = parts.scheme in _ENCRYPTED_SCHEMES
    if not is_encrypted and (ca_file or cert_file or key_file):
        raise SettingsError(
            "Certificates were given, but the broker's address is not encrypted.", f"Use {parts.scheme}s://."
        )
    password = read_text(password_file).rstrip("\r\n") if password_file else os.environ.get("ROLANDIC_PASSWORD")
    if not password:
        password = unquote(parts.password) if parts.password else None
    if not username:
        username = unquote(parts.username) if parts.username else None
    if password and not username:
        raise SettingsError("There is a password for the broker, but no user.", "Give one with --username.")
    tls = _tls_context(ca_file, cert_file, key_file) if is_encrypted else None
    port = parts.port or DEFAULT_PORTS[parts.scheme]
    return Broker(str(parts.hostname), port, username, password, tls, _websocket_path(parts))


def _websocket_path(parts: SplitResult) -> str | None:
    """Return the path and query to request, or None if the address is not that of a WebSocket."""
    if parts.scheme not in _WEBSOCKET_SCHEMES:
        return None
    path = quote(parts.path or _USUAL_WEBSOCKET_PATH, safe=punctuation)
    return f"{path}?{quote(parts.query, safe=punctuation)}" if parts.query else path


def _split_address(url: str) -> SplitResult:
    """Check a broker's address and split it. The result has a host, and its scheme is in `DEFAULT_PORTS`."""
    invalid = SettingsError("The broker's address is not valid.", _ADDRESS_REMEDY)
    has_scheme = "://" in url
    try:
        parts = urlsplit(url if has_scheme else f"mqtt://{url}")
        # These two lines raise for a port or a host name that no socket would accept.
        port = parts.port
        (parts.hostname or "").encode("idna")
    except ValueError:
        raise invalid from None
    if not parts.hostname:
        raise invalid
    if parts.scheme not in _SCHEMES:
        raise SettingsError(
            f"The broker's address begins with {parts.scheme}://, which is not supported.",
            _ADDRESS_REMEDY,
        )
    has_path = parts.path.strip("/") or parts.query
    if parts.fragment or (has_path and parts.scheme not in _WEBSOCKET_SCHEMES):
        raise invalid
    # With its slashes forgotten, mqtts:user:password@host would log in as the user "mqtts", in plain text.
    if not has_scheme and parts.password and _SCHEMES.get(str(parts.username).lower()) in _ENCRYPTED_SCHEMES:
        raise invalid
    if not has_scheme and port == DEFAULT_PORTS["mqtts"]:
        logger.warning(
            "With no scheme, the connection is not encrypted. A broker on port %d usually needs mqtts://.", port
        )
    return parts._replace(scheme=_SCHEMES[parts.scheme])


def _tls_context(ca_file: Path | None, cert_file: Path | None, key_file: Path | None) -> ssl.SSLContext:
    """Load the authority's certificate, or else the system's, and the client's certificate if it has one."""
    if key_file and not cert_file:
        raise SettingsError("--key-file was given without its certificate.", "Add --cert-file.")
    try:
        context = ssl.create_default_context(cafile=ca_file)
        if cert_file:
            # The empty password keeps OpenSSL from prompting for that of an encrypted key.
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
    is_optional: bool = False,
) -> None:
    """Run ``session`` on one connection after another until it returns True. aiomqtt does not reconnect by itself.

    A broker that does not answer is tried for ever, and ``on_loss`` is told of each failure. A refused login or
    certificate raises `NetworkError` if no connection has succeeded yet, and is otherwise retried too.
    ``new_client`` makes the client for each attempt, so that each can have its own last will. The absence of a
    broker that ``is_optional`` is not logged.
    """
    make_client = new_client or broker.client
    pause_s = _FIRST_PAUSE_S
    has_connected = False
    last_problem = None
    while True:
        client = make_client()
        try:
            async with _connection(client):
                if last_problem and not is_optional:
                    logger.info("Connected to the broker at %s.", broker)
                pause_s = _FIRST_PAUSE_S
                has_connected = True
                last_problem = None
                if await session(client):
                    return
        except aiomqtt.MqttError as error:
            abandon(client)
            refusal = _refusal(broker, error)
            if refusal and not has_connected:
                raise refusal from None
            # Under TLS 1.3, a missing client certificate shows only as silence.
            hint = " It may need a client certificate." if broker.tls and not has_connected else ""
            problem = str(refusal or f"The broker at {broker} does not answer.{hint} Trying again.")
            if problem != last_problem and not is_optional:
                logger.warning("%s (%s)", problem, error)
            last_problem = problem
            on_loss(problem)
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)


@asynccontextmanager
async def _connection(client: aiomqtt.Client) -> AsyncIterator[None]:
    """Connect as ``async with client`` does, but leave no connection behind if cancelled on the way.

    aiomqtt opens its socket on a thread, which cannot be cancelled. So the attempt runs to its end in a task of its
    own, and the client is closed then.
    """

    def close(attempt: asyncio.Task[aiomqtt.Client]) -> None:
        if not attempt.cancelled():  # Only the end of the event loop cancels it.
            attempt.exception()  # Otherwise asyncio logs that the exception was never retrieved.
            abandon(client)

    connecting = asyncio.create_task(client.__aenter__())
    try:
        await asyncio.wait([connecting])
    except asyncio.CancelledError:
        connecting.add_done_callback(close)
        raise
    connecting.result()
    try:
        disable_nagle_on_websocket(client)
        yield
    finally:
        await client.__aexit__(None, None, None)


def _refusal(broker: Broker, error: aiomqtt.MqttError) -> NetworkError | None:
    """Explain a refused login or a failed TLS handshake. Return None for any other error."""
    if refusal_code(error) in _LOGIN_REFUSED_CODES:
        return NetworkError(
            f"The broker at {broker} refused the user name or password.",
            "Check --username, and ROLANDIC_PASSWORD or --password-file.",
        )
    reasons = f"{error} {error.__cause__}"
    if flaw := _STRICT_CHECK_FAILURE.search(reasons):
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
    on_client: Callable[[aiomqtt.Client], None] = lambda client: None,
    is_optional: bool = False,
) -> None:
    """Call ``on_message`` with the decoder's id and the message for each valid message, until cancelled.

    ``on_link`` gets None each time the subscription is in place, and a description of the problem each time the
    connection fails. The default ``decoder_id`` is MQTT's wildcard, which matches every decoder. ``on_client`` gets
    each new connection, for publishing. ``is_optional`` is as for `stay_connected`.
    """

    async def session(client: aiomqtt.Client) -> bool:
        await client.subscribe([(topic(decoder_id, kind), 1) for kind in kinds])
        on_client(client)
        on_link(None)
        async for message in client.messages:
            payload = message.payload
            if not isinstance(payload, bytes) or len(payload) > _LARGEST_PAYLOAD_BYTES:
                continue
            if message.retain and not with_retained:
                continue
            if parsed := parse(message.topic.value, payload):
                on_message(*parsed)
        return False

    await stay_connected(broker, session, on_loss=on_link, is_optional=is_optional)
