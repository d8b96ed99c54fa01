"""Work for each plant of a large federation, on all cores."""

import multiprocessing
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from threading import Thread
from typing import TypeVar

A = TypeVar("A")
T = TypeVar("T")

_FOR_A_PROCESS = 500
"""The fewest items for each process. Fewer take less time than a process needs to start."""
_CHUNK = 50
"""How many items a process is handed at a time, so that it seldom waits for the next."""


def for_each(job: Callable[[A], T], items: Sequence[A]) -> list[T]:
    """The result of a job for each item, in order. Jobs, items and results must pickle."""
    processes = min(os.cpu_count() or 1, len(items) // _FOR_A_PROCESS)
    if processes < 2:
        return list(map(job, items))
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(processes, context, initializer=_end_with_parent) as pool:
        return list(pool.map(job, items, chunksize=_CHUNK))


def _end_with_parent() -> None:
    """A pool's process would wait for work for ever once the command has been killed."""
    parent = multiprocessing.parent_process()
    assert parent

    def wait() -> None:
        parent.join()
        os._exit(1)

    Thread(target=wait, daemon=True).start()
