"""Loads pylsl and the native liblsl behind it.

Import pylsl from here, so that liblsl is configured before its first use.
"""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from rolandic.errors import StreamError
from rolandic.utils.files import read_text

_QUIET = "[log]\nlevel = -3\n"
# Where liblsl looks for its config, in this order.
_CONFIG_PLACES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")


def _bundled(package: str, pattern: str) -> list[Path]:
    """Return the files that match ``pattern`` in an installed package, without importing it."""
    spec = find_spec(package)
    if spec is None or not spec.origin:
        return []
    return sorted(Path(spec.origin).parent.glob(pattern))


def _load() -> Any:
    """Import and configure pylsl, or raise an error that says what to install."""
    config = os.environ.get("LSLAPICFG")
    if config and not Path(config).is_file():
        # liblsl would quietly fall back to searching the whole LAN.
        raise StreamError(f"LSLAPICFG names {config}, which does not exist.", "Correct the path, or unset it.")
    # Some of pylsl's wheels come without liblsl. MNE-LSL's copy then serves, if that package is installed.
    spare = [] if _bundled("pylsl", "lib/*lsl*") else _bundled("mne_lsl", "lsl/lib/*lsl*")
    if spare:
        os.environ.setdefault("PYLSL_LIB", str(spare[0]))
    try:
        module = import_module("pylsl")
    except RuntimeError as error:
        # pylsl's own message is passed on, because on Windows it names the runtime that is missing.
        reason = " ".join(str(error).split())
        is_absent = "not found" in reason and not spare
        raise StreamError(
            f"liblsl cannot be loaded. pylsl says: {reason}",
            'Run: pip install "mne-lsl>=1.14", which brings one.' if is_absent else "Follow that advice.",
        ) from error
    _configure(module, Path(config) if config else _usual_config())
    return module


def _usual_config() -> Path | None:
    """Find the config that liblsl reads when ``LSLAPICFG`` is not set."""
    paths = (Path(place).expanduser() for place in _CONFIG_PLACES)
    return next((path for path in paths if path.is_file()), None)


def _configure(module: Any, config: Path | None) -> None:
    """Make sure that liblsl follows the user's config, or silence its log if there is none."""
    if config is None:
        with suppress(NotImplementedError):  # Before 1.17.7, liblsl cannot be told to be quiet.
            module.set_config_content(_QUIET)
    elif not _liblsl_can_open(config):
        # liblsl would take the file as missing, and search the whole LAN.
        try:
            module.set_config_content(read_text(config))
        except NotImplementedError as error:
            raise StreamError(
                f"liblsl cannot open {config}, because the system's code page lacks some letters of that path.",
                "Move the file to a path of ASCII letters and name it in LSLAPICFG, or use liblsl 1.17.7 or later.",
            ) from error


def _liblsl_can_open(path: Path) -> bool:
    """Tell whether liblsl can open this path. On Windows it is limited to the letters of the system's code page."""
    if sys.platform == "win32":
        try:
            str(path).encode("mbcs")
        except UnicodeEncodeError:
            return False
    return True


pylsl: Any = _load()
LostError: type[Exception] = pylsl.util.LostError
LslTimeoutError: type[Exception] = pylsl.util.TimeoutError
local_clock: Callable[[], float] = pylsl.local_clock
