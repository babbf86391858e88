"""Opens listening TCP ports, and formats their addresses."""

import errno
import ipaddress
import socket

from rolandic.errors import NetworkError

LOOPBACK = "127.0.0.1"


def listen_on(host: str, port: int, option: str) -> socket.socket:
    """Open a listening socket, or raise an error that names ``option`` as the one to change."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except (OSError, OverflowError, TypeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise NetworkError(f"Port {port} on {host} is already in use.", f"Choose another with {option}.") from error
        raise NetworkError(f"Cannot listen on {host}, port {port}: {error}.", f"Check --bind and {option}.") from error


def free_port(host: str = LOOPBACK) -> int:
    """Return a port that is free now, for a child process to listen on. Listening for a moment finds one."""
    with listen_on(host, 0, "--bind") as probe:
        return int(probe.getsockname()[1])


def is_loopback(host: str) -> bool:
    """Tell whether a host is ``localhost`` or a loopback address, which only this machine can reach."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def reachable_at(host: str) -> str:
    """Return the address at which a client on this machine reaches a server that is bound to ``host``."""
    return {"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host)


def address(host: str, port: int) -> str:
    """Return ``host:port`` as it is written in a URL, where an IPv6 address needs brackets."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
