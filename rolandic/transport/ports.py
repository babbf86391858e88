"""Listening ports."""

import errno
import ipaddress
import socket

from rolandic.errors import NetworkError

LOOPBACK = "127.0.0.1"


def listen_on(host: str, port: int, option: str) -> socket.socket:
    """A listening socket, or an error that names the option to change."""
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError, TypeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise NetworkError(f"Port {port} on {host} is already in use.", f"Choose another with {option}.") from error
        raise NetworkError(f"Cannot listen on {host}, port {port}: {error}.", f"Check --bind and {option}.") from error


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def reachable_at(host: str) -> str:
    """Where a client on this machine finds what listens on ``host``."""
    return {"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host)


def address(host: str, port: int) -> str:
    """As it stands in a URL."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
