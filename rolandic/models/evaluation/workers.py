"""Spreads work over processes, here or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from math import ceil
from pathlib import Path
from typing import TypeVar

from rolandic.errors import NetworkError, SettingsError, import_extra

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_SCHEDULER_TIMEOUT_S = 10
_CONTAINER_QUOTA = Path("/sys/fs/cgroup/cpu.max")
_MOST_ON_WINDOWS = 61


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else min(os.cpu_count() or 1, _MOST_ON_WINDOWS)
    with suppress(OSError, ValueError):
        quota, period = map(int, _CONTAINER_QUOTA.read_text().split())
        return min(cores, ceil(quota / period))
    return cores


@contextmanager
def in_processes(
    work: Callable[[Task], Outcome], tasks: Sequence[Task], workers: int | None = None
) -> Iterator[Iterator[Outcome]]:
    """The outcomes, in the order of the tasks. Leaving early ends the work."""
    workers = min(workers or usable_cores(), len(tasks))
    if workers < 2:
        yield map(work, tasks)
        return
    # A forked worker need not import anything again, but it would inherit the locks of other threads.
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, multiprocessing.get_context("fork" if can_fork else "spawn"), _obey) as pool:
        try:
            futures = [pool.submit(work, task) for task in tasks]
            yield (future.result() for future in futures)
        except BrokenProcessPool as error:
            raise SettingsError("A worker was killed, perhaps for want of memory.", "Lower --jobs.") from error
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


def _obey() -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def on_cluster(work: Callable[[Task], Outcome], tasks: Sequence[Task], scheduler: str) -> Iterator[Iterator[Outcome]]:
    distributed = import_extra("distributed", "cluster")
    try:
        client = distributed.Client(scheduler, timeout=_SCHEDULER_TIMEOUT_S)
    except (OSError, ValueError) as error:
        raise NetworkError(
            f"No Dask scheduler answers at {scheduler}.", "Check its address, or leave out --scheduler."
        ) from error
    with client:
        futures = [client.submit(work, task, pure=False) for task in tasks]
        yield (future.result() for future in futures)
