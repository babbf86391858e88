"""Loads pylsl, and a liblsl for it."""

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
_CONFIG_PLACES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")


def _bundled(package: str, pattern: str) -> list[Path]:
    spec = find_spec(package)
    return sorted(Path(spec.origin).parent.glob(pattern)) if spec and spec.origin else []


def _load() -> Any:
    config = os.environ.get("LSLAPICFG")
    if config and not Path(config).is_file():
        # liblsl would quietly fall back to searching the whole LAN.
        raise StreamError(f"LSLAPICFG names {config}, which does not exist.", "Correct the path, or unset it.")
    spare = [] if _bundled("pylsl", "lib/*lsl*") else _bundled("mne_lsl", "lsl/lib/*lsl*")
    if spare:
        os.environ.setdefault("PYLSL_LIB", str(spare[0]))
    try:
        module = import_module("pylsl")
    except RuntimeError as error:
        said = " ".join(str(error).split())  # on Windows it names the runtime that is missing
        is_absent = "not found" in said and not spare
        raise StreamError(
            f"liblsl cannot be loaded. pylsl says: {said}",
            'Run: pip install "mne-lsl>=1.14", which brings one.' if is_absent else "Follow that advice.",
        ) from error
    _configure(module, Path(config) if config else _usual_config())
    return module


def _usual_config() -> Path | None:
    """Find the config that liblsl reads when ``LSLAPICFG`` is not set."""
    paths = (Path(place).expanduser() for place in _CONFIG_PLACES)
    return next((path for path in paths if path.is_file()), None)


def _configure(module: Any, config: Path | None) -> None:
    """See that liblsl follows the config, or that it is quiet if there is none."""
    if config is None:
        with suppress(NotImplementedError):  # before 1.17.7, liblsl cannot be told to be quiet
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
    """Tell whether liblsl can spell the path. On Windows it has only the letters of the system's code page."""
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
