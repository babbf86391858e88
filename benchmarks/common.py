"""What the benchmarks share."""

import os
import subprocess
import sys
import threading
import time
from functools import cache
from pathlib import Path

import numpy as np

from rolandic import save_model, train
from rolandic.channels import SENSORIMOTOR
from rolandic.recordings.simulated import simulate
from rolandic.transport.liblsl import local_clock
from rolandic.transport.outlets import signal_outlet
from tests.support.loopback import FOLDER

ROOT = Path(__file__).parent.parent
PEERS = ROOT / "benchmarks" / "peers"
RESULTS = ROOT / "build" / "benchmarks"
CHANNELS = (*SENSORIMOTOR, *(f"E{number}" for number in range(43)))
SUBJECTS = (1, 3, 4, 5, 7, 9, 11, 13, 15, 17, 19, 21, 23)


def physionet_folder():
    if "ROLANDIC_TEST_DATA" not in os.environ:
        sys.exit("This benchmark needs recordings: set ROLANDIC_TEST_DATA to the folder that holds physionet/.")
    return Path(os.environ["ROLANDIC_TEST_DATA"]) / "physionet"


@cache
def model_file(recipe):
    """Trained on simulated EEG, which serves for timing."""
    path = FOLDER / f"{recipe}.rolandic"
    save_model(train([simulate(seed) for seed in (1, 2)], recipe), path)
    return path


@cache
def stream_signal():
    return simulate(3, trials=8, channels=CHANNELS).signal


def report(measure, value, bar=None, holds=None):
    print(f"{measure}: {value}" + (f"  [{bar}: {'met' if holds else 'MISSED'}]" if bar else ""), flush=True)


def timed(command):
    """The wall time in seconds and the peak memory in MB of a command."""
    # A child's peak starts at its parent's size, so a small interpreter stands between.
    meter = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    done = subprocess.run([sys.executable, "-c", meter, *map(str, command)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    seconds, peak = map(float, done.stdout.split())
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


class Headsets:
    """Real-time streams, whose chunks are stamped at the moment of the push. Their phases are spread evenly."""

    def __init__(self, names, signal=None, channels=CHANNELS, rate_hz=160.0, chunk=4):
        self._outlets = [signal_outlet(name, channels, (), rate_hz, simulated=True) for name in names]
        self._signal = stream_signal() if signal is None else signal
        self._rate_hz, self._chunk = rate_hz, chunk
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._push)
        self.pushes = []

    def _push(self):
        due, first = local_clock(), 0
        while not self._stopping.is_set():
            for outlet in self._outlets:
                due += self._chunk / self._rate_hz / len(self._outlets)
                time.sleep(max(0.0, due - local_clock()))
                self.pushes.append(local_clock())
                outlet.push_chunk(self._signal[first : first + self._chunk], self.pushes[-1])
            first = (first + self._chunk) % (len(self._signal) // self._chunk * self._chunk)

    def latencies_ms(self, messages):
        """From the push nearest to each message's timestamp, to the message's arrival at the subscriber."""
        pushes = np.array(self.pushes)
        return np.array(
            [1000 * (each["_arrival"] - pushes[np.abs(pushes - each["timestamp"]).argmin()]) for each in messages]
        )

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()
        self._outlets.clear()


def cpu_share(child, seconds):
    """Wait, and return the share of one core that the process used meanwhile."""
    import psutil

    process = psutil.Process(child.process.pid)
    process.cpu_percent()
    time.sleep(seconds)
    return process.cpu_percent() / 100
