"""The pipeline's only cache. It saves time, and cannot change a result.

Learning a stage from its beginning gives the right answer, but the intraday regression would replay
some 20,000 slots at every issue. So the cache keeps *checkpoints*: stages as they stood at some
time, with the inputs that they had learnt from. Before it goes on from one, it compares the content
of those inputs with today's, up to that time. If one value was corrected, filled in or deleted, the
checkpoint is dropped. Inputs are never changed in place: new data makes new inputs.

Each stage has two checkpoints. The latest serves while data is only appended. The one at the time
of the fit serves when recent data changes, as it does all the time with a meter that reports late.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Protocol, Self, TypeVar

from sumcast.config.schedule import LATEST

S = TypeVar("S")


class Comparable(Protocol):
    """What a stage learns from."""

    def same_until(self, other: Self, until: int, ahead: int) -> bool:
        """Whether both agree on all that was available at the time `until`."""


@dataclass(frozen=True)
class _Checkpoint:
    until: int
    stage: Any


class Cache:
    """The checkpoints of one fit's stages. Threads may share it: no entry changes in place."""

    def __init__(self, fit_time: int):
        self._fit_time = fit_time
        self._entries: dict[Hashable, tuple[Comparable, list[_Checkpoint]]] = {}
        """By key: some inputs, and the checkpoints that follow from them, oldest first."""

    def learnt(
        self,
        key: Hashable,
        inputs: Comparable,
        until: int,
        begin: Callable[[], S],
        learn: Callable[[S, int], S],
        *,
        ahead: int = 0,
        resume_by: int = LATEST,
    ) -> S:
        """A stage that says the same as `learn(begin(), until)`. It may have learnt further.

        Args:
            key: Names the stage.
            inputs: All that `begin` and `learn` read, apart from the fit.
            until: The time to learn up to.
            begin: Makes the stage before it has learnt anything.
            learn: Takes a stage on to a time.
            ahead: How many seconds beyond `until` the stage forecasts.
            resume_by: The latest checkpoint to go on from, for a stage that forgets its past.
        """
        kept = [each for each in self._valid(key, inputs, ahead) if each.until <= resume_by]
        point = kept[-1] if kept else _Checkpoint(-1, begin())
        for time in (self._fit_time, until):
            if point.until < time <= until:
                point = _Checkpoint(time, learn(point.stage, time))
                at_fit = [each for each in kept if each.until <= self._fit_time < time]
                kept = [*at_fit, point]
        self._entries[key] = (inputs, kept)
        stage: S = point.stage
        return stage

    def _valid(self, key: Hashable, inputs: Comparable, ahead: int) -> list[_Checkpoint]:
        """The checkpoints that these inputs would have led to as well."""
        learnt_from, kept = self._entries.get(key, (inputs, []))
        while kept and not inputs.same_until(learnt_from, kept[-1].until, ahead):
            kept = kept[:-1]
        return kept
