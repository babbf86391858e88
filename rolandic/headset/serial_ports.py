"""Finds another program that has a serial port open.

Windows refuses to open such a port. Linux opens it, and then gives each byte to only one of the two programs.
"""

import os
import sys
from contextlib import suppress
from pathlib import Path


def program_using(port: str) -> str | None:
    """Name another program that has the port open, or return None. Only Linux tells, and only of the user's own."""
    if sys.platform != "linux":
        return None
    device = os.path.realpath(port)
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # The process is another user's, or has ended.
            open_files = _open_files(process)
            is_ours = int(process.name) == os.getpid()
            if device in open_files and not is_ours and not _provides(device, open_files):
                name = (process / "comm").read_text(errors="replace").strip()
                return f"{name} (process {process.name})"
    return None


def _open_files(process: Path) -> set[str]:
    """Return the paths of the files that a process has open, given its folder in /proc."""
    found = set()
    for descriptor in (process / "fd").iterdir():
        with suppress(OSError):  # The file has been closed since.
            found.add(str(descriptor.readlink()))
    return found


def _provides(device: str, open_files: set[str]) -> bool:
    """Tell whether the port is a virtual one that this process may have made, as socat does."""
    return device.startswith("/dev/pts/") and any(path.endswith("/ptmx") for path in open_files)
