"""Ends long-running commands cleanly on Ctrl-C and SIGTERM."""

import asyncio
import signal
import sys
import threading
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any


def _on_signals(stop: Callable[[], object]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop())


def stop_event() -> threading.Event:
    """An event that a signal sets."""
    stopping = threading.Event()
    # Setting it from the handler itself could deadlock with a wait that the signal interrupted.
    _on_signals(lambda: threading.Thread(target=stopping.set).start())
    return stopping


def run_async(main: Callable[[asyncio.Event], Awaitable[None]]) -> None:
    """Run ``main`` with an event that a signal sets."""

    async def run() -> None:
        stopping, loop = asyncio.Event(), asyncio.get_running_loop()
        _on_signals(lambda: loop.is_closed() or loop.call_soon_threadsafe(stopping.set))
        if sys.platform != "win32":  # this wakes the loop even when another thread receives the signal
            for number in (signal.SIGINT, signal.SIGTERM):
                loop.add_signal_handler(number, stopping.set)
        await main(stopping)

    # aiomqtt needs add_reader, which Windows' default loop lacks.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(run())


async def run_until_stopped(stopping: asyncio.Event, work: Coroutine[Any, Any, None]) -> None:
    """Run ``work`` until it ends or the event is set."""
    working, waiting = asyncio.create_task(work), asyncio.create_task(stopping.wait())
    await asyncio.wait([working, waiting], return_when=asyncio.FIRST_COMPLETED)
    waiting.cancel()
    # Python 3.11's wait_for can swallow a cancellation, so insist.
    while not working.done():
        working.cancel()
        await asyncio.wait([working], timeout=0.5)
    if not working.cancelled():
        working.result()
