"""Ends a supervised command when its standard input closes.

That is how its parent asks it to stop, since Windows has no SIGTERM to send. It also happens when the parent is killed,
so no child goes on pressing keys, or holding a board, with nobody to show it.
"""

import os
import signal
import threading
import time
from contextlib import suppress

#: The parent sets this environment variable.
SUPERVISED = "ROLANDIC_SUPERVISED"
#: A command that has not stopped by itself after this long is ended by force.
LONGEST_STOP_S = 9.0

_STDIN = 0


def follow_parent() -> None:
    """If this process is supervised, raise SIGTERM in it once its standard input has closed."""
    if not os.environ.pop(SUPERVISED, None):
        return
    # On Windows, a read that is waiting on the standard input blocks the loading of some libraries. So it is moved.
    pipe = os.dup(_STDIN)
    nothing = os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, _STDIN)
    os.close(nothing)
    threading.Thread(target=_stop_at_end_of, args=[pipe], name="lifeline", daemon=True).start()


def _stop_at_end_of(pipe: int) -> None:
    with suppress(OSError):
        os.read(pipe, 1)
    signal.raise_signal(signal.SIGTERM)
    time.sleep(LONGEST_STOP_S)
    os._exit(1)
