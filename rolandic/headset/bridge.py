"""Streams a BrainFlow board onto LSL, and reconnects when it drops."""

import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from rolandic.eeg.column_kinds import Kind
from rolandic.eeg.column_layout import lay_out, place_names
from rolandic.errors import RolandicError, SettingsError
from rolandic.headset.boards import Board
from rolandic.headset.connection import Connection
from rolandic.headset.failures import silence
from rolandic.headset.reception import ReceptionLog
from rolandic.headset.samples import SampleReader
from rolandic.transport.lsl.liblsl import local_clock
from rolandic.transport.lsl.outlets import signal_outlet

# BrainFlow has no call that waits for samples, so it is polled.
_POLL_S = 0.004
# A connection counts as dropped if its first sample, or any later one, takes longer than this.
_FIRST_SAMPLE_S = 10.0
_SILENT_S = 3.0
_RETRY_S = 1.0

logger = logging.getLogger(__name__)


class Bridge:
    """Passes a board's EEG on to one LSL outlet, which stays open while the board reconnects.

    It connects when it is made, so that a wrong setting fails at once. ``channel_names`` name the first electrodes, and
    the others are then left out.
    """

    def __init__(self, board: Board, name: str, channel_names: Sequence[str] = ()) -> None:
        if not name:
            raise SettingsError("The stream's name is empty.", "Give one with --name.")
        kinds = [Kind.EEG] * len(board.labels)
        layout = lay_out(board.labels, kinds, place_names(channel_names, kinds))
        self._board = board
        self._columns = list((layout.eeg | layout.eog).values())
        self._connection: Connection | None = Connection(board)
        self.name = name
        self.channels = [*layout.eeg, *layout.eog]
        self.rate_hz = self._connection.rate_hz
        self.is_simulated = board.master == "synthetic"
        self._outlet = signal_outlet(name, list(layout.eeg), list(layout.eog), self.rate_hz, self.is_simulated)

    def run(self, stopping: threading.Event) -> None:
        """Stream until the event is set, reconnecting after every failure."""
        problem = None  # The last failure is remembered so that it is logged only once.
        try:
            while not stopping.is_set():
                try:
                    if self._connection is None:
                        self._connection = Connection(self._board)
                    for _ in self._pass_on(self._connection, stopping):
                        if problem:
                            logger.info("The board %s is back.", self._board.name)
                        problem = None
                except RolandicError as error:
                    if str(error) != problem:
                        logger.warning("%s Trying again.", error)
                    problem = str(error)
                    self._disconnect()
                    stopping.wait(_RETRY_S)
        finally:
            self._disconnect()

    @contextmanager
    def running(self) -> Iterator[None]:
        """Stream in a thread, for as long as the block lasts."""
        stopping = threading.Event()
        thread = threading.Thread(target=self.run, args=[stopping], name="headset")
        thread.start()
        try:
            yield
        finally:
            stopping.set()
            thread.join()

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def _pass_on(self, connection: Connection, stopping: threading.Event) -> Iterator[None]:
        """Publish each chunk of one connection, and yield after each so that the caller knows that it works.

        BrainFlow does not report a dropped connection, so silence raises an error.
        """
        reader = SampleReader(self._board, self.rate_hz)
        reception = ReceptionLog(self.rate_hz)
        due_by = local_clock() + _FIRST_SAMPLE_S
        while not stopping.wait(_POLL_S):
            table = connection.fetch()
            now = local_clock()
            samples, stamps = reader.read(table, now)
            if len(samples):
                due_by = now + _SILENT_S
                chunk = np.ascontiguousarray(samples[:, self._columns], np.float32)
                self._outlet.push_chunk(chunk, stamps.tolist())
                reception.observe(samples, now)
                yield
            elif now > due_by:
                raise silence(self._board)
