"""Keep long computations off the event loop, and short ones on it."""

import asyncio
from collections.abc import Callable
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_FEW_ROWS = 1000


async def compute(rows: int, job: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
    """Run a job on so many rows. For a single issue, a thread would cost more than the job."""
    if rows <= _FEW_ROWS:
        return job(*args, **kwargs)
    return await asyncio.to_thread(job, *args, **kwargs)
