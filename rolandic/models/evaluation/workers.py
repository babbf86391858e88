"""Runs tasks in parallel, in processes on this machine or on a Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import TypeVar

import joblib

from rolandic.errors import NetworkError, SettingsError, import_extra

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_SCHEDULER_TIMEOUT_S = 10
_PARENT_CHECK_S = 0.5


def in_processes(work: Callable[[Task], Outcome], tasks: Sequence[Task], workers: int) -> Iterator[Outcome]:
    """Yield the outcome of each task, in the tasks' order. ``workers`` means what joblib's ``n_jobs`` does."""
    workers = max(1, min(joblib.effective_n_jobs(workers), len(tasks)))
    # joblib reuses the workers of an earlier call, unless these arguments of their initializer have changed.
    parent = os.getpid(), Path.cwd()
    parallel = joblib.Parallel(workers, return_as="generator", initializer=_follow_parent, initargs=parent)
    try:
        yield from parallel(joblib.delayed(work)(task) for task in tasks)
    except BrokenExecutor as error:
        raise SettingsError("A worker was killed, perhaps for want of memory.", "Lower --jobs.") from error


def _follow_parent(parent_id: int, folder: Path) -> None:
    """Set up a worker to use its parent's working directory, to leave Ctrl-C to the parent, and to exit with it."""

    def watch() -> None:
        # Only on POSIX does an orphan get a new parent, so only there can this see the parent's end.
        while os.name != "posix" or os.getppid() == parent_id:
            time.sleep(_PARENT_CHECK_S)
        os._exit(1)

    os.chdir(folder)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def on_cluster(work: Callable[[Task], Outcome], tasks: Sequence[Task], scheduler: str) -> Iterator[Outcome]:
    """Yield the outcome of each task, in the tasks' order, from the Dask scheduler at this address."""
    distributed = import_extra("distributed", "cluster")
    try:
        client = distributed.Client(scheduler, timeout=_SCHEDULER_TIMEOUT_S)
    except (OSError, ValueError) as error:
        raise NetworkError(
            f"No Dask scheduler answers at {scheduler}.", "Check its address, or leave out --scheduler."
        ) from error
    with client:
        futures = [client.submit(work, task, pure=False) for task in tasks]
        yield from (future.result() for future in futures)
