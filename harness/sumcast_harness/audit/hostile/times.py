"""The spans of slots that a strategy asks about."""

from itertools import pairwise

import numpy as np

from sumcast.config.federation import Federation
from sumcast.protocol.mode import OLDEST_FIT
from sumcast_harness.audit.attacks import Split

_MOST_ROWS = 700_000
"""About the most rows of forecasts that all plants together make for one sum over the audit."""
_ROWS_AT_ONCE = 70_000
"""The same for one plant and one request."""
_PIECES = 10
"""How many spans a sample has, where the whole audit would cost too much."""
_PIECE_SLOTS = 168
"""The longest of those spans for a costly strategy: a week of hours."""
_FEWEST_SLOTS = 24
"""The shortest of them: a day of hours."""
_TRIAL_DAYS = 4
"""The length of a span on which a way is tried out. It holds several day-ahead issues."""


class Times:
    """Each strategy learns and is scored within the ordinary audit's split, so figures compare."""

    def __init__(self, federation: Federation, split: Split, begins: int):
        """`begins` is the first slot that is worth asking about."""
        self._split = split
        self._all = range(max(begins, int(split.slots[0])), int(split.slots[-1]) + 1)
        self._per_day = federation.grid.per_day
        self._horizons = federation.intraday.horizons if federation.intraday else 1
        self._spent = int(split.slots[0])
        self._grid = federation.grid
        self._era = (federation.history + OLDEST_FIT // 2) // federation.grid.step
        """How many slots one fit serves."""

    def fit_for(self, time: int) -> int:
        """The fit to name for a topic that begins then. A few serve all, as fitting is slow.

        The coordinator has waited, and asks about the past with models from its end.
        """
        eras = max(self._all.stop - 1 - self._grid.slot(time), 0) // self._era
        return self._grid.time(self._all.stop - eras * self._era)

    def by_fit(self, span: range) -> list[range]:
        """A long span, cut a little after each point where one fit gives way to the next."""
        edges = range(self._all.stop - self._era + 2 * self._per_day, span.start, -self._era)
        inner = sorted(edge for edge in edges if edge < span.stop)
        return [range(*ends) for ends in pairwise([span.start, *inner, span.stop])]

    def trial(self) -> range:
        """A span that is never scored, to spend on finding out what agents allow."""
        self._spent -= 2 * _TRIAL_DAYS * self._per_day
        return range(self._spent, self._spent + _TRIAL_DAYS * self._per_day)

    def whole(self, plants: int) -> list[range]:
        """All the audited slots, or as many as so many plants can forecast at a bounded cost."""
        affordable = _MOST_ROWS // (plants * self._horizons)
        if affordable >= len(self._all):
            length = _ROWS_AT_ONCE // self._horizons
            return [span for era in self.by_fit(self._all) for span in _cut(era, length)]
        return self.sample(_PIECES, max(affordable // _PIECES, _FEWEST_SLOTS))

    def some(self, plants: int) -> list[range]:
        """A few weeks of them, for a strategy that is costly."""
        length = min(_PIECE_SLOTS, _MOST_ROWS // (plants * self._horizons * _PIECES))
        return self.sample(_PIECES, max(length, _FEWEST_SLOTS))

    def sample(self, count: int, length: int, after: int = 0) -> list[range]:
        """Up to `count` spans in order, half among the labelled slots and half among the scored.

        They leave out the first so many slots, if `after` is given.
        """
        usable = self._all[after:]
        if count * length >= len(usable):
            return _cut(usable, length)
        split = self._split
        spans: list[range] = []
        for mask in (split.labelled, split.scored):
            slots = split.slots[mask & (split.slots >= usable.start)]
            for part in filter(len, np.array_split(slots, count // 2)):
                free = spans[-1].stop if spans else usable.start
                start = max(int(part[len(part) // 2]) - length // 2, free)
                if start < self._all.stop:
                    spans.append(range(start, min(start + length, self._all.stop)))
        return spans


def _cut(slots: range, length: int) -> list[range]:
    return [slots[at : at + length] for at in range(0, len(slots), length)]
