"""The embedded broker's port for WebSockets, its words for clients that it cannot serve, and our client on ws://."""

import asyncio
import re
import socket
from contextlib import asynccontextmanager

import aiomqtt
import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import InvalidStatus

from rolandic import RolandicError
from rolandic.transport.mqtt import embedded_broker as embedded
from rolandic.transport.mqtt.client import parse_broker, stay_connected
from rolandic.transport.mqtt.embedded_broker import WebAccess, embedded_broker
from rolandic.transport.origins import is_allowed, parse_origin
from tests.support.live import serving
from tests.support.processes import Mosquitto, Subscriber, free_port

CONNECT_3_1_1 = b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00"
CONNECT_3_1 = b"\x10\x0f\x00\x06MQIsdp\x03\x02\x00\x00\x00\x01a"
ACCEPTED = bytes([0x20, 2, 0, 0])


@asynccontextmanager
async def broker_with_pages(*origins):
    """Run an embedded broker, and yield it with its port for WebSockets."""
    port = free_port()
    async with embedded_broker("127.0.0.1", 0, WebAccess(port, origins)) as broker:
        yield broker, port


@pytest.mark.parametrize(
    ("origin", "is_let_in"),
    [
        ("http://localhost:5173", True),
        ("https://127.0.0.1", True),
        ("http://[::1]:8000", True),
        ("https://game.test", True),
        ("http://game.test", False),
        ("https://game.test:8443", False),
        ("http://localhost.game.test", False),
        ("http://127.0.0.1.game.test", False),
        ("null", False),
        ("file://", False),
        ("http://[", False),
    ],
)
def test_only_local_pages_and_named_sites_are_allowed(origin, is_let_in):
    assert is_allowed(origin, [parse_origin("HTTPS://Game.test:443/")]) == is_let_in


@pytest.mark.parametrize(
    "text", ["null", "*", "https://*.game.test", "game.test", "https://game.test/play", "http://["]
)
def test_what_is_no_single_origin_cannot_be_allowed(text):
    with pytest.raises(RolandicError, match="--allow-origin"):
        parse_origin(text)


def test_the_listener_checks_the_origin_and_names_the_remedy_once(caplog):
    async def visit():
        async with broker_with_pages() as (_, port):
            url = f"ws://127.0.0.1:{port}/any"
            for origin in ("https://game.test", "https://game.test", "null"):
                with pytest.raises(InvalidStatus, match="403"):
                    await connect(url, origin=origin, subprotocols=["mqtt"], proxy=None)
            async with connect(url, origin="http://localhost:8000", subprotocols=["mqtt"], proxy=None) as page:
                # A packet may be split among frames.
                await page.send(CONNECT_3_1_1[:5])
                await page.send(CONNECT_3_1_1[5:])
                return await page.recv()

    assert asyncio.run(visit()) == ACCEPTED
    assert caplog.text.count("add --allow-origin https://game.test") == 1
    assert "a page with no origin" in caplog.text


@pytest.mark.parametrize(
    ("opening", "to_websocket_port", "cause"),
    [
        (CONNECT_3_1, False, "It speaks MQTT 3.1. Set it to MQTT 3.1.1"),
        (b"GET /mqtt HTTP/1.1\r\nUpgrade: websocket\r\n\r\n", False, r"WebSocket or HTTP .* Connect to ws://127"),
        (b"\x16\x03\x01\x02\x00", False, "It speaks TLS"),
        (b"POST / HTTP/1.1\r\n\r\n" + CONNECT_3_1_1, False, "It does not speak MQTT"),
        (CONNECT_3_1_1, True, "plain MQTT to the port for WebSockets. Connect to mqtt://127"),
    ],
)
def test_a_client_of_another_protocol_is_told_apart_and_dropped(caplog, opening, to_websocket_port, cause):
    async def knock():
        async with broker_with_pages() as (broker, port):
            reader, writer = await asyncio.open_connection("127.0.0.1", port if to_websocket_port else broker.port)
            writer.write(opening)
            (reply,) = await asyncio.gather(reader.read(), return_exceptions=True)
            writer.close()
            return reply

    assert asyncio.run(knock()) != ACCEPTED
    assert re.search(cause, caplog.text)
    assert "MQTT 5" not in caplog.text


def test_our_client_exchanges_messages_by_websocket_without_nagle():
    received = []

    async def exchange():
        async with broker_with_pages() as (broker, port), aiomqtt.Client("127.0.0.1", broker.port) as plain:

            async def session(client):
                assert client._client.socket()._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
                await client.subscribe("down")
                await plain.subscribe("up")
                await client.publish("up", b"u" * 100_000, qos=1)
                await plain.publish("down", b"d" * 100_000, qos=1)
                received.extend([(await anext(each.messages)).payload for each in (plain, client)])
                return True

            await stay_connected(parse_broker(f"ws://127.0.0.1:{port}"), session)

    asyncio.run(exchange())
    assert received == [b"u" * 100_000, b"d" * 100_000]


def test_a_taken_port_stops_the_broker_only_if_it_was_asked_for(monkeypatch, caplog):
    async def start(port):
        async with embedded_broker("127.0.0.1", 0, WebAccess(port, ())):
            pass

    with socket.create_server(("127.0.0.1", 0)) as other:
        taken = other.getsockname()[1]
        monkeypatch.setattr(embedded, "_WEBSOCKET_PORT", taken)
        asyncio.run(start(None))
        assert "Web pages cannot reach this broker" in caplog.text
        with pytest.raises(RolandicError, match="--websocket-port"):
            asyncio.run(start(taken))


def test_an_address_keeps_its_path_and_shows_no_secret():
    broker = parse_broker("wss://lab:hunter2@broker.test/a b?token=sesame")
    assert (broker.port, broker.websocket_path, broker.tls is not None) == (443, "/a%20b?token=sesame", True)
    assert str(broker) == "wss://broker.test:443"
    assert "sesame" not in repr(broker)


@pytest.mark.slow
@pytest.mark.needs("mosquitto")
def test_a_service_publishes_on_mosquitto_by_wss(model_file, tmp_path):
    import trustme

    authority = trustme.CA()
    port = free_port()
    ca = tmp_path / "ca.pem"
    server = tmp_path / "server.pem"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(server)
    listener = (
        f"listener {port} 127.0.0.1\nprotocol websockets\nsocket_domain ipv4\ncertfile {server}\nkeyfile {server}"
    )
    flags = ["--stream", "none", "--broker", f"wss://127.0.0.1:{port}"]
    with Mosquitto(f"allow_anonymous true\n{listener}") as broker, Subscriber(broker.port) as subscriber:
        with serving(model_file, *flags) as service:
            service.wait_for("cannot be verified")
        with serving(model_file, *flags, "--ca-file", ca):
            assert subscriber.wait("status", count=2)
