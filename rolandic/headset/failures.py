"""BrainFlow's exit codes as cause and remedy."""

import sys

from rolandic.errors import RolandicError, SettingsError, StreamError
from rolandic.headset.boards import Board, brainflow

_SWITCH_ON = "Switch it on, charge it, bring it nearer, and close any other program that uses it."
_RESTART = "Switch it off and on, and close any other program that uses it."
_IN_USE = "is in use already", "Close the other program, such as the maker's own."
_UNREADY = "does not answer", _SWITCH_ON
_GARBLED = "answers with something else than BrainFlow expects", f"Check --board and the firmware. {_RESTART}"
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


def explain(code: int, board: Board) -> RolandicError:
    name = brainflow().BrainFlowExitCodes(code).name
    if name == "INVALID_ARGUMENTS_ERROR":
        port = _PORT_EXAMPLES.get(sys.platform, "/dev/ttyUSB0")
        return SettingsError(
            f"The settings for {board.name} are incomplete or wrong ({name}).",
            f"A board with a dongle needs --serial-port, as in {port}; one on Wi-Fi --ip-address and --ip-port."
            + " Check --board-command too." * bool(board.commands),
        )
    what, remedy = _EXPLAINED.get(name, ("has failed", _RESTART))
    if name == "UNABLE_TO_OPEN_PORT_ERROR":
        place = board.connection.get("serial_port")
        what = f"is not to be reached{f' at {place}' if place else ''}"
        remedy = "Check the port, plug in the dongle or switch on Bluetooth, and close any other program that uses it."
        remedy += " Your user must be in the group dialout." * (bool(place) and sys.platform == "linux")
    return StreamError(f"The board {board.name} {what} ({name}).", remedy)
