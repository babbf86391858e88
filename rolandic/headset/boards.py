"""Loads BrainFlow, names its boards, and holds the settings by which one of them is reached."""

import platform
import re
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

from rolandic.errors import SettingsError, import_extra
from rolandic.headset.playback import require_table
from rolandic.utils.text import listing, split_commas

_PLAYBACK = "playback"
# BrainFlow's ids of the two boards that only pass on another board's data.
_RELAYS = {_PLAYBACK: -3, "streaming": -2}
# The names of boards whose electrodes can be put anywhere on the head begin with one of these.
_WITH_LOOSE_LEADS = ("cyton", "ntl", "pieeg")
_NEUROSITY = ("crown", "notion-1", "notion-2")


@cache
def brainflow() -> Any:
    """Return BrainFlow's module ``board_shim``, with its library loaded."""
    shim = import_extra("brainflow.board_shim", "headset")
    # BrainFlow gives `files` the name of a module, where Python 3.11 accepts only that of a package. It then falls back
    # on setuptools' pkg_resources, which may not be installed.
    shim.files = lambda module: files("brainflow")
    try:
        shim.BoardShim.disable_board_logger()  # The first call loads the library.
    except OSError as error:
        raise _unloadable(error) from error
    return shim


def _unloadable(error: OSError) -> SettingsError:
    """Return the error for a BrainFlow whose native library does not load."""
    machine = platform.machine()
    if sys.platform == "linux" and machine != "x86_64":
        return SettingsError(
            f"BrainFlow's package has a library for Linux only on x86-64, and this machine is {machine}.",
            "Build BrainFlow from its source, or run `rolandic headset` on another computer of the same network.",
        )
    return SettingsError(
        f"BrainFlow's library cannot be loaded: {error}", "Run: pip install --force-reinstall brainflow"
    )


@cache
def _shim_class() -> Any:
    """Return BrainFlow's class for a board, without its finalizer.

    The finalizer releases whichever session has the same settings, so collecting an old connection would end the new.
    """
    return type("BoardShim", (brainflow().BoardShim,), {"__del__": lambda self: None})


@cache
def descriptions() -> dict[str, dict[str, Any]]:
    """Return BrainFlow's description of each board that has EEG, by names such as ``cyton-daisy``."""
    shim = brainflow()
    found = {}
    for board in shim.BoardIds:
        with suppress(shim.BrainFlowError):
            description = shim.BoardShim.get_board_descr(board.value)
            if "eeg_channels" in description:
                found[_our_spelling(board.name)] = description | {"id": board.value}
    return found


@dataclass(frozen=True)
class Board:
    """A board and how to reach it. ``master`` is the board whose data it gives: itself, unless it plays or relays."""

    name: str
    master: str
    #: The fields of BrainFlow's `BrainFlowInputParams` that the user has set.
    connection: Mapping[str, str | int]
    #: Sent to the board before each start.
    commands: Sequence[str] = ()

    @property
    def description(self) -> dict[str, Any]:
        """BrainFlow's description of the master board: its rate, and what each row of its tables holds."""
        return descriptions()[self.master]

    @property
    def is_live(self) -> bool:
        """Whether its own driver reads the device, as opposed to playing a table or relaying a stream."""
        return self.name == self.master

    @property
    def is_neurosity(self) -> bool:
        """Whether the data are a Crown's or a Notion's, which share one driver."""
        return self.master in _NEUROSITY

    @property
    def driver(self) -> str:
        """The board whose driver makes the rows.

        A Daisy is read with the plain Cyton's driver, because only that tells which packets were lost. But that driver
        cannot scale channels 9-16 to their gains, so channel settings (commands with an x) need the Daisy's own.
        """
        if self.name == "cyton-daisy" and not any("x" in command for command in self.commands):
            return "cyton"
        return self.master

    @property
    def driver_description(self) -> dict[str, Any]:
        """BrainFlow's description of the rows that the driver makes."""
        return descriptions()[self.driver]

    @property
    def labels(self) -> list[str]:
        """The name of each electrode, which is empty where BrainFlow knows none."""
        count = len(self.description["eeg_channels"])
        names = list(split_commas(self.description.get("eeg_names")))[:count]
        return names + [""] * (count - len(names))

    @property
    def doubt(self) -> str | None:
        """A warning that the labels may not say where the electrodes are, or None if they do."""
        remedy = "Name them where they are, as --channel-names does."
        if not any(self.labels):
            return f"BrainFlow has no names for the electrodes of {self.master}. {remedy}"
        if self.master.startswith(_WITH_LOOSE_LEADS):
            return f"The names {listing(self.labels)} are only where the maker suggests putting the leads. {remedy}"
        return None

    def new_shim(self) -> Any:
        """Return BrainFlow's object for this board, not yet connected."""
        settings = brainflow().BrainFlowInputParams()
        vars(settings).update(self.connection)
        if self.is_live:
            return _shim_class()(self.driver_description["id"], settings)
        settings.master_board = self.description["id"]
        return _shim_class()(_RELAYS[self.name], settings)


def choose_board(name: str, master: str | None, connection: Mapping[str, str | int], commands: Sequence[str]) -> Board:
    """Return the board that the command line names, or refuse settings that cannot work."""
    eeg_board_ids = {known: description["id"] for known, description in descriptions().items()}
    name = _known_name(name, _RELAYS | eeg_board_ids, "--board")
    if name not in _RELAYS:
        if master:
            raise SettingsError(f"{name} has no master board.", "Leave out --master-board.")
        if name == "ganglion" and "mac_address" not in connection:
            # The dongle's driver looks for a Ganglion only while it detects the firmware. Otherwise it fails at once.
            connection = {"other_info": "fw:auto", **connection}
        return Board(name, name, connection, commands)
    if not master:
        raise SettingsError(f"{name} passes on another board's data.", "Name that with --master-board.")
    master = _known_name(master, eeg_board_ids, "--master-board")
    if name == _PLAYBACK:
        require_table(connection.get("file"), master, descriptions()[master]["num_rows"])
    return Board(name, master, connection, commands)


def _known_name(given: str, ids: Mapping[str, int], option: str) -> str:
    """Return our name for a board, which may also be given as BrainFlow's, ``CYTON_DAISY_BOARD``, or by its id."""
    spelt = _our_spelling(given)
    for name, number in ids.items():
        if spelt in (name, str(number)):
            return name
    raise SettingsError(f"{option} knows no EEG board {given!r}.", f"Choose one of {listing(sorted(ids), 999)}.")


def _our_spelling(name: str) -> str:
    """Convert a name such as ``CYTON_DAISY_BOARD`` to ``cyton-daisy``."""
    hyphenated = re.sub(r"[\s_+]", "-", name.strip().lower())
    return re.sub(r"-board\b|-file\b", "", hyphenated)
