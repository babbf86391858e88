"""Opens, starts and closes one connection to a board, through BrainFlow."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from rolandic.errors import SettingsError
from rolandic.headset.boards import Board, brainflow
from rolandic.headset.failures import explain, port_in_use
from rolandic.headset.playback import copy_in_seconds
from rolandic.headset.serial_ports import program_using
from rolandic.utils.arrays import Array

#: A Cyton ends each answer with this.
_END_OF_ANSWER = "$$$"
_ASKS_FOR_BANNER = 3
_CYTONS = ("cyton", "cyton-daisy")
#: How long the Cyton's driver waits for a byte.
_READ_TIMEOUT_S = 1.0
#: Enough to read past a serial port's full buffer of 4 kB.
_MOST_TRIES_TO_CONNECT = 20


class Connection:
    """Connects to a board, checks it, sends its commands and starts it. A failure names its cause and remedy."""

    def __init__(self, board: Board) -> None:
        self._board = board
        self._cleanup = ExitStack()
        try:
            with self._explaining():
                self._shim = self._open()
                if board.name in _CYTONS:
                    self._check_daisy()
                for command in board.commands:
                    self._send(command)
                #: The rate of the samples, which a command may have changed.
                self.rate_hz = self._true_rate_hz()
                self._shim.start_stream()
        except BaseException:
            self.close()
            raise

    def fetch(self) -> Array:
        """Return BrainFlow's table of what has arrived since the last call, with a column for each sample."""
        with self._explaining():
            table: Array = self._shim.get_board_data()
        return table

    def close(self) -> None:
        """Stop the board and free its port."""
        self._cleanup.close()

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        """Turn BrainFlow's errors within the block into ours, with a cause and a remedy."""
        try:
            yield
        except brainflow().BrainFlowError as error:
            raise explain(error.exit_code, self._board) from error

    def _open(self) -> Any:
        """Connect to the board, and return BrainFlow's object for it."""
        board = self._board
        port = board.connection.get("serial_port")
        # Look before connecting, which would reset the board under the other program.
        program = program_using(str(port)) if port else None
        if program:
            raise port_in_use(str(port), program)
        plays_device_stamps = board.name == "playback" and board.is_neurosity
        if plays_device_stamps:
            board = self._playing_in_seconds()
        shim = board.new_shim()
        self._cleanup.callback(_release, shim)
        if board.name in _CYTONS:
            _connect_to_cyton(shim)
        else:
            shim.prepare_session()
        if plays_device_stamps:
            # BrainFlow would replace the table's own timestamps, which help to count the lost samples.
            shim.config_board("old_timestamps")
        return shim

    def _playing_in_seconds(self) -> Board:
        """Return the playback board, changed to play a temporary copy of its table with timestamps in seconds."""
        board = self._board
        folder = self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="rolandic-"))
        copy = Path(folder) / "table.csv"
        copy_in_seconds(Path(str(board.connection["file"])), copy, board.description["timestamp_channel"])
        return replace(board, connection={**board.connection, "file": str(copy)})

    def _send(self, command: str) -> str:
        """Send a command, and return the answer. Samples that were still on their way can make it unreadable."""
        try:
            return str(self._shim.config_board(command))
        except UnicodeDecodeError:
            return ""

    def _check_daisy(self) -> None:
        """Refuse a Cyton that is not the one named. A Cyton uses a fitted Daisy whatever BrainFlow was told."""
        banner = self._banner()
        if "ADS1299" not in banner:
            return  # This firmware does not list its amplifiers.
        # The command c switches a Daisy off, and C switches it on.
        switches = [key for key in "".join(self._board.commands) if key in "cC"]
        is_switched_off = switches[-1:] == ["c"]
        uses_daisy = "On Daisy" in banner and not is_switched_off
        if uses_daisy and self._board.name == "cyton":
            raise SettingsError(
                "This Cyton has a Daisy fitted, so it sends channels 1-8 and 9-16 in turn.",
                "Use --board cyton-daisy. For 8 channels at 250 Hz, take the Daisy off or add --board-command c.",
            )
        if not uses_daisy and self._board.name == "cyton-daisy":
            if is_switched_off:
                raise SettingsError("The command c switches the Daisy off.", "Leave it out, or use --board cyton.")
            raise SettingsError(
                "This Cyton finds no Daisy, so it has only 8 channels.",
                "Use --board cyton. If a Daisy is fitted, switch the board off and press the Daisy onto its pins.",
            )

    def _banner(self) -> str:
        """Reset the Cyton, and return its list of its parts. BrainFlow waits only a second, so ask several times."""
        banner = ""
        for _ in range(_ASKS_FOR_BANNER):
            banner += self._send("v")
            if _END_OF_ANSWER in banner:
                break
        return banner

    def _true_rate_hz(self) -> float:
        """Return the rate of whole samples, after the board's commands have been sent."""
        rate_hz = float(self._shim.get_board_sampling_rate())
        # With a Daisy, two packets make a sample. Only the default rate of the Daisy's own driver allows for that.
        if self._board.name == "cyton-daisy" and rate_hz != self._board.description["sampling_rate"]:
            return rate_hz / 2
        return rate_hz


def _connect_to_cyton(shim: Any) -> None:
    """Connect to a Cyton, even if a program that was killed has left it streaming.

    The driver resets the board, and gives up unless the answer ends within 500 bytes. Samples that are still on their
    way can fill those. That failure comes at once, whereas a board that is off fails only after a timeout.
    """
    not_ready = brainflow().BrainFlowExitCodes.BOARD_NOT_READY_ERROR
    for tries_left in reversed(range(_MOST_TRIES_TO_CONNECT)):
        started_at = time.monotonic()
        try:
            shim.prepare_session()
        except brainflow().BrainFlowError as error:
            has_timed_out = time.monotonic() - started_at >= _READ_TIMEOUT_S
            if error.exit_code != not_ready or has_timed_out or not tries_left:
                raise
        else:
            return


def _release(shim: Any) -> None:
    """End BrainFlow's session if there is one, ignoring any failure."""
    with suppress(brainflow().BrainFlowError):
        if shim.is_prepared():
            shim.release_session()
