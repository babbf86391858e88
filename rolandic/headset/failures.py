"""Explains a board's failures, and BrainFlow's exit codes, with a cause and a remedy."""

import ctypes
import os
import sys
from pathlib import Path

from rolandic.errors import RolandicError, SettingsError, StreamError
from rolandic.headset.boards import Board, brainflow

_SWITCH_ON = "Switch it on, charge it, bring it nearer, and close any other program that uses it."
_RESTART = "Switch it off and on, and close any other program that uses it."
_IN_USE = "is in use already", "Close the other program, such as the maker's own."
_UNREADY = "does not answer", _SWITCH_ON
_GARBLED = "answers with something else than BrainFlow expects", f"Check --board and the firmware. {_RESTART}"
# For each of BrainFlow's exit codes, the words that follow "The board ...", and the remedy.
_EXPLAINED = {
    "PORT_ALREADY_OPEN_ERROR": _IN_USE,
    "ANOTHER_BOARD_IS_CREATED_ERROR": _IN_USE,
    "STREAM_ALREADY_RUN_ERROR": _IN_USE,
    "SER_PORT_ERROR": (
        "has a port that cannot be set up",
        "Check that --serial-port is its dongle's, and replug that.",
    ),
    "BOARD_WRITE_ERROR": ("takes no commands", _SWITCH_ON),
    "BOARD_NOT_READY_ERROR": _UNREADY,
    "SYNC_TIMEOUT_ERROR": ("sends no data", f"{_SWITCH_ON} A longer --timeout may help."),
    "INCOMMING_MSG_ERROR": _GARBLED,
    "INITIAL_MSG_ERROR": _GARBLED,
    "UNSUPPORTED_BOARD_ERROR": ("cannot be read by BrainFlow on this system", "Use the maker's LSL program."),
    "GENERAL_ERROR": ("cannot be opened", f"Install the maker's driver, and pair the headset. {_SWITCH_ON}"),
}
_PORT_EXAMPLES = {"win32": "COM3", "darwin": "/dev/cu.usbserial-DM00"}
_NEUROSITY_PORT = 9000

# The libraries that a driver loads on Linux and that the wheel does not bring, each with its package on Debian.
_BLUEZ = "libbluetooth.so.3", "libbluetooth3"
_DBUS = "libdbus-1.so.3", "libdbus-1-3"
_SYSTEM_LIBRARIES = {
    "unicorn": _BLUEZ,
    "ganglion-native": _DBUS,
    "muse-2016": _DBUS,
    "muse-2": _DBUS,
    "muse-s": _DBUS,
    "muse-s-athena": _DBUS,
}


def explain(code: int, board: Board) -> RolandicError:
    """Return the error for one of BrainFlow's exit codes."""
    name = brainflow().BrainFlowExitCodes(code).name
    if name == "INVALID_ARGUMENTS_ERROR":
        return SettingsError(
            f"The settings for {board.name} are incomplete or wrong ({name}).", _settings_remedy(board)
        )
    if name == "BOARD_NOT_READY_ERROR" and board.is_live and board.is_neurosity:
        return silence(board)
    explanation = _EXPLAINED.get(name, ("has failed", _RESTART))
    if name == "UNABLE_TO_OPEN_PORT_ERROR":
        explanation = _unreachable(board)
    elif name == "GENERAL_ERROR":
        explanation = _known_general_error(board) or explanation
    what, remedy = explanation
    return StreamError(f"The board {board.name} {what} ({name}).", remedy)


def silence(board: Board) -> StreamError:
    """Return the error for a board that sends no samples."""
    remedy = "Check that it is on and in range."
    if board.is_live and board.is_neurosity:
        remedy = (
            "Switch on OSC raw mode in its settings at console.neurosity.co. It must be on, off its charger and on "
            f"this computer's network, and the firewall must let UDP port {_udp_port(board)} in."
        )
        if "serial_number" in board.connection:
            remedy += " Check --serial-number too."
    return StreamError(f"The board {board.name} is silent.", remedy)


def port_in_use(port: str, program: str) -> StreamError:
    """Return the error for a serial port that another program has open."""
    return StreamError(
        f"Another program has the port {port} open: {program}.",
        "Close that program. If it streams the board over LSL, use its stream and leave out --board.",
    )


def _udp_port(board: Board) -> str | int:
    return board.connection.get("ip_port", _NEUROSITY_PORT)


def _settings_remedy(board: Board) -> str:
    """Return the advice for settings that BrainFlow has refused."""
    port = _PORT_EXAMPLES.get(sys.platform, "/dev/ttyUSB0")
    remedy = f"A board with a dongle needs --serial-port, as in {port}; one on Wi-Fi --ip-address and --ip-port."
    if board.commands:
        remedy += " Check --board-command too."
    return remedy


def _unreachable(board: Board) -> tuple[str, str]:
    """Return the cause and the remedy for a port that cannot be opened."""
    port = str(board.connection.get("serial_port", ""))
    if sys.platform == "linux" and port and Path(port).exists() and not os.access(port, os.R_OK | os.W_OK):
        return f"is at {port}, which you may not open", "Add your user to the group dialout, and log in again."
    what = f"is not to be reached at {port}" if port else "is not to be reached"
    return what, "Check the port, plug in the dongle or switch on Bluetooth, and close any other program that uses it."


def _known_general_error(board: Board) -> tuple[str, str] | None:
    """Return the cause and the remedy behind the drivers' catch-all exit code, or None if they are unknown."""
    if board.is_live and board.is_neurosity:
        # This driver gives the code only when it cannot listen on its port.
        return (
            f"sends to UDP port {_udp_port(board)}, which is in use",
            "Close the program that listens there, such as another `rolandic headset`, or a receiver of OSC. "
            "Give such a receiver, and `rolandic forward --osc`, another port.",
        )
    if sys.platform == "linux" and board.name in _SYSTEM_LIBRARIES:
        library, package = _SYSTEM_LIBRARIES[board.name]
        if not _can_load(library):
            return f"needs the library {library}", f"Install it. On Debian and Ubuntu: sudo apt install {package}"
    if board.name == "ganglion" and not _can_find_ganglion(board):
        return (
            "is looked for by the dongle's driver only while that detects the firmware",
            "Leave out --other-info, or give --mac-address too.",
        )
    return None


def _can_find_ganglion(board: Board) -> bool:
    """Tell whether the settings let the dongle's driver find a Ganglion: by its address, or by searching."""
    return "mac_address" in board.connection or "fw:auto" in str(board.connection.get("other_info"))


def _can_load(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True
