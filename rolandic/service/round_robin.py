"""Lets the event loop decode many light streams in turn.

A thread for each answers soonest. But every NumPy call hands the GIL to another thread, and with
dozens of them the hand-overs cost several times the decoding. LSL has no way to wait on many inlets,
so they are looked at every few milliseconds.
"""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import Future

FEWEST_DECODERS = 9

_INTERVAL_S = 0.005

#: Is told whether there is time to spare, and returns whether to come again.
Visit = Callable[[bool], bool]


class Sweeper:
    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._visits: dict[Visit, Future[None]] = {}
        self._task: asyncio.Task[None] | None = None

    def take_over(self, visit: Visit) -> None:
        """Block this thread while the loop calls ``visit``, until that returns False or raises."""
        handed_back: Future[None] = Future()
        self._loop.call_soon_threadsafe(self._add, visit, handed_back)
        try:
            handed_back.result()
        finally:
            del handed_back  # its error would hold this frame, and that cycle the lost inlet's threads and sockets

    def _add(self, visit: Visit, handed_back: Future[None]) -> None:
        self._visits[visit] = handed_back
        if self._task is None or self._task.done():
            self._task = self._loop.create_task(self._sweep())

    async def _sweep(self) -> None:
        spare_until = 0.0
        while self._visits:
            next_at = pause_at = time.monotonic() + _INTERVAL_S
            for visit in list(self._visits):
                if (now := time.monotonic()) > pause_at:  # a backlog must not keep the broker's answers waiting
                    await asyncio.sleep(0)
                    pause_at = time.monotonic() + _INTERVAL_S
                try:
                    if not visit(now < spare_until):
                        self._visits.pop(visit).set_result(None)
                except Exception as error:
                    self._visits.pop(visit).set_exception(error)
            was_quick = time.monotonic() < next_at
            await asyncio.sleep(next_at - time.monotonic())
            spare_until = time.monotonic() + _INTERVAL_S / 2 if was_quick else 0.0
