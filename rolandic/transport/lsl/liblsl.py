"""Loads pylsl and the native liblsl behind it.

Import pylsl from here, so that liblsl is configured before its first use.
"""

import os
import re
import sys
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from rolandic.errors import StreamError
from rolandic.utils.files import read_text

_QUIET = "[log]\nlevel = -3\n"
# liblsl logs errors alone at this level.
_ERRORS_ONLY = "-2"
_LOG_LEVEL = re.compile(r"^[ \t]*level[ \t]*=[ \t]*(\S*).*$", re.MULTILINE)
_LOG_FILE = re.compile(r"^[ \t]*file[ \t]*=", re.MULTILINE)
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
    """Make sure that liblsl follows the user's config, if there is one, and keep its log off the terminal."""
    try:
        module.set_config_content(_quietened(read_text(config) if config else ""))
    except NotImplementedError as error:
        # Before 1.17.7, liblsl can only read the file itself. It would take this one as missing, and search the LAN.
        if config and not _liblsl_can_open(config):
            raise StreamError(
                f"liblsl cannot open {config}, because the system's code page lacks some letters of that path.",
                "Move the file to a path of ASCII letters and name it in LSLAPICFG, or use liblsl 1.17.7 or later.",
            ) from error


def _quietened(config: str) -> str:
    """Return a config's text with liblsl's log turned off, unless it asks for a log file or for more than errors.

    liblsl logs the ordinary end of every stream as an error. Rolandic reports real failures in its own words.
    """
    level = _LOG_LEVEL.search(config)
    if _LOG_FILE.search(config) or (level and level[1] != _ERRORS_ONLY):
        return config
    # liblsl discards a whole config that has a key twice.
    return _LOG_LEVEL.sub("", config) + "\n" + _QUIET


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
