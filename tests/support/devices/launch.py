"""Starts an emulated headset in a child process.

    with emulated_cyton(run.signal, run.rate_hz, loss=0.02, run=4) as device:
        with Child(*ROLANDIC, "headset", *device.flags):
            cue_at = device.started_at() + cue_s

The signal is an array of (samples, channels) in microvolts, or the path of a recording. Further keywords become the
emulator's options, so ``flush_ms=500`` is ``--flush-ms 500``.
"""

import json
import socket
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from signal import SIGUSR1, SIGUSR2

import numpy as np

from tests.support.processes import Child, wait_for

_REPOSITORY = Path(__file__).parents[3]


class Emulator:
    """A running emulator. ``flags`` make `rolandic headset`, `calibrate` or `practice` read it."""

    def __init__(self, child, flags):
        self.child = child
        self.flags = flags

    def events(self, name):
        """Return the events of that name so far."""
        whole_lines = self.child.output.split("\n")[:-1]
        events = [json.loads(line) for line in whole_lines if line.startswith("{")]
        return [event for event in events if event["event"] == name]

    def set_plugged(self, is_plugged):
        """Plug a Cyton's dongle in, or pull it out."""
        self.child.process.send_signal(SIGUSR2 if is_plugged else SIGUSR1)

    def started_at(self):
        """Wait until a driver has connected, and return the LSL time at which sample 0 was measured."""
        return wait_for(lambda: self.events("started"), explain=lambda: self.child.output)[0]["at"]


@contextmanager
def emulated_cyton(signal, rate_hz=None, *, daisy=False, **options):
    """Run a Cyton, or one with a Daisy, for as long as the block lasts."""
    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder) / "port"
        with _running("cyton", signal, rate_hz=rate_hz, link=link, daisy=daisy, **options) as child:
            yield Emulator(child, ["--board", "cyton-daisy" if daisy else "cyton", "--serial-port", str(link)])


@contextmanager
def emulated_crown(signal, rate_hz=None, **options):
    """Run a Crown that sends to a free port, for as long as the block lasts."""
    port = free_udp_port()
    with _running("crown", signal, rate_hz=rate_hz, port=port, **options) as child:
        yield Emulator(child, ["--board", "crown", "--ip-port", str(port)])


def free_udp_port():
    """Return a UDP port that nothing listens on."""
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def _running(module, signal, **options):
    """Run one of the emulator modules on a signal, and yield its process once it is ready."""
    with tempfile.TemporaryDirectory() as folder:
        path = signal
        if isinstance(signal, np.ndarray):
            path = Path(folder) / "signal.npy"
            np.save(path, signal)
        command = [sys.executable, "-m", f"tests.support.devices.{module}", Path(path).resolve(), *_as_flags(options)]
        with Child(*command, cwd=_REPOSITORY) as child:
            child.wait_for('"ready"')
            yield child


def _as_flags(options):
    """Turn keywords into flags. True gives a bare flag, and None or False none."""
    flags = []
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if value is True:
            flags.append(flag)
        elif value is not None and value is not False:
            flags.append(f"{flag}={value}")
    return flags
