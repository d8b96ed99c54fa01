"""Run slow fits as tasks, so that each is made once and a node goes on serving meanwhile."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine
from typing import Any, Generic, Protocol, TypeVar

from sumcast.core.recent import Recent

log = logging.getLogger(__name__)

V = TypeVar("V")
Inputs = TypeVar("Inputs")


class RecentFits(Generic[V]):
    """Fits by their time. Each is made once however many wait for it, and again if it failed.

    The newest always stays, so that issues for past times do not push out the live models.
    """

    def __init__(self) -> None:
        self._tasks: Recent[int, asyncio.Task[V]] = Recent(2)
        self._newest = 0
        self.running: set[asyncio.Task[V]] = set()

    def begun(self, at: int) -> bool:
        """Whether there is a fit as of this time, finished or not."""
        return self._tasks.get(at) is not None

    def task(self, at: int, begin: Callable[[], Coroutine[Any, Any, V]]) -> asyncio.Task[V]:
        """The fit as of the time `at`. `begin` is called only if it has to be made."""
        task = self._tasks.get(at)
        if task is None or (task.done() and (task.cancelled() or task.exception())):
            self._newest = max(self._newest, at)
            self._tasks.get(self._newest)  # Using it makes the other one the first to go.
            task = self._tasks.put(at, asyncio.create_task(begin()))
            self.running.add(task)
            task.add_done_callback(self._finished)
        return task

    def _finished(self, task: asyncio.Task[V]) -> None:
        self.running.discard(task)
        if not task.cancelled():
            task.exception()  # Those who still wait get the error. asyncio need not log it too.


class _Fitted(Protocol):
    def same_history(self, one: Any, other: Any) -> bool: ...


Fitted = TypeVar("Fitted", bound=_Fitted)


class Refitter(Generic[Fitted, Inputs]):
    """One fit, made again as of the same time whenever the history before that time changes.

    A restarted node would fit on the corrected history, so a running one must too.
    """

    def __init__(
        self, fitted: Fitted, inputs: Inputs, fit: Callable[[Inputs], Coroutine[Any, Any, Fitted]]
    ):
        """`fitted` is what `fit` gave for `inputs`."""
        self.fitted = fitted
        self._inputs = inputs
        self._fit = fit
        self._task: asyncio.Task[None] | None = None
        self._began = 0.0

    def check(self, inputs: Inputs) -> asyncio.Task[None] | None:
        """Begin to fit again if these inputs call for it. Returns any fit that is under way."""
        if self._task is None or self._task.done():
            self._task = None
            if self.fitted.same_history(inputs, self._inputs):
                self._inputs = inputs  # The next comparison is quicker, and the old ones are freed.
            else:
                self._task = asyncio.create_task(self._refit(inputs))
                self._began = time.monotonic()
        return self._task

    async def current(self, inputs: Inputs, patience: float | None) -> Fitted:
        """The fit for these inputs. One that takes over `patience` seconds is not waited for."""
        # A fit that is already under way may be on older inputs, and then another must follow.
        for _ in range(2):
            if task := self.check(inputs):
                waited = time.monotonic() - self._began
                left = None if patience is None else max(patience - waited, 0)
                await asyncio.wait([task], timeout=left)
        return self.fitted

    async def _refit(self, inputs: Inputs) -> None:
        try:
            self.fitted = await self._fit(inputs)
        except Exception:
            log.exception("could not fit on the changed history, so the fit before serves")
        # Even after a failure, or the same inputs would be tried at every request.
        self._inputs = inputs
