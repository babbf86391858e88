"""`rolandic headset`: streams a BrainFlow board over LSL. Other commands share its options."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from rolandic.cli.help_layout import Heading
from rolandic.cli.options import option
from rolandic.cli.terminal import tell
from rolandic.errors import SettingsError
from rolandic.utils.text import listing

if TYPE_CHECKING:
    from rolandic.eeg.source_options import SourceOptions
    from rolandic.headset.boards import Board
    from rolandic.session.run import Setup

EXAMPLES = {
    "Stream an OpenBCI Cyton": "rolandic headset --board cyton --serial-port COM3",
    "Stream simulated EEG from BrainFlow, with no device": "rolandic headset --board synthetic",
}

# These are the values of BrainFlow's IpProtocolTypes.
_IP_PROTOCOLS = {"udp": 1, "tcp": 2}
# Every other field of `BoardFlags` is a connection setting of BrainFlow, with the same name.
_NOT_CONNECTION_SETTINGS = ("board", "master_board", "board_command")

_board_option = partial(option, heading=Heading.BOARD)
_link_option = partial(option, heading=Heading.BOARD_CONNECTION)

BoardStreamName = Annotated[
    str | None, _board_option("--name", "The name of the board's stream; default: rolandic-<board>.", "NAME")
]


@dataclass
class BoardFlags:
    """The options that name a BrainFlow board, and say how to reach it."""

    board: Annotated[
        str | None, _board_option("--board", "The board to read: cyton, unicorn, crown, synthetic and more.", "NAME")
    ] = None
    serial_port: Annotated[str | None, _link_option("--serial-port", "The serial port, such as COM3.", "PORT")] = None
    mac_address: Annotated[str | None, _link_option("--mac-address", "The Bluetooth address.", "ADDRESS")] = None
    serial_number: Annotated[
        str | None, _link_option("--serial-number", "The serial number, to choose among several boards.", "TEXT")
    ] = None
    ip_address: Annotated[str | None, _link_option("--ip-address", "The network address.", "ADDRESS")] = None
    ip_port: Annotated[int | None, _link_option("--ip-port", "The network port.", "N", min=1, max=65535)] = None
    ip_protocol: Annotated[Literal["udp", "tcp"] | None, _link_option("--ip-protocol", "The network protocol.")] = None
    timeout: Annotated[
        int | None, _link_option("--timeout", "How long to search for the board.", "SECONDS", min=1, max=600)
    ] = None
    other_info: Annotated[
        str | None, _link_option("--other-info", "BrainFlow's setting other_info, which some boards need.", "TEXT")
    ] = None
    file: Annotated[
        Path | None, _board_option("--file", "For --board playback: the file that BrainFlow recorded.", "FILE")
    ] = None
    master_board: Annotated[
        str | None,
        _board_option("--master-board", "For --board playback or streaming: the board that the data is from.", "NAME"),
    ] = None
    board_command: Annotated[
        list[str] | None,
        _board_option("--board-command", "A command to send before each start, as for gains; repeatable.", "TEXT"),
    ] = None

    def parse(self) -> "Board | None":
        """Check the options, and return the board that they name, or None without --board."""
        from rolandic.headset.boards import choose_board

        given = {key: value for key, value in vars(self).items() if value}
        if not self.board:
            if given:
                first_flag = "--" + next(iter(given)).replace("_", "-")
                raise SettingsError(f"{first_flag} belongs to a board.", "Name it with --board.")
            return None
        connection = {key: value for key, value in given.items() if key not in _NOT_CONNECTION_SETTINGS}
        if self.ip_protocol:
            connection["ip_protocol"] = _IP_PROTOCOLS[self.ip_protocol]
        if self.file:
            connection["file"] = str(self.file)
        return choose_board(self.board, self.master_board, connection, self.board_command or ())


def stream_name(board: "Board", name: str | None) -> str:
    """Return the name of a board's LSL stream: the given one, or else rolandic-<board>."""
    return f"rolandic-{board.name}" if name is None else name


def session_setup(board: "Board | None", stream: str | None, options: "SourceOptions") -> "Setup":
    """Return which stream a calibration or a practice should open. With a board, that is the board's stream."""
    from rolandic.session.run import Setup

    if board is None:
        return Setup(stream, options, None)
    return Setup(stream_name(board, stream), options, board.doubt)


def streaming(board: "Board | None", name: str | None) -> AbstractContextManager[None]:
    """Return a context that streams the board in the background. Without a board, it does nothing."""
    if board is None:
        return nullcontext()
    from rolandic.headset.bridge import Bridge

    return Bridge(board, stream_name(board, name)).running()


def command(
    flags: BoardFlags,
    name: BoardStreamName = None,
    channel_names: Annotated[
        str | None, option("--channel-names", "Name the electrodes in order. Further electrodes are left out.", "NAMES")
    ] = None,
) -> None:
    """Read a headset through BrainFlow, and send its EEG over LSL."""
    from rolandic.cli.shutdown import stop_event
    from rolandic.eeg.source_options import SourceOptions
    from rolandic.headset.boards import descriptions
    from rolandic.headset.bridge import Bridge

    names = SourceOptions.parse(channel_names=channel_names).channel_names
    board = flags.parse()
    if not board:
        known = sorted(descriptions())
        raise SettingsError("No board was named.", f"Give --board one of {listing(known, len(known))}.")
    bridge = Bridge(board, stream_name(board, name), names)
    stopping = stop_event()
    if board.doubt and not names:
        tell(f"warning: {board.doubt}")
    kind = "simulated EEG" if bridge.is_simulated else board.name
    tell(f"Streaming {kind} as {bridge.name}, until Ctrl-C: {listing(bridge.channels)} at {bridge.rate_hz:g} Hz.")
    bridge.run(stopping)
