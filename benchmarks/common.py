"""What the benchmarks share."""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, Self

import numpy as np
import psutil
from scipy import stats

from rolandic import save_model, train
from rolandic.eeg.channels import SENSORIMOTOR
from rolandic.recordings.simulated import simulate
from rolandic.transport.lsl.liblsl import local_clock
from rolandic.transport.lsl.outlets import signal_outlet
from rolandic.utils.arrays import Array
from tests.support.loopback import FOLDER
from tests.support.processes import Child

ROOT = Path(__file__).parent.parent
PEERS = ROOT / "benchmarks" / "peers"
RESULTS = ROOT / "build" / "benchmarks"
CHANNELS = (*SENSORIMOTOR, *(f"E{number}" for number in range(43)))
SUBJECTS = (1, 3, 4, 5, 7, 9, 11, 13, 15, 17, 19, 21, 23)


def physionet_folder() -> Path:
    """Return the folder of PhysioNet's recordings, or exit with the remedy."""
    if "ROLANDIC_TEST_DATA" not in os.environ:
        sys.exit("This benchmark needs recordings: set ROLANDIC_TEST_DATA to the folder that holds physionet/.")
    return Path(os.environ["ROLANDIC_TEST_DATA"]) / "physionet"


@cache
def model_file(recipe: str) -> Path:
    """Return the file of a model trained on simulated EEG, which serves for timing."""
    path = FOLDER / f"{recipe}.rolandic"
    save_model(train([simulate(seed) for seed in (1, 2)], recipe), path)
    return path


@cache
def stream_signal() -> Array:
    """Return 64 channels of simulated EEG at 160 Hz."""
    return simulate(3, trials=8, channels=CHANNELS).signal


def report(measure: str, value: object, bar: object = None, holds: object = None) -> None:
    """Print one figure, and whether it meets its bar if it has one."""
    print(f"{measure}: {value}" + (f"  [{bar}: {'met' if holds else 'MISSED'}]" if bar else ""), flush=True)


def mean_and_interval(pairs: Array, form: str) -> str:
    """Format the mean of paired differences or ratios, with Student's 95 % interval."""
    mean = pairs.mean()
    reach = stats.t.ppf(0.975, len(pairs) - 1) * stats.sem(pairs)
    return f"{mean:{form}} ({mean - reach:{form}} to {mean + reach:{form}})"


def timed(command: Sequence[object]) -> tuple[float, float]:
    """Run a command, and return its wall time in seconds and its peak memory in MB."""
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
    """Pushes real-time streams onto LSL, and stamps each chunk at the moment of its push.

    The pushes of several streams are spread evenly in time.
    """

    def __init__(
        self,
        names: Sequence[str],
        signal: Array | None = None,
        channels: Sequence[str] = CHANNELS,
        rate_hz: float = 160.0,
        chunk: int = 4,
    ) -> None:
        self._outlets = [signal_outlet(name, channels, (), rate_hz, simulated=True) for name in names]
        self._signal = stream_signal() if signal is None else signal
        self._rate_hz = rate_hz
        self._chunk = chunk
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._push)
        self.pushes = []

    def _push(self) -> None:
        due = local_clock()
        first = 0
        while not self._stopping.is_set():
            for outlet in self._outlets:
                due += self._chunk / self._rate_hz / len(self._outlets)
                time.sleep(max(0.0, due - local_clock()))
                self.pushes.append(local_clock())
                outlet.push_chunk(self._signal[first : first + self._chunk], self.pushes[-1])
            first = (first + self._chunk) % (len(self._signal) // self._chunk * self._chunk)

    def latencies_ms(self, messages: Sequence[dict[str, Any]]) -> Array:
        """Return each message's latency, from the push nearest to its timestamp to its arrival at the subscriber."""
        pushes = np.array(self.pushes)
        return np.array(
            [1000 * (each["_arrival"] - pushes[np.abs(pushes - each["timestamp"]).argmin()]) for each in messages]
        )

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()
        self._outlets.clear()


def cpu_share(child: Child, seconds: float) -> float:
    """Wait, and return the share of one core that the process used meanwhile."""
    process = psutil.Process(child.process.pid)
    process.cpu_percent()
    time.sleep(seconds)
    return process.cpu_percent() / 100


def resident_mb(child: Child) -> float:
    return float(psutil.Process(child.process.pid).memory_info().rss / 1e6)


def steal_meter() -> Callable[[], str]:
    """Return a function that tells how much CPU time a virtual machine's host has withheld since this call."""
    before = getattr(psutil.cpu_times(), "steal", 0.0)
    start = time.monotonic()

    def read() -> str:
        stolen_s = getattr(psutil.cpu_times(), "steal", 0.0) - before
        return f"{stolen_s / (time.monotonic() - start) / psutil.cpu_count():.0%} stolen"

    return read
