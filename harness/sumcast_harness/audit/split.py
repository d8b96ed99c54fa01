"""Which slots an attacker is given the truth for, and which later ones it is scored on."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from sumcast.core.arrays import Bools, Ints

LEAST_SLOTS = 96
"""The shortest backtest that can be audited."""
AROUND = range(-3, 5)
"""The neighbouring slots that an attack looks at. A measurement shows in the issues after it."""

_HISTORY = 2160
_MOST_SLOTS = 20_000
_LEAST_TO_ADAPT = 240


@dataclass(frozen=True)
class Split:
    """Masks over `slots`. Every slot that is scored is later than all that its attack learnt."""

    slots: Ints
    issued: Bools
    """The backtest. Before it lies history, of which parties see less."""
    labelled: Bools
    scored: Bools
    stretches: list[tuple[Bools, Bools]]
    """For each refit that lasts: its labelled beginning and its scored end."""

    @classmethod
    def of(cls, start: int, stop: int, refits: Iterable[int]) -> Self:
        """Split a backtest from the slot `start` up to `stop`, with refits at these slots.

        Each refit changes what the signals and prices mean, which would blunt an attack that
        learnt only before it. So the attacker gets the first two thirds of each refit in the
        later half, and is scored on the last third. If no refit lasts, all that half is scored.
        """
        start = max(start, stop - _MOST_SLOTS)
        slots = np.arange(start - _HISTORY, stop)
        middle = (start + stop) // 2
        stretches = []
        edges = sorted({start, stop, *(refit for refit in refits if start < refit < stop)})
        for first, after in pairwise(edges):
            if after - first >= _LEAST_TO_ADAPT and (cut := after - (after - first) // 3) >= middle:
                # At either edge a slot's neighbours are of another refit, and would hide a leak.
                inner = (slots >= first - AROUND[0]) & (slots < after - AROUND[-1])
                stretches.append((inner & (slots < cut), inner & (slots >= cut)))
        scored: Bools = slots >= middle
        if stretches:
            scored = np.logical_or.reduce([end for _, end in stretches])
        return cls(slots, slots >= start, slots < slots[scored][0], scored, stretches)

    def within(self, rows: Bools, least: int) -> "Split | None":
        """The split of some of the slots, with at least so many to learn from and to score.

        If they do not reach into both parts, they are split afresh. None if they are too few.
        """
        slots = self.slots[rows]
        everywhere = np.ones(len(slots), dtype=bool)
        if min(self.labelled[rows].sum(), self.scored[rows].sum()) >= least:
            stretches = [(beginning[rows], end[rows]) for beginning, end in self.stretches]
            return Split(slots, everywhere, self.labelled[rows], self.scored[rows], stretches)
        if len(slots) < 3 * least:
            return None
        labelled = np.arange(len(slots)) < len(slots) - len(slots) // 3
        return Split(slots, everywhere, labelled, ~labelled, [])
