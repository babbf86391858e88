"""Loads pylsl, and a liblsl for it."""

import os
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from rolandic.errors import StreamError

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
    if not _bundled("pylsl", "lib/*lsl*") and (spare := _bundled("mne_lsl", "lsl/lib/*lsl*")):
        os.environ.setdefault("PYLSL_LIB", str(spare[0]))
    try:
        module = import_module("pylsl")
    except RuntimeError as error:
        raise StreamError("pylsl has no liblsl for this machine.", "Run: pip install mne-lsl") from error
    if not config and not any(Path(place).expanduser().is_file() for place in _CONFIG_PLACES):
        module.set_config_content(_QUIET)
    return module


pylsl: Any = _load()
LostError: type[Exception] = pylsl.util.LostError
LslTimeoutError: type[Exception] = pylsl.util.TimeoutError
local_clock: Callable[[], float] = pylsl.local_clock
