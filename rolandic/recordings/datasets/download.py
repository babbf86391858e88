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
_BACK_OFF_S = (1.0, 2.0, 4.0, 8.0)
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)


def physionet_checksum(name: str) -> str:
    """The SHA-256 that MNE lists for a file."""
    lines = (files("mne") / "data" / "eegbci_checksums.txt").read_text().splitlines()
    return str(dict(line.split() for line in lines if line)[name])


def download(urls: Sequence[str], target: Path, sha256: str | None) -> None:
    """From the first address that gives it."""
    failures = []
    for url in urls:
        try:
            return _download_patiently(url, target, sha256)
        except (OSError, ValueError) as error:
            failures.append(f"{url} failed: {_reason(error)}")
    raise NetworkError(
        f"{target.name} is not at hand, and downloading {'; '.join(failures)}.",
        "Check the network, or point --data at a folder that holds the file.",
    )


def _download_patiently(url: str, target: Path, sha256: str | None) -> None:
    pooch.get_logger().setLevel("WARNING")
    _require_host(url)
    for pause_s in (*_BACK_OFF_S, None):
        try:
            downloader = pooch.HTTPDownloader(progressbar=True, timeout=(_CONNECT_TIMEOUT_S, _READ_TIMEOUT_S))
            pooch.retrieve(url, sha256, target.name, target.parent, downloader=downloader)
            break
        except requests.RequestException as error:
            if pause_s is None or not _may_pass(error):
                raise
            time.sleep(pause_s)
    if target.suffix == ".mat":
        _require_matlab(target)


def _may_pass(error: requests.RequestException) -> bool:
    """A busy server, or a connection that broke. One that was never made tells of a network that leads nowhere."""
    if error.response is not None:
        return error.response.status_code in _PASSING_STATUSES
    is_unreached = isinstance(error, requests.exceptions.SSLError | ValueError) or "Max retries" in str(error)
    return not is_unreached


def _reason(error: Exception) -> str:
    if isinstance(error, requests.exceptions.SSLError):
        return "its certificate cannot be verified"
    if isinstance(error, requests.RequestException):
        return "there is no connection" if error.response is None else f"the answer was {error.response.status_code}"
    return "its checksum is wrong" if "hash" in str(error) else plain_reason(error)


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
