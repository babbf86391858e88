"""Ends long-running commands cleanly on Ctrl-C and SIGTERM, and suspends them cleanly on Ctrl-Z."""

import asyncio
import os
import signal
import socket
import sys
import threading
from collections.abc import Awaitable, Callable, Coroutine, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from rolandic.cli.terminal import tell

# A clean stop may have to wait for an attempt to reach the broker, which takes up to five seconds.
_LONGEST_STOP_S = 8.0
_CANCEL_AGAIN_S = 0.5

Result = TypeVar("Result")


def _on_signals(stop: Callable[[], object], more: Sequence[int] = ()) -> None:
    """Call ``stop`` on SIGINT, on SIGTERM, and on any further signals."""
    for number in (signal.SIGINT, signal.SIGTERM, *more):
        signal.signal(number, lambda *_: stop())


def stop_event() -> threading.Event:
    """Return an event that Ctrl-C or SIGTERM sets, for a command that runs without asyncio."""
    stopping = threading.Event()
    # A thread sets the event, because the handler itself could deadlock with a wait that the signal interrupted.
    _on_signals(lambda: threading.Thread(target=stopping.set).start())
    return stopping


@contextmanager
def _waking_on_signals(loop: asyncio.AbstractEventLoop) -> Iterator[None]:
    """Make every signal wake the event loop, by writing to a socket that the loop watches.

    Python runs a signal's handler only once the loop wakes. Without this, no signal would wake it on Windows, and
    elsewhere a signal that another thread receives would not.
    """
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


def _exit_later(complaint: str) -> None:
    """End the process by force, with exit code 1, if it has not ended by itself in a few seconds."""

    def give_up() -> None:
        # The complaint is printed in a thread of its own, because a blocked terminal may be what is stuck.
        complaining = threading.Thread(target=tell, args=[complaint], daemon=True)
        complaining.start()
        complaining.join(1.0)
        os._exit(1)

    timer = threading.Timer(_LONGEST_STOP_S, give_up)
    timer.daemon = True
    timer.start()


def run_async(
    main: Callable[[asyncio.Event], Awaitable[None]], also_on: Sequence[str] = (), if_stuck: str | None = None
) -> None:
    """Run ``main`` with an event that a signal sets.

    ``also_on`` names more signals, which a system may lack. With ``if_stuck``, a signal ends the process even if the
    event loop is blocked: after a few seconds, that text is printed and the process exits.
    """
    more = [getattr(signal, name) for name in also_on if hasattr(signal, name)]

    async def run() -> None:
        stopping = asyncio.Event()
        loop = asyncio.get_running_loop()

        def stop() -> None:
            if if_stuck:
                _exit_later(if_stuck)
            if not loop.is_closed():
                loop.call_soon_threadsafe(stopping.set)

        _on_signals(stop, more)
        with _waking_on_signals(loop):
            await main(stopping)

    # aiomqtt needs add_reader, which Windows' default loop lacks.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(run())


def run_until_signal(work: Coroutine[Any, Any, Result], also_on: Sequence[str] = ()) -> Result | None:
    """Run ``work`` in a new event loop and return its result, or None if a signal cancels it; see `run_async`."""
    result: Result | None = None

    async def keep_result() -> None:
        nonlocal result
        result = await work

    run_async(lambda stopping: run_until_stopped(stopping, keep_result()), also_on)
    return result


async def run_until_stopped(stopping: asyncio.Event, work: Coroutine[Any, Any, None], *also_on: asyncio.Event) -> None:
    """Run ``work`` until it ends, or until ``stopping`` or one of the further events is set."""
    working = asyncio.create_task(work)
    waiters = [asyncio.create_task(event.wait()) for event in (stopping, *also_on)]
    await asyncio.wait([working, *waiters], return_when=asyncio.FIRST_COMPLETED)
    for waiter in waiters:
        waiter.cancel()
    # Python 3.11's wait_for can swallow a cancellation, so the work is cancelled until it ends.
    while not working.done():
        working.cancel()
        await asyncio.wait([working], timeout=_CANCEL_AGAIN_S)
    if not working.cancelled():
        working.result()


async def run_suspendable(stopping: asyncio.Event, start_work: Callable[[], Coroutine[Any, Any, None]]) -> None:
    """Run some work until it ends or the event is set. Ctrl-Z cancels it first, and `fg` or `bg` starts it anew."""
    if sys.platform == "win32" or signal.getsignal(signal.SIGTSTP) == signal.SIG_IGN:
        await run_until_stopped(stopping, start_work())
        return
    loop = asyncio.get_running_loop()
    suspending = asyncio.Event()

    def request_suspension(*_: object) -> None:
        loop.call_soon_threadsafe(suspending.set)

    # Under `stty tostop`, a line of the log would otherwise stop a background job in the middle of its work.
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    while not stopping.is_set():
        signal.signal(signal.SIGTSTP, request_suspension)
        try:
            await run_until_stopped(stopping, start_work(), suspending)
        finally:
            signal.signal(signal.SIGTSTP, signal.SIG_DFL)
        if stopping.is_set() or not suspending.is_set():
            return
        suspending.clear()
        # The process stops inside this call, which returns when the process is continued.
        signal.raise_signal(signal.SIGTSTP)
        # A shell's `kill` continues the process only to end it. Let the loop see that before the work starts again.
        await asyncio.sleep(0)
