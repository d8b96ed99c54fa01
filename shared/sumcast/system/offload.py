"""Keep long computations off the event loop, and short ones on it."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_FEW_ROWS = 1000
"""A job on up to this many rows runs on the event loop. A higher limit would keep peers waiting."""


async def compute(rows: int, job: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
    """Run a job on so many rows. For a single issue, a thread would cost more than the job."""
    if rows <= _FEW_ROWS:
        return job(*args, **kwargs)
    return await asyncio.to_thread(job, *args, **kwargs)


def in_own_thread(job: Callable[[], T]) -> Future[T]:
    """Start a job that may hang for good, as on a dead network drive, and return its future.

    In a pool it would hold up other jobs, and keep the process from ending. A daemon does neither.
    """
    result: Future[T] = Future()
    result.set_running_or_notify_cancel()

    def work() -> None:
        try:
            result.set_result(job())
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return result
