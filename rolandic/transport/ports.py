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
