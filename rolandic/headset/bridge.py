"""Streams a BrainFlow board onto LSL, and reconnects when it drops."""

import logging
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from rolandic.columns import Kind
from rolandic.errors import RolandicError, SettingsError, StreamError
from rolandic.headset.boards import Board, brainflow
from rolandic.headset.failures import explain
from rolandic.headset.packets import LossMarker
from rolandic.layout import lay_out, place_names
from rolandic.transport.liblsl import local_clock
from rolandic.transport.outlets import signal_outlet

_POLL_S = 0.004  # BrainFlow cannot be waited on
_SILENT_S, _FIRST_SAMPLE_S, _RETRY_S = 3.0, 10.0, 1.0
_LOSS_TOLD_EVERY_S = 10.0

logger = logging.getLogger(__name__)


class Bridge:
    """Connects when it is made, so that a wrong setting fails at once. Its one outlet outlasts every drop."""

    def __init__(self, board: Board, name: str, channel_names: Sequence[str] = ()) -> None:
        if not name:
            raise SettingsError("The stream's name is empty.", "Give one with --name.")
        self._board, described = board, board.description
        kinds = [Kind.EEG] * len(board.labels)
        layout = lay_out(board.labels, kinds, place_names(channel_names, kinds))
        self._rows = [described["eeg_channels"][column] for column in (layout.eeg | layout.eog).values()]
        self.name, self.channels, self.rate_hz = name, [*layout.eeg, *layout.eog], float(described["sampling_rate"])
        self.is_simulated = board.master == "synthetic"
        self._shim: Any = None
        self._connect()
        self._outlet = signal_outlet(name, list(layout.eeg), list(layout.eog), self.rate_hz, self.is_simulated)

    def run(self, stopping: threading.Event) -> None:
        problem = None
        try:
            while not stopping.is_set():
                try:
                    if self._shim is None:
                        self._connect()
                    for _ in self._pass_on(stopping):
                        if problem:
                            logger.info("The board %s is back.", self._board.name)
                        problem = None
                except RolandicError as error:
                    if str(error) != problem:
                        logger.warning("%s Trying again.", error)
                    problem = str(error)
                    self._release()
                    stopping.wait(_RETRY_S)
        finally:
            self._release()

    @contextmanager
    def running(self) -> Iterator[None]:
        """In a thread, for as long as the block lasts."""
        stopping = threading.Event()
        (thread := threading.Thread(target=self.run, args=[stopping], name="headset")).start()
        try:
            yield
        finally:
            stopping.set()
            thread.join()

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except brainflow().BrainFlowError as error:
            self._release()
            raise explain(error.exit_code, self._board) from error

    def _connect(self) -> None:
        with self._explaining():
            self._shim = self._board.new_shim()
            self._shim.prepare_session()
            for command in self._board.commands:
                with suppress(UnicodeDecodeError):  # of the board's answer, which is of no use here
                    self._shim.config_board(command)
            self._shim.start_stream()

    def _release(self) -> None:
        shim, self._shim = self._shim, None
        with suppress(brainflow().BrainFlowError):
            if shim is not None and shim.is_prepared():
                shim.release_session()

    def _pass_on(self, stopping: threading.Event) -> Iterator[None]:
        """Yields after each chunk. BrainFlow tells of no drop: the samples only cease."""
        described, losses = self._board.description, LossMarker()
        due_by, told_at = local_clock() + _FIRST_SAMPLE_S, local_clock()
        while not stopping.wait(_POLL_S):
            with self._explaining():
                rows = self._shim.get_board_data()
            now = local_clock()
            if not rows.size:
                if now > due_by:
                    raise StreamError(f"The board {self._board.name} is silent.", "Check that it is on and in range.")
                continue
            due_by = now + _SILENT_S
            stamps = rows[described["timestamp_channel"]] + (now - time.time())  # BrainFlow's are Unix times
            samples, stamps = losses.fill(rows[self._rows].T, stamps, rows[described["package_num_channel"]])
            self._outlet.push_chunk(np.ascontiguousarray(samples, np.float32), stamps.tolist())
            if losses.lost and now > told_at + _LOSS_TOLD_EVERY_S:
                logger.warning("%d samples were lost. Bring the headset nearer to its receiver.", losses.lost)
                losses.lost, told_at = 0, now
            yield
