"""One `rolandic` command in a child process."""

import asyncio
import os
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from rolandic.errors import RolandicError
from rolandic.supervision.lifeline import LONGEST_STOP_S, SUPERVISED

#: A command exits with this code after a user's mistake.
MISTAKE = 2

_POLL_S = 0.05
# A process that the child has started could keep its output open, so the last lines are waited for only this long.
_LAST_LINES_S = 1.0
_ERROR_PREFIX = "error: "


class Child:
    """Starts a command, and calls ``on_line`` in the event loop with each line of its log.

    With ``shows_result``, its standard output goes to the terminal, and with None for ``on_line`` its log does too.
    The child stays in this process's group, so Ctrl-C and Ctrl-Z reach it directly, and it releases its keys as
    it does when it runs alone.
    """

    def __init__(
        self,
        arguments: Sequence[str],
        environment: Mapping[str, str],
        on_line: Callable[[str], None] | None,
        shows_result: bool = False,
    ) -> None:
        self._name = arguments[0]
        self._last_lines: deque[str] = deque(maxlen=2)
        self._process = subprocess.Popen(
            # -P keeps files in the working folder from being imported in place of libraries.
            [sys.executable, "-P", "-m", "rolandic", *arguments],
            env={**environment, SUPERVISED: "1"},
            stdin=subprocess.PIPE,
            stdout=None if shows_result or not on_line else subprocess.DEVNULL,
            stderr=subprocess.PIPE if on_line else None,
            # The child writes to a pipe in the encoding that text is read in by default.
            errors="replace",
        )
        # The event loop that aiomqtt needs on Windows cannot read pipes, so a thread does.
        self._reader = threading.Thread(target=self._read, args=[asyncio.get_running_loop(), on_line], daemon=True)
        self._reader.start()

    async def wait(self) -> int:
        """Wait until the command has ended and its last lines have been passed on, and return its exit code."""
        while (code := self._process.poll()) is None:
            await asyncio.sleep(_POLL_S)
        await asyncio.to_thread(self._reader.join, _LAST_LINES_S)
        return code

    def stop(self) -> int:
        """Have the command stop as on Ctrl-C, and return its exit code. One that does not, as when frozen, is killed.

        This blocks, so that a cancellation cannot leave the process behind.
        """
        assert self._process.stdin is not None
        self._process.stdin.close()
        try:
            return self._process.wait(LONGEST_STOP_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            return self._process.wait()

    def failure(self) -> RolandicError:
        """Return why the command has ended: the cause and the remedy that it gave, or else how it ended."""
        code = self._process.returncode
        lines = list(self._last_lines)
        if code == MISTAKE and len(lines) == 2 and lines[0].startswith(_ERROR_PREFIX):
            return RolandicError(lines[0].removeprefix(_ERROR_PREFIX), lines[1])
        if code == MISTAKE and lines:
            return RolandicError(f"`rolandic {self._name}` refused its options. {lines[-1]}", "Correct that option.")
        how = f"was ended by signal {-code}" if code < 0 else f"ended with exit code {code}"
        return RolandicError(f"`rolandic {self._name}` {how}.", "If that happens again, see the log in the terminal.")

    def _read(self, loop: asyncio.AbstractEventLoop, on_line: Callable[[str], None] | None) -> None:
        if not on_line or not self._process.stderr:
            return
        with self._process.stderr as log:
            for line in map(str.rstrip, log):
                if line:
                    self._last_lines.append(line)
                    # The loop refuses calls once it has closed.
                    with suppress(RuntimeError):
                        loop.call_soon_threadsafe(on_line, line)


def environment_without_options() -> dict[str, str]:
    """Return this process's environment, less the variables that would give a child options of its own."""
    return {name: value for name, value in os.environ.items() if not name.startswith("ROLANDIC_")}
