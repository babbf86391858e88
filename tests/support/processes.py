"""Real processes and a real subscriber, for tests and benchmarks."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import paho.mqtt.client as paho

from rolandic.transport.lsl.liblsl import local_clock

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
ROLANDIC = [sys.executable, "-m", "rolandic"]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_for(condition, timeout=60.0, explain=lambda: ""):
    """The condition's first true value. The timeout only ends a hang; it measures nothing."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited in vain. {explain()}"
        time.sleep(0.02)
    return value


class Child:
    """A process whose output is kept, and which ends with the `with` block."""

    def __init__(self, *command, env=None, **options):
        self._folder = tempfile.TemporaryDirectory()
        self._output = Path(self._folder.name) / "output"
        with self._output.open("ab") as file:
            environment = os.environ | (env or {})
            self.process = subprocess.Popen(
                list(map(str, command)), stdout=file, stderr=file, env=environment, **options
            )

    @property
    def output(self):
        return self._output.read_text(errors="replace")

    def wait_for(self, text):
        wait_for(lambda: text in self.output or self.process.poll() is not None, explain=lambda: self.output)
        assert text in self.output, self.output

    def stop(self):
        self.process.terminate()
        return self.process.wait(30)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self._folder.cleanup()


class Mosquitto:
    def __init__(self, settings="allow_anonymous true"):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._folder = tempfile.TemporaryDirectory()
        self._config = Path(self._folder.name) / "mosquitto.conf"
        # As root it would change user, and could then not read the test's files.
        user = "user root\n" if os.getuid() == 0 else ""
        self._config.write_text(f"{user}set_tcp_nodelay true\nlistener {self.port} 127.0.0.1\n{settings}\n")
        self.child = None

    def start(self):
        self.child = Child(MOSQUITTO, "-c", self._config)
        self.child.wait_for("running")
        return self

    def kill(self):
        if self.child:
            self.child.__exit__()
        self.child = None

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()
        self._folder.cleanup()


def _without_repeats(messages):
    """QoS 1 repeats a message when a busy machine delays its acknowledgement."""
    firsts = {}
    for each in messages:
        firsts.setdefault((each["_topic"], each["seq"], each.get("timestamp")), each)
    return firsts.values()


class Subscriber:
    """Plain paho. Each message gains ``_topic``, and ``_arrival`` on the LSL clock."""

    def __init__(self, port, topic="rolandic/#", keep=None, prepare=lambda client: None):
        self.received = []
        self.subscriptions = 0
        self._keep = keep or self.received.append
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.client.on_connect = lambda client, *_: client.subscribe(topic, 1)
        self.client.on_subscribe = self._subscribed
        self.client.on_message = self._take
        self.client.on_socket_open = lambda _, __, sock: sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.client.reconnect_delay_set(0.02, 0.02)
        prepare(self.client)
        self.client.connect_async("127.0.0.1", port)
        self.client.loop_start()
        wait_for(lambda: self.subscriptions)

    def _subscribed(self, *_):
        self.subscriptions += 1

    def _take(self, client, userdata, message):
        arrival = local_clock()
        self._keep(json.loads(message.payload) | {"_topic": message.topic, "_arrival": arrival})

    def of(self, kind, decoder="", after=0.0):
        ending = f"{decoder}/{kind}"
        found = [each for each in self.received[:] if each["_topic"].endswith(ending)]
        if kind in ("trial", "command"):
            found = _without_repeats(found)
        return [each for each in found if each["_arrival"] > after]

    def wait(self, kind, matches=lambda message: True, decoder="", count=1, after=0.0):
        """The messages that match, once there are enough."""

        def found():
            matching = [each for each in self.of(kind, decoder, after) if matches(each)]
            return matching if len(matching) >= count else None

        return wait_for(found, explain=lambda: self.of("status", decoder)[-1:])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()
