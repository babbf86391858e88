from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from rolandic.cli.options import option
from rolandic.cli.terminal import tell
from rolandic.errors import SettingsError
from rolandic.utils.text import listing

if TYPE_CHECKING:
    from rolandic.headset.boards import Board

_IP_PROTOCOLS = {"udp": 1, "tcp": 2}


@dataclass
class BoardFlags:
    board: Annotated[
        str | None, option("--board", "A BrainFlow board to read: cyton, unicorn, crown, synthetic and more.", "NAME")
    ] = None
    serial_port: Annotated[str | None, option("--serial-port", "The board's port, such as COM3.", "PORT")] = None
    mac_address: Annotated[str | None, option("--mac-address", "The board's Bluetooth address.", "ADDRESS")] = None
    serial_number: Annotated[str | None, option("--serial-number", "Which of several boards.", "TEXT")] = None
    ip_address: Annotated[str | None, option("--ip-address", "The board's network address.", "ADDRESS")] = None
    ip_port: Annotated[int | None, option("--ip-port", "The board's network port.", "N", min=1, max=65535)] = None
    ip_protocol: Annotated[Literal["udp", "tcp"] | None, option("--ip-protocol", "The board's protocol.")] = None
    timeout: Annotated[int | None, option("--timeout", "How long to look for it.", "SECONDS", min=1, max=600)] = None
    other_info: Annotated[str | None, option("--other-info", "BrainFlow's setting of that name.", "TEXT")] = None
    file: Annotated[Path | None, option("--file", "The table for the board playback.", "FILE")] = None
    master_board: Annotated[str | None, option("--master-board", "The board behind playback or streaming.", "NAME")] = (
        None
    )
    board_command: Annotated[
        list[str] | None, option("--board-command", "Send this before each start, as for gains; repeatable.", "TEXT")
    ] = None

    def parse(self) -> "Board | None":
        from rolandic.headset.boards import choose_board

        given = {key: value for key, value in vars(self).items() if value}
        if given and not self.board:
            raise SettingsError(f"--{next(iter(given)).replace('_', '-')} belongs to a board.", "Name it with --board.")
        if not self.board:
            return None
        connection = {key: value for key, value in given.items() if "board" not in key}
        connection |= {"ip_protocol": _IP_PROTOCOLS[self.ip_protocol]} if self.ip_protocol else {}
        connection |= {"file": str(self.file)} if self.file else {}
        return choose_board(self.board, self.master_board, connection, self.board_command or ())


def stream_name(board: "Board", name: str | None) -> str:
    return f"rolandic-{board.name}" if name is None else name


def streaming(board: "Board | None", name: str | None) -> AbstractContextManager[None]:
    """Runs the board, if there is one, beside another command."""
    if board is None:
        return nullcontext()
    from rolandic.headset.bridge import Bridge

    return Bridge(board, stream_name(board, name)).running()


def command(
    flags: BoardFlags,
    name: Annotated[str | None, option("--name", "The stream's name; default: rolandic-<board>.", "NAME")] = None,
    channel_names: Annotated[
        str | None, option("--channel-names", "Where the first electrodes are; the rest are left out.", "NAMES")
    ] = None,
) -> None:
    """Read a headset through BrainFlow, and send its EEG over LSL."""
    from rolandic.cli.shutdown import stop_event
    from rolandic.eeg.source_options import SourceOptions
    from rolandic.headset.boards import descriptions
    from rolandic.headset.bridge import Bridge

    names = SourceOptions.parse(channel_names=channel_names).channel_names
    if not (board := flags.parse()):
        raise SettingsError("No board was named.", f"Give --board one of {listing(sorted(descriptions()), 999)}.")
    bridge = Bridge(board, stream_name(board, name), names)
    stopping = stop_event()
    if board.doubt and not names:
        tell(f"warning: {board.doubt}")
    kind = "simulated EEG" if bridge.is_simulated else board.name
    tell(f"Streaming {kind} as {bridge.name}, until Ctrl-C: {listing(bridge.channels)} at {bridge.rate_hz:g} Hz.")
    bridge.run(stopping)
