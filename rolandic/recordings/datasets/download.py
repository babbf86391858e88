"""Downloads a dataset's file, whole or not at all."""

import socket
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import getproxies

import pooch
import requests

from rolandic.errors import NetworkError, plain_reason

_CONNECT_TIMEOUT_S = 4.0
_READ_TIMEOUT_S = 60.0
# The pause before each new attempt at one address.
_BACK_OFF_S = (1.0, 2.0, 4.0, 8.0)
# The HTTP statuses of a server that is busy or briefly down.
_TEMPORARY_STATUSES = (408, 429, 500, 502, 503, 504)


def physionet_checksum(name: str) -> str:
    """Return the SHA-256 that MNE lists for a PhysioNet file, such as ``S001/S001R04.edf``."""
    lines = (files("mne") / "data" / "eegbci_checksums.txt").read_text().splitlines()
    checksums = dict(line.split() for line in lines if line)
    return str(checksums[name])


def download(urls: Sequence[str], target: Path, sha256: str | None) -> None:
    """Download a file from the first address that works, or raise a `NetworkError` that says why each failed."""
    failures = []
    for url in urls:
        try:
            _download_with_retries(url, target, sha256)
            return
        except (OSError, ValueError) as error:
            failures.append(f"{url} failed: {_reason(error)}")
    raise NetworkError(
        f"{target.name} is not at hand, and downloading {'; '.join(failures)}.",
        "Check the network, or point --data at a folder that holds the file.",
    )


def _download_with_retries(url: str, target: Path, sha256: str | None) -> None:
    """Download from one address, and try again after temporary errors. pooch keeps no incomplete file."""
    pooch.get_logger().setLevel("WARNING")
    _require_host(url)
    for pause_s in (*_BACK_OFF_S, None):
        try:
            downloader = pooch.HTTPDownloader(progressbar=True, timeout=(_CONNECT_TIMEOUT_S, _READ_TIMEOUT_S))
            pooch.retrieve(url, sha256, target.name, target.parent, downloader=downloader)
            break
        except requests.RequestException as error:
            if pause_s is None or not _is_temporary(error):
                raise
            time.sleep(pause_s)
    if target.suffix == ".mat":
        _require_matlab(target)


def _is_temporary(error: requests.RequestException) -> bool:
    """Return whether another attempt may succeed: the server is busy, or a connection broke off.

    If no connection could be made at all, the machine is probably offline, and waiting would not help.
    """
    if error.response is not None:
        return error.response.status_code in _TEMPORARY_STATUSES
    # `requests` raises a ValueError for a malformed address, and says "Max retries" when it could not connect.
    never_connected = isinstance(error, requests.exceptions.SSLError | ValueError) or "Max retries" in str(error)
    return not never_connected


def _reason(error: Exception) -> str:
    """Return why a download failed, in words for the user."""
    if isinstance(error, requests.exceptions.SSLError):
        return "its certificate cannot be verified"
    if isinstance(error, requests.RequestException):
        return "there is no connection" if error.response is None else f"the answer was {error.response.status_code}"
    return "its checksum is wrong" if "hash" in str(error) else plain_reason(error)


def _require_host(url: str) -> None:
    """Raise an `OSError` unless the host's name can be resolved within a few seconds.

    Name lookup has no timeout of its own and can hang for long when the machine is offline, so it runs in a thread.
    """
    if urlsplit(url).scheme in getproxies():
        return  # The proxy resolves the name.
    found: list[object] = []

    def look_up() -> None:
        with suppress(OSError):
            found.append(socket.getaddrinfo(urlsplit(url).hostname, None))

    thread = threading.Thread(target=look_up, daemon=True)
    thread.start()
    thread.join(_CONNECT_TIMEOUT_S)
    if not found:
        raise OSError("the host cannot be found")


def _require_matlab(path: Path) -> None:
    """Delete a download that is not a MATLAB file, and raise a `ValueError`.

    BNCI publishes no checksums. This check at least keeps an error page from being stored as a recording.
    """
    with path.open("rb") as file:
        is_matlab = file.read(6) == b"MATLAB"
    if not is_matlab:
        path.unlink()
        raise ValueError("the server sent something other than a MATLAB file")
