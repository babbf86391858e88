"""The compose files are valid, and their services work together.

No container engine is needed: the compose file's own commands run as local processes.
"""

import os
import re
import subprocess
from contextlib import ExitStack
from pathlib import Path
from urllib.request import urlopen

import pytest
import yaml

from tests.support.live import unique
from tests.support.processes import MOSQUITTO, ROLANDIC, Child, Subscriber, free_port

ROOT = Path(__file__).parents[2]

pytestmark = pytest.mark.slow


@pytest.mark.needs("docker-compose")
@pytest.mark.parametrize("model", ["me.rolandic", "./me.rolandic", str(ROOT / "me.rolandic")])
def test_the_compose_files_are_valid_and_publish_on_loopback_only(model):
    command = ["docker-compose", "-f", "compose.yaml", "-f", "compose.headset.yaml", "config"]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | {"MODEL": model}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert yaml.safe_load(done.stdout)["secrets"]["model.rolandic"]["file"] == str(ROOT / "me.rolandic")
    services = yaml.safe_load((ROOT / "compose.yaml").read_text())["services"]
    ports = []
    for service in services.values():
        ports.extend(service.get("ports", []))
    assert len(ports) == 3
    assert all(port.startswith("127.0.0.1:") for port in ports)


@pytest.mark.needs("mosquitto", "mosquitto_passwd")
def test_the_compose_commands_work_together(data, tmp_path):
    ports = {port: str(free_port()) for port in ("1883", "8765", "9100")}
    hosts_and_users = {
        "0.0.0.0": "127.0.0.1",
        "//broker": "//127.0.0.1",
        "{replay}": "{127.0.0.1}",
        "rolandic-compose": unique("compose"),
        "chown mosquitto:mosquitto": "chown root",
        "set_tcp_nodelay": "user root\nset_tcp_nodelay",
    }
    folders = {f"/{name}": f"{tmp_path}/{name}" for name in ("config", "secrets", "models", "data", "mosquitto/")}
    # A container has LSL's 32 ports to itself. Here the outlets of other tests could fill them, and a stream that
    # gets no port in the range cannot be found.
    lsl_ports = {"[ports]": "[ports]\nBasePort = 17000"}
    changes = ports | hosts_and_users | folders | lsl_ports

    def local(text):
        """Rewrite a file that is meant for containers, so that it works on loopback and in the test's folder."""
        return re.sub("|".join(map(re.escape, changes)), lambda match: changes[match[0]], text)

    for name in ("config", "secrets/decoder", "secrets/reader", "mosquitto"):
        (tmp_path / name).mkdir(parents=True)
    (tmp_path / "data").symlink_to(data)
    for path in (ROOT / "docker").iterdir():
        (tmp_path / "config" / path.name).write_text(local(path.read_text()))
    services = yaml.safe_load(local((ROOT / "compose.yaml").read_text()))["services"]

    with ExitStack() as stack:

        def start(name, *more):
            """Start a service's command. The services that are built from the Dockerfile run `rolandic`."""
            service = services[name]
            path = {"PATH": f"{os.environ['PATH']}{os.pathsep}{Path(MOSQUITTO).parent}"}
            entrypoint = ROLANDIC if "build" in service else []
            command = [*entrypoint, *service["command"], *more]
            return stack.enter_context(Child(*command, env=service.get("environment", {}) | path))

        start("broker").wait_for("running")
        assert start("trainer").process.wait(120) == 0
        subscriber = start("subscriber")
        dashboard = start("dashboard")
        start("decoder")
        subscriber.wait_for("demo  status")

        # The account for readers must not be able to publish a command.
        password = (tmp_path / "secrets/reader/password").read_text()
        with Subscriber(
            int(ports["1883"]), prepare=lambda client: client.username_pw_set("reader", password)
        ) as reader:
            forged = '{"seq": 1, "timestamp": 0, "latency_ms": 0, "label": "forged", "confidence": 1}'
            reader.client.publish("rolandic/demo/command", forged, qos=1).wait_for_publish()
        start("replay", "--speed", "10")
        subscriber.wait_for("demo  trial")
        assert "forged" not in subscriber.output

        dashboard.wait_for("The page is at")
        assert urlopen(re.search(r"http://\S+", dashboard.output)[0]).status == 200
        health_check = re.search(r'"-c", "(.*)"\]', (ROOT / "Dockerfile").read_text())[1]
        subprocess.run([ROLANDIC[0], "-c", health_check], env={"ROLANDIC_METRICS_PORT": ports["9100"]}, check=True)
        anonymous = start("subscriber", "--username", "nobody")
        assert anonymous.process.wait(60) == 2
