"""BrainFlow's boards."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from rolandic.errors import SettingsError, import_extra
from rolandic.text import listing, split_commas

_PLAYBACK = "playback"
_RELAYS = {_PLAYBACK: -3, "streaming": -2}
_WITH_LOOSE_LEADS = ("cyton", "ntl", "pieeg")


@cache
def brainflow() -> Any:
    """Its module ``board_shim``, ready for use."""
    shim = import_extra("brainflow.board_shim", "headset")
    # It looks for its library beside a module, which Python 3.11 cannot do, and then wants setuptools' pkg_resources.
    shim.files = lambda module: files("brainflow")
    shim.BoardShim.disable_board_logger()
    return shim


@cache
def descriptions() -> dict[str, dict[str, Any]]:
    """Of the boards that have EEG, by names such as ``cyton-daisy``."""
    shim, found = brainflow(), {}
    for board in shim.BoardIds:
        with suppress(shim.BrainFlowError):
            if "eeg_channels" in (description := shim.BoardShim.get_board_descr(board.value)):
                found[_our_spelling(board.name)] = description | {"id": board.value}
    return found


@dataclass(frozen=True)
class Board:
    """A board and how to reach it. ``master`` is the board whose data it gives: itself, unless it plays or relays."""

    name: str
    id: int
    master: str
    connection: Mapping[str, str | int]
    #: Sent to the board before each start.
    commands: Sequence[str] = ()

    @property
    def description(self) -> dict[str, Any]:
        return descriptions()[self.master]

    @property
    def labels(self) -> list[str]:
        """Blank where BrainFlow knows none."""
        count, names = len(self.description["eeg_channels"]), split_commas(self.description.get("eeg_names"))
        return [*names, *[""] * count][:count]

    @property
    def doubt(self) -> str | None:
        """Why its labels may not say where the electrodes are."""
        remedy = "Name them where they are, as --channel-names does."
        if not any(self.labels):
            return f"BrainFlow has no names for the electrodes of {self.master}. {remedy}"
        if self.master.startswith(_WITH_LOOSE_LEADS):
            return f"The names {listing(self.labels)} are only where the maker suggests putting the leads. {remedy}"
        return None

    def new_shim(self) -> Any:
        settings = brainflow().BrainFlowInputParams()
        vars(settings).update(self.connection)
        if self.name != self.master:
            settings.master_board = self.description["id"]
        return brainflow().BoardShim(self.id, settings)


def choose_board(name: str, master: str | None, connection: Mapping[str, str | int], commands: Sequence[str]) -> Board:
    name = _known_name(name, _RELAYS | {name: each["id"] for name, each in descriptions().items()}, "--board")
    if name not in _RELAYS:
        if master:
            raise SettingsError(f"{name} has no master board.", "Leave out --master-board.")
        return Board(name, descriptions()[name]["id"], name, connection, commands)
    if not master:
        raise SettingsError(f"{name} passes on another board's data.", "Name that with --master-board.")
    master = _known_name(master, {name: each["id"] for name, each in descriptions().items()}, "--master-board")
    if name == _PLAYBACK:
        _require_table(connection.get("file"), master)
    return Board(name, _RELAYS[name], master, connection, commands)


def _known_name(given: str, ids: Mapping[str, int], option: str) -> str:
    """It may be written as BrainFlow does, ``CYTON_DAISY_BOARD``, or as its number."""
    spelt = _our_spelling(given)
    for name, number in ids.items():
        if spelt in (name, str(number)):
            return name
    raise SettingsError(f"{option} knows no EEG board {given!r}.", f"Choose one of {listing(sorted(ids), 999)}.")


def _our_spelling(name: str) -> str:
    return re.sub(r"-board\b|-file\b", "", re.sub(r"[\s_+]", "-", name.strip().lower()))


def _require_table(file: object, master: str) -> None:
    """BrainFlow skips rows of another width without a word."""
    rows = descriptions()[master]["num_rows"]
    try:
        with Path(str(file or "")).open("rb") as table:
            columns = len(re.split(rb"[\t,]", table.readline(2**16).strip()))
    except OSError as error:
        cause = f"Cannot read {file}: {error.strerror}." if file else "The playback board has nothing to play."
        raise SettingsError(cause, "Give --file a table written by BrainFlow.") from error
    if columns != rows:
        raise SettingsError(
            f"{file} has {columns} column(s), but {master} writes {rows}.",
            "Give --master-board the board that recorded it. For other files, use `rolandic replay`.",
        )
