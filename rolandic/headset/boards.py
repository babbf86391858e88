"""BrainFlow's boards."""

from contextlib import suppress
from functools import cache
from importlib.resources import files
from typing import Any

from rolandic.errors import import_extra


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
                found[board.name.replace("_BOARD", "").lower().replace("_", "-")] = description | {"id": board.value}
    return found
