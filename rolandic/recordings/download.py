"""Downloads a dataset's file, whole or not at all."""

import socket
import threading
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import getproxies

import pooch

from rolandic.errors import NetworkError

_CONNECT_TIMEOUT_S = 4.0
_READ_TIMEOUT_S = 60.0


def physionet_checksum(name: str) -> str:
    """The SHA-256 that MNE lists for a file."""
    lines = (files("mne") / "data" / "eegbci_checksums.txt").read_text().splitlines()
    return str(dict(line.split() for line in lines if line)[name])


def download(url: str, target: Path, sha256: str | None) -> None:
    pooch.get_logger().setLevel("WARNING")
    downloader = pooch.HTTPDownloader(progressbar=True, timeout=(_CONNECT_TIMEOUT_S, _READ_TIMEOUT_S))
    try:
        _require_host(url)
        pooch.retrieve(url, sha256, target.name, target.parent, downloader=downloader)
        if target.suffix == ".mat":
            _require_matlab(target)
    except (OSError, ValueError) as error:
        reason = "its checksum is wrong" if "hash" in str(error) else str(error)[:160]
        raise NetworkError(
            f"{target.name} is not at hand, and downloading {url} failed: {reason}.",
            "Check the network, or point --data at a folder that holds the file.",
        ) from error


def _require_host(url: str) -> None:
    """Name lookup has no timeout of its own, and hangs for long on a network that leads nowhere."""
    found: list[object] = []

    def look_up() -> None:
        with suppress(OSError):
            found.append(socket.getaddrinfo(urlsplit(url).hostname, None))

    if urlsplit(url).scheme not in getproxies():
        thread = threading.Thread(target=look_up, daemon=True)
        thread.start()
        thread.join(_CONNECT_TIMEOUT_S)
        if not found:
            raise OSError("the host cannot be found")


def _require_matlab(path: Path) -> None:
    """BNCI publishes no checksums, so at least keep no error page in place of a recording."""
    with path.open("rb") as file:
        is_matlab = file.read(6) == b"MATLAB"
    if not is_matlab:
        path.unlink()
        raise ValueError("the server sent something other than a MATLAB file")
