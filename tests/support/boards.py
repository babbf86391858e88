"""Tables for BrainFlow's playback board."""

import numpy as np

from rolandic.headset.boards import descriptions


def write_board_table(path, board, signal, without=()):
    """The signal on the board's first electrodes, at its rate. The rows ``without`` are lost on the way."""
    described, numbers = descriptions()[board], np.arange(len(signal))
    table = np.zeros((len(signal), described["num_rows"]))
    table[:, described["eeg_channels"][: signal.shape[1]]] = signal
    table[:, described["package_num_channel"]] = numbers * (2 if board == "cyton-daisy" else 1) % 256
    table[:, described["timestamp_channel"]] = 1.7e9 + numbers / described["sampling_rate"]
    np.savetxt(path, np.delete(table, list(without), axis=0), "%.6f", "\t")
    return ["--board", "playback", "--file", path, "--master-board", board]
