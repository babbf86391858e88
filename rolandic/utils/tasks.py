"""Runs coroutines side by side."""

import asyncio
from collections.abc import Coroutine
from typing import Any, TypeVar

Result = TypeVar("Result")


async def alongside(work: Coroutine[Any, Any, Result], *background: Coroutine[Any, Any, None]) -> Result:
    """Return the result of ``work``, while the ``background`` runs. That may end only with an error, which is raised.

    The work is cancelled first, and then the background in its order, so each may still use those after it.
    """
    others = [asyncio.create_task(each) for each in background]
    working = asyncio.create_task(work)
    try:
        await asyncio.wait([working, *others], return_when=asyncio.FIRST_COMPLETED)
        for task in others:
            if task.done():
                task.result()
        return working.result()
    finally:
        for each in (working, *others):
            each.cancel()
            await asyncio.gather(each, return_exceptions=True)
