"""Writes tables for BrainFlow's playback board, and reads the stream that a board makes."""

from contextlib import contextmanager

import numpy as np

from rolandic.headset.boards import descriptions
from rolandic.transport.lsl.liblsl import pylsl
from tests.support.live import unique
from tests.support.processes import ROLANDIC, Child, wait_for


def counts_of(board, count):
    """Return the counter that the board's driver gives to that many rows."""
    numbers = np.arange(count)
    if board == "cyton-daisy":
        return numbers * 2 % 256
    if board.startswith("ganglion"):
        return numbers // 2 % 100
    if board == "muse-2":
        return (65_530 + numbers // 12) % 2**16
    if board == "unicorn":
        return numbers + 1
    return numbers % 256


def write_board_table(path, board, signal, without=()):
    """Write the signal to the board's first electrodes, and return the flags that play it.

    The rows ``without`` are lost on the way.
    """
    described = descriptions()[board]
    stamps = 1.7e9 + np.arange(len(signal)) / described["sampling_rate"]
    table = np.zeros((len(signal), described["num_rows"]))
    table[:, described["eeg_channels"][: signal.shape[1]]] = signal
    table[:, described["package_num_channel"]] = counts_of(board, len(signal))
    table[:, described["timestamp_channel"]] = stamps * (1000 if board.startswith(("crown", "notion")) else 1)
    np.savetxt(path, np.delete(table, list(without), axis=0), "%.6f", "\t")
    return ["--board", "playback", "--file", path, "--master-board", board]


def inlet_for(name):
    """Return a plain LSL inlet that is receiving the stream of that name."""
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=30)[0], recover=False)
    inlet.open_stream(30)
    return inlet


@contextmanager
def streaming(*flags):
    """Run `rolandic headset`, and yield its process and an inlet on its stream. It must stop cleanly."""
    name = unique("board")
    with Child(*ROLANDIC, "headset", "--name", name, *flags) as child:
        child.wait_for("Streaming")
        yield child, inlet_for(name)
        assert child.stop() == 0 and "Traceback" not in child.output, child.output


def pull(inlet, count):
    """Wait for that many samples, and return them with their stamps."""
    samples = []
    stamps = []

    def has_enough():
        chunk, chunk_stamps = inlet.pull_chunk(0.1)
        samples.extend(chunk)
        stamps.extend(chunk_stamps)
        return len(samples) >= count

    wait_for(has_enough, explain=lambda: f"{len(samples)} of {count} samples came.")
    return np.array(samples[:count]), np.array(stamps[:count])
