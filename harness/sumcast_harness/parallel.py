"""Work for each plant of a large federation, on all cores."""

import multiprocessing
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

A = TypeVar("A")
T = TypeVar("T")

_FOR_A_PROCESS = 500
"""Fewer plants take less time than a process needs to start."""


def for_each(job: Callable[[A], T], items: Sequence[A]) -> list[T]:
    """The result of a job for each item, in order. Jobs, items and results must pickle."""
    processes = min(os.cpu_count() or 1, len(items) // _FOR_A_PROCESS)
    if processes < 2:
        return list(map(job, items))
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(job, items, chunksize=50))
