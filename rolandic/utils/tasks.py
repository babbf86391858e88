"""Runs coroutines side by side."""

import asyncio
from collections.abc import Coroutine
from typing import Any, TypeVar

Result = TypeVar("Result")


async def alongside(work: Coroutine[Any, Any, Result], *background: Coroutine[Any, Any, None]) -> Result:
    """Return the result of ``work``, while the ``background`` runs. That may end only with an error, which is raised.

    The work is cancelled first, and then the background in its order, so each may still use those after it.
    """
    working = asyncio.create_task(work)
    others = [asyncio.create_task(each) for each in background]
    try:
        await asyncio.wait([working, *others], return_when=asyncio.FIRST_COMPLETED)
        for task in others:
            if task.done():
                task.result()
        return working.result()
    finally:
        for each in (working, *others):
            await cancel_and_wait(each)


async def cancel_and_wait(task: asyncio.Task[Any]) -> None:
    """Cancel a task and wait until it has ended, whatever it ends with."""
    task.cancel()
    await asyncio.gather(task, return_exceptions=True)
