"""Caches of the few things used last."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any, Generic, TypeVar

K = TypeVar("K")
V = TypeVar("V")


class Recent(Generic[K, V]):
    """Holds at most `size` values, so that a node's memory does not grow with its age."""

    def __init__(self, size: int):
        self._size = size
        self._values: dict[K, V] = {}

    def get(self, key: K) -> V | None:
        """The value for `key`, if it is still here."""
        return self.put(key, self._values[key]) if key in self._values else None

    def put(self, key: K, value: V) -> V:
        """Keep `value`, drop the one used longest ago if need be, and return `value`."""
        self._values.pop(key, None)
        self._values[key] = value
        if len(self._values) > self._size:
            del self._values[next(iter(self._values))]
        return value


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

    def renew(self, begin: Callable[[int], Coroutine[Any, Any, V]]) -> None:
        """Make the newest fit again, unless one is under way. Until then the old one serves."""
        at = self._newest
        if self.running or not self.begun(at):
            return

        def take_over(task: asyncio.Task[V]) -> None:
            if not task.cancelled() and not task.exception() and at == self._newest:
                self._tasks.put(at, task)

        task = asyncio.create_task(begin(at))
        self.running.add(task)
        task.add_done_callback(self._finished)
        task.add_done_callback(take_over)

    def _finished(self, task: asyncio.Task[V]) -> None:
        self.running.discard(task)
        if not task.cancelled():
            task.exception()  # Those who still wait get the error. asyncio need not log it too.
