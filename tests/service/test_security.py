"""Passwords, certificates and broker addresses, and untrusted names and payloads."""

import asyncio
import socket
import ssl
import subprocess
from contextlib import nullcontext

import pytest

from rolandic import RolandicError
from rolandic.transport.mqtt.client import parse_broker, stay_connected
from rolandic.transport.mqtt.messages import parse
from tests.support.live import Device, serving, unique
from tests.support.processes import ROLANDIC, Child, Mosquitto, Subscriber, free_port

PASSWORD = "correct horse"
TLS_HANDSHAKE = b"\x16\x03"


def outcome(model_file, *flags, **options):
    """Return the exit code and the log of a service that ends by itself."""
    with serving(model_file, "--stream", "none", *flags, **options) as service:
        return service.process.wait(60), service.output


@pytest.mark.needs("mosquitto", "mosquitto_passwd")
def test_passwords(model_file, tmp_path):
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "users", "lab", PASSWORD], check=True)
    (tmp_path / "secret").write_text(f"{PASSWORD}\n")
    with (
        Mosquitto(f"password_file {tmp_path / 'users'}") as broker,
        Subscriber(broker.port, prepare=lambda client: client.username_pw_set("lab", PASSWORD)) as subscriber,
    ):
        flags = ["--broker", broker.url, "--username", "lab"]
        code, output = outcome(model_file, *flags, env={"ROLANDIC_PASSWORD": "wrong horse"})
        assert code == 2 and "refused the user name or password" in output and "horse" not in output
        with serving(model_file, "--stream", "none", *flags, "--password-file", tmp_path / "secret") as service:
            assert subscriber.wait("status") and "horse" not in service.output


@pytest.mark.needs("mosquitto")
@pytest.mark.slow
def test_certificates_are_verified_both_ways(model_file, tmp_path):
    import trustme

    authority = trustme.CA()
    port = free_port()
    ca, server, client = (tmp_path / f"{name}.pem" for name in ("ca", "server", "client"))
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(server)
    authority.issue_cert("client.test").private_key_and_cert_chain_pem.write_to_path(client)
    secure = f"listener {port} 127.0.0.1\ncafile {ca}\ncertfile {server}\nkeyfile {server}\nrequire_certificate true"
    with Mosquitto(f"allow_anonymous true\n{secure}") as broker, Subscriber(broker.port) as subscriber:
        url = ["--broker", f"mqtts://127.0.0.1:{port}"]
        code, output = outcome(model_file, *url, "--cert-file", client)
        assert code == 2 and "cannot be verified" in output
        with serving(model_file, "--stream", "anonymous", *url, "--ca-file", ca) as service:
            service.wait_for("client certificate")
        with serving(model_file, "--stream", "known", *url, "--ca-file", ca, "--cert-file", client):
            assert {status["stream"] for status in subscriber.wait("status", count=2)} <= {"known", None}


@pytest.mark.needs("mosquitto", "openssl")
@pytest.mark.parametrize("is_mended", [False, True])
def test_an_authority_that_is_too_plain_for_python_3_13_is_named(tmp_path, is_mended):
    (tmp_path / "server.ext").write_text("subjectAltName=IP:127.0.0.1\nauthorityKeyIdentifier=keyid")
    new_key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    key_usage = "-addext keyUsage=critical,keyCertSign,cRLSign" if is_mended else ""
    for command in (
        f"req -new -x509 -extensions v3_ca {new_key} -keyout ca.key -out ca.crt -subj /CN=lab {key_usage}",
        f"req -new {new_key} -keyout server.key -out server.csr -subj /CN=127.0.0.1",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt -extfile server.ext",
    ):
        subprocess.run(["openssl", *command.split()], cwd=tmp_path, check=True, capture_output=True)
    port = free_port()
    broker = parse_broker(f"mqtts://127.0.0.1:{port}", ca_file=tmp_path / "ca.crt")
    broker.tls.verify_flags |= ssl.VERIFY_X509_STRICT  # the default from Python 3.13 on
    secure = f"listener {port} 127.0.0.1\ncertfile {tmp_path}/server.crt\nkeyfile {tmp_path}/server.key"
    refusal = nullcontext() if is_mended else pytest.raises(RolandicError, match=r"from 3\.13 on.*keyUsage")
    with Mosquitto(f"allow_anonymous true\n{secure}"), refusal:
        asyncio.run(asyncio.wait_for(stay_connected(broker, lambda client: asyncio.sleep(0, True)), 60))


@pytest.fixture
def listener():
    """A socket in the broker's place, which shows what a client puts on the wire."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        yield server


def first_bytes(listener):
    """Accept a connection, and return the first bytes that the client sends."""
    connection, _ = listener.accept()
    with connection:
        connection.settimeout(60)
        return connection.recv(4096)


def command_for(url, route, model_file, folder):
    """Return the arguments and environment of a command that logs in with the password.

    ``route`` says how the command learns the broker's address.
    """
    environment = {"ROLANDIC_USERNAME": "lab", "ROLANDIC_PASSWORD": PASSWORD}
    if route == "variable":
        return ["listen"], environment | {"ROLANDIC_BROKER": url}
    if route == "config":
        config = folder / "lab.toml"
        config.write_text(f"broker = '{url}'\n[[decoder]]\nmodel = '{model_file}'\nstream = 'none'\n")
        return ["serve", "--config", config], environment
    page = ["--port", "0", "--no-browser"]
    arguments = {
        "listen": [],
        "serve": [model_file, "--stream", "none"],
        "forward": ["--osc", f"127.0.0.1:{free_port()}"],
        "dashboard": page,
        "calibrate": ["-o", folder / "me.rolandic", "--stream", "none", *page],
        "practice": [model_file, "-o", folder / "me.rolandic", "--stream", "none", *page],
    }
    return [route, *arguments[route], "--broker", url], environment


def client_of(url, route, model_file, folder):
    """Start that command as a process."""
    arguments, environment = command_for(url, route, model_file, folder)
    return Child(*ROLANDIC, *arguments, env=environment, cwd=folder)


@pytest.mark.parametrize(
    ("scheme", "route"),
    [
        ("ssl", "listen"),
        ("tls", "serve"),
        ("SSL", "variable"),
        ("Tls", "config"),
        ("ssl", "dashboard"),
        pytest.param("tls", "forward", marks=pytest.mark.needs("pythonosc")),
    ],
)
@pytest.mark.slow
def test_ssl_and_tls_never_send_the_password_in_plain_text(listener, model_file, tmp_path, scheme, route):
    with client_of(f"{scheme}://127.0.0.1:{listener.getsockname()[1]}", route, model_file, tmp_path):
        sent = first_bytes(listener)
    assert PASSWORD.encode() not in sent
    assert sent.startswith(TLS_HANDSHAKE)


@pytest.mark.slow
def test_tcp_is_plain_mqtt(listener, model_file, tmp_path):
    """This also shows that the listener does see a password that is sent in plain text."""
    with client_of(f"tcp://127.0.0.1:{listener.getsockname()[1]}", "listen", model_file, tmp_path):
        assert PASSWORD.encode() in first_bytes(listener)


@pytest.mark.parametrize(
    "route",
    [
        *("listen", "variable", "serve", "config", "dashboard", "calibrate", "practice"),
        pytest.param("forward", marks=pytest.mark.needs("pythonosc")),
    ],
)
def test_every_command_refuses_an_unsupported_scheme_before_it_connects(
    cli, listener, model_file, tmp_path, monkeypatch, route
):
    url = f"quic://lab:hunter2@127.0.0.1:{listener.getsockname()[1]}"
    arguments, environment = command_for(url, route, model_file, tmp_path)
    monkeypatch.chdir(tmp_path)
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    refusal = cli(*arguments, code=2)
    output = refusal.out + refusal.err
    assert "quic://, which is not supported" in output
    assert "mqtts://host:8883" in output
    assert "hunter2" not in output and PASSWORD not in output
    listener.setblocking(False)
    with pytest.raises(BlockingIOError):
        listener.accept()


@pytest.mark.parametrize(
    ("url", "meaning"),
    [
        ("ssl://127.0.0.1", "mqtts://127.0.0.1:8883"),
        ("TLS://127.0.0.1", "mqtts://127.0.0.1:8883"),
        ("MQTTS://127.0.0.1:1883", "mqtts://127.0.0.1:1883"),
        ("ssl://[::1]:1", "mqtts://[::1]:1"),
        ("Tcp://127.0.0.1", "mqtt://127.0.0.1:1883"),
        ("lab:hunter2@127.0.0.1:1", "mqtt://127.0.0.1:1"),
    ],
)
def test_a_scheme_decides_the_encryption_and_the_default_port(url, meaning):
    assert str(parse_broker(url)) == meaning


@pytest.mark.parametrize("ending", ["", ":8883", ":8884/mqtt"])
@pytest.mark.parametrize("scheme", ["http", "WSSS", "https", "mqtt+ssl", "mqttss"])
def test_an_unsupported_scheme_is_named(scheme, ending):
    with pytest.raises(RolandicError) as refusal:
        parse_broker(f"{scheme}://lab:hunter2@127.0.0.1{ending}")
    assert f"{scheme.lower()}://, which is not supported" in refusal.value.cause
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("start", ["mqtts:", "SSL:", "mqtts:/", "mqtts//", "://", "lab:hunter2://"])
def test_a_mistyped_scheme_is_not_taken_as_plain_mqtt(start):
    with pytest.raises(RolandicError, match="not valid") as refusal:
        parse_broker(f"{start}lab:hunter2@127.0.0.1:8883")
    assert "hunter2" not in str(refusal.value)


def test_the_encrypted_port_without_a_scheme_gets_a_warning(caplog):
    parse_broker("mqtt://127.0.0.1:8883")
    assert not caplog.text
    parse_broker("127.0.0.1:8883")
    assert "not encrypted" in caplog.text


def test_a_password_in_the_address_is_never_repeated():
    broker = parse_broker("mqtt://lab:hunter2@127.0.0.1")
    assert broker.password == "hunter2" and "hunter2" not in f"{broker} {broker!r}"
    with pytest.raises(RolandicError) as refusal:
        parse_broker("mqtt://lab:hunter2@127.0.0.1:port")
    assert "hunter2" not in str(refusal.value)


def test_a_streams_name_stays_one_topic_level_and_plain_text(model_file, run, broker, subscriber):
    name = unique("a/+/#\x1b[2J")
    with serving(model_file, "--stream", name, "--broker", broker.url) as service, Device(name, run, markers=None):
        topic = subscriber.wait("prediction")[0]["_topic"]
        service.wait_for("decoding")
        assert "\x1b" not in service.output
    assert topic == f"rolandic/a______2J-{name[-6:]}/prediction"


@pytest.mark.parametrize("payload", [b"", b"\xff", b"[]", b'{"seq": "x"}', b"[" * 100_000])
def test_a_malformed_message_is_ignored(payload):
    assert parse("rolandic/x/status", payload) is None
