"""Writes a liblsl config that confines LSL to this machine, for the demo and the tests."""

import os
from pathlib import Path

_CONFIG = """\
[ports]
IPv6 = disable
PortRange = 256

[multicast]
ResolveScope = machine
MachineAddresses = {{127.0.0.1}}
ListenAddress = 127.0.0.1
Interfaces = {{127.0.0.1}}

[lab]
KnownPeers = {{127.0.0.1}}
SessionID = {session}

[tuning]
MulticastMinRTT = 0.02
UnicastMinRTT = 0.1

[log]
level = -3
"""


def write_loopback_config(folder: Path, session: str | None = None) -> Path:
    """Write the config into ``folder``, and return its path for ``LSLAPICFG``.

    Only processes with the same ``session`` see each other's streams. By default it is a new, random one.
    """
    if not session:
        session = f"rolandic-{os.urandom(6).hex()}"
    path = folder / "lsl_api.cfg"
    path.write_text(_CONFIG.format(session=session))
    return path
