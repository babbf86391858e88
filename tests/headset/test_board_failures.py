"""Boards that cannot be read. Each ends `headset` with the right cause and remedy."""

import os
import select
import shutil
import socket
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from tests.support.boards import pull, streaming
from tests.support.devices.launch import emulated_cyton, free_udp_port
from tests.support.processes import ROLANDIC, Child

pytestmark = pytest.mark.needs("brainflow")

SIGNAL = np.zeros((250, 16))


def refusal(*flags, command=ROLANDIC, env=None):
    """Run `headset`, which must end as it does for a user's mistake, and return its output."""
    with Child(*command, "headset", *flags, env=env) as child:
        assert child.process.wait(60) == 2, child.output
        assert "Traceback" not in child.output
        return child.output


@pytest.mark.parametrize(
    ("has_daisy", "named", "words"),
    [
        (True, "cyton", "Use --board cyton-daisy."),
        pytest.param(False, "cyton-daisy", "finds no Daisy", marks=pytest.mark.slow),
    ],
)
def test_a_cyton_must_be_named_with_its_daisy(has_daisy, named, words):
    with emulated_cyton(SIGNAL, daisy=has_daisy) as device:
        assert words in refusal("--board", named, *device.flags[2:])


@pytest.mark.slow
def test_a_port_that_another_program_reads_is_left_to_it():
    with emulated_cyton(SIGNAL) as device, streaming(*device.flags) as (first, inlet):
        pull(inlet, 1)
        commands = device.events("command")
        output = refusal(*device.flags)
        assert device.events("command") == commands
    assert "Another program has the port" in output
    assert f"process {first.process.pid}" in output


def test_a_port_that_another_program_has_open_is_refused_before_connecting(cli, tmp_path):
    port = tmp_path / "port"
    port.touch()
    holder = "import signal, sys; port = open(sys.argv[1]); print('holding', flush=True); signal.pause()"
    with Child(sys.executable, "-c", holder, port) as other:
        other.wait_for("holding")
        error = cli("headset", "--board", "cyton", "--serial-port", port, code=2).err
    assert "Another program has the port" in error
    assert f"process {other.process.pid}" in error


def test_a_crowns_port_that_is_in_use_is_named():
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        port = receiver.getsockname()[1]
        assert f"UDP port {port}, which is in use" in refusal("--board", "crown", "--ip-port", port)


@pytest.mark.slow
def test_a_silent_crown_is_told_to_send_raw_osc():
    port = free_udp_port()
    output = refusal("--board", "crown", "--ip-port", port)
    assert "OSC raw mode" in output
    assert f"UDP port {port}" in output


@pytest.mark.parametrize(
    ("board", "library", "package"),
    [("unicorn", "libbluetooth.so.3", "libbluetooth3"), ("ganglion-native", "libdbus-1.so.3", "libdbus-1-3")],
)
def test_a_missing_system_library_is_named(tmp_path, board, library, package):
    """An empty file hides the machine's own library, so the driver cannot load and nothing is scanned for."""
    (tmp_path / library).touch()
    assert f"apt install {package}" in refusal("--board", board, env={"LD_LIBRARY_PATH": str(tmp_path)})


def test_arm_linux_is_told_that_the_library_is_for_another_processor(tmp_path):
    """A copy of BrainFlow has a library for another processor than this one, as the real package has on ARM."""
    installed = Path(find_spec("brainflow").origin).parent
    copy = shutil.copytree(installed, tmp_path / "brainflow", ignore=shutil.ignore_patterns("lib"))
    library = bytearray((installed / "lib/libBoardController.so").read_bytes())
    library[18] = 22  # The ELF header's machine, here IBM's S/390.
    (copy / "lib").mkdir()
    (copy / "lib/libBoardController.so").write_bytes(library)
    on_arm = (
        f"import platform, sys; sys.path.insert(0, {str(tmp_path)!r}); platform.machine = lambda: 'aarch64'; "
        "from rolandic.cli import main; main()"
    )
    output = refusal("--board", "synthetic", command=[sys.executable, "-c", on_arm])
    assert "only on x86-64, and this machine is aarch64" in output


@pytest.fixture
def dead_dongle():
    """A pseudo-terminal that answers nothing: its name, and a function that tells whether it was written to."""
    master, slave = os.openpty()
    yield os.ttyname(slave), lambda: bool(select.select([master], [], [], 0)[0])
    os.close(slave)
    os.close(master)


@pytest.mark.slow
def test_the_ganglions_dongle_is_asked_to_look_for_it(dead_dongle):
    port, was_written_to = dead_dongle
    flags = ["--board", "ganglion", "--serial-port", port, "--timeout", 1]
    assert "give --mac-address too" in refusal(*flags, "--other-info", "fw:2")
    assert not was_written_to()
    refusal(*flags)
    assert was_written_to()
