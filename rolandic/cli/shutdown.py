"""Ends long-running commands cleanly on Ctrl-C and SIGTERM."""

import asyncio
import signal
import socket
import threading
from collections.abc import Awaitable, Callable, Coroutine, Iterator, Sequence
from contextlib import contextmanager
from typing import Any


def _on_signals(stop: Callable[[], object], more: Sequence[int] = ()) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, *more):
        signal.signal(number, lambda *_: stop())


def stop_event() -> threading.Event:
    """An event that a signal sets."""
    stopping = threading.Event()
    # Setting it from the handler itself could deadlock with a wait that the signal interrupted.
    _on_signals(lambda: threading.Thread(target=stopping.set).start())
    return stopping


@contextmanager
def _waking_on_signals(loop: asyncio.AbstractEventLoop) -> Iterator[None]:
    """A handler runs only once the loop wakes. No signal wakes it on Windows, nor one that another thread receives."""
    receiver, sender = socket.socketpair()
    with receiver, sender:
        receiver.setblocking(False)
        sender.setblocking(False)
        loop.add_reader(receiver, receiver.recv, 4096)
        signal.set_wakeup_fd(sender.fileno(), warn_on_full_buffer=False)
        try:
            yield
        finally:
            signal.set_wakeup_fd(-1)
            loop.remove_reader(receiver)


def run_async(main: Callable[[asyncio.Event], Awaitable[None]], also_on: Sequence[str] = ()) -> None:
    """Run ``main`` with an event that a signal sets. ``also_on`` names more signals, which a system may lack."""
    more = [getattr(signal, name) for name in also_on if hasattr(signal, name)]

    async def run() -> None:
        stopping, loop = asyncio.Event(), asyncio.get_running_loop()
        _on_signals(lambda: loop.is_closed() or loop.call_soon_threadsafe(stopping.set), more)
        with _waking_on_signals(loop):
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
