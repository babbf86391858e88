"""Decides which web pages may connect, by the origin that their browser reports."""

from collections.abc import Collection
from urllib.parse import urlsplit

from rolandic.errors import SettingsError
from rolandic.transport.ports import address, is_loopback

_DEFAULT_PORTS = {"http": 80, "https": 443}
# A browser reports this for a local file, but also for a sandboxed frame of any website.
_NO_ORIGIN = "null"


def parse_origin(text: str) -> str:
    """Return a site's address as a browser would report it, or raise an error if it is more or less than an origin."""
    if text == _NO_ORIGIN:
        raise SettingsError(
            "--allow-origin null would let in every website, through a sandboxed frame.",
            "Serve your page from localhost, as with: python -m http.server --bind 127.0.0.1",
        )
    invalid = SettingsError(
        f"--allow-origin cannot use {text!r}.",
        "Give one site's scheme and host, with no path or wildcard, as in https://game.example:8443",
    )
    try:
        parts = urlsplit(text)
        port = parts.port
        host = (parts.hostname or "").encode("idna").decode()
    except ValueError:
        raise invalid from None
    has_more = parts.path.strip("/") or parts.query or parts.fragment or parts.username
    if not parts.scheme or not host or "*" in host or has_more:
        raise invalid
    if port in (None, _DEFAULT_PORTS.get(parts.scheme)):
        return f"{parts.scheme}://[{host}]" if ":" in host else f"{parts.scheme}://{host}"
    return f"{parts.scheme}://{address(host, port)}"


def is_allowed(origin: str, allowed: Collection[str]) -> bool:
    """Tell whether a page comes from this machine, or from one of the ``allowed`` results of `parse_origin`."""
    try:
        parts = urlsplit(origin)
    except ValueError:
        return False
    is_local = parts.scheme in _DEFAULT_PORTS and is_loopback(parts.hostname or "")
    return is_local or origin in allowed
