"""Plants and the groups that they add up to. Groups may nest or cross."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sumcast.core.arrays import Floats, Ints

TOTAL = "total"


@dataclass(frozen=True)
class Cell:
    """The plants that belong to exactly the same groups. Sums are opened by cell."""

    groups: tuple[str, ...]
    plants: tuple[str, ...]

    @property
    def name(self) -> str:
        """The cell's groups, for messages."""
        return " & ".join(group for group in self.groups if group != TOTAL) or TOTAL


class Hierarchy:
    """Memberships as arrays. Everything is sorted by name, so no result depends on file order."""

    def __init__(self, capacities: Mapping[str, float], groups: Mapping[str, Sequence[str]]):
        """`groups` lists the plants of every group but `total`, which holds them all."""
        self.plants = tuple(sorted(capacities))
        self.groups = (TOTAL, *sorted(set(groups) - {TOTAL}))
        self.index = {plant: k for k, plant in enumerate(self.plants)}
        self.capacity: Floats = np.array([capacities[plant] for plant in self.plants], dtype=float)
        """Of each plant, in MW, as are `cell_capacity` and `group_capacity`."""
        self.membership: Floats = np.zeros((len(self.groups), len(self.plants)))
        """Groups by plants, of ones and zeros."""
        self.membership[0] = 1
        for g, group in enumerate(self.groups[1:], start=1):
            self.membership[g, [self.index[plant] for plant in groups[group]]] = 1
        patterns, cell_of = np.unique(self.membership.T, axis=0, return_inverse=True)
        self.cell_of: Ints = cell_of.ravel()
        """The cell of each plant."""
        self._cell: dict[str, int] = dict(zip(self.plants, self.cell_of.tolist(), strict=True))
        self.cell_membership: Floats = patterns.T
        """Groups by cells, of ones and zeros."""
        self.cells = tuple(
            Cell(
                tuple(self.groups[g] for g in np.flatnonzero(pattern)),
                tuple(self.plants[k] for k in np.flatnonzero(self.cell_of == c)),
            )
            for c, pattern in enumerate(patterns)
        )
        self.cell_capacity: Floats = np.bincount(self.cell_of, self.capacity).astype(float)
        self.group_capacity: Floats = self.membership @ self.capacity

    def cell(self, plant: str) -> int:
        """The number of the plant's cell."""
        return self._cell[plant]

    def by_cell(self, plants: Iterable[str]) -> dict[int, list[str]]:
        """Some of the plants, sorted, under the numbers of their cells."""
        cells: dict[int, list[str]] = {}
        for plant in sorted(plants):
            cells.setdefault(self.cell(plant), []).append(plant)
        return cells

    def partition(self, plants: Iterable[str]) -> list[list[str]]:
        """The lists of `by_cell` without the cells' numbers, which change with the groups."""
        return list(self.by_cell(plants).values())

    def members(self, group: str) -> tuple[str, ...]:
        """The plants of a group."""
        row = self.membership[self.groups.index(group)]
        return tuple(self.plants[k] for k in np.flatnonzero(row))
