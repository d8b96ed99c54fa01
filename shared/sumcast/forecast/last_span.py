"""The steps of an issue ask for the same few days again and again. Work them out once."""

from collections.abc import Callable
from typing import Generic, TypeVar
from weakref import ref

from sumcast.inputs.table import NodeData

T = TypeVar("T")


class LastSpan(Generic[T]):
    """The latest result for a span of slots. It serves until the node's data changes."""

    def __init__(self) -> None:
        self._kept: tuple[ref[NodeData], range, T] | None = None

    def covering(
        self,
        data: NodeData,
        start: int,
        stop: int,
        lead: int,
        work: Callable[[NodeData, int, int], T],
    ) -> tuple[int, T]:
        """The first slot of a span that holds this one, and the result of `work` on that span.

        A new span begins `lead` slots early, for the steps that look back.
        """
        if self._kept:
            source, span, result = self._kept
            if source() is data and span.start <= start and stop <= span.stop:
                return span.start, result
        span = range(start - lead, stop)
        result = work(data, span.start, span.stop)
        self._kept = (ref(data), span, result)
        return span.start, result
