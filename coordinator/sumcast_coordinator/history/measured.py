"""The groups' measured history, as far as sums of measurements have given it."""

import json
from collections.abc import Sequence

import numpy as np

from sumcast.config.federation import Federation
from sumcast.core.arrays import Floats
from sumcast.core.hierarchy import Cell
from sumcast.core.series import Series
from sumcast.state.pages import Pages
from sumcast.state.store import Store

_LEAST_MEASURED = 0.6
"""The share of a group's capacity that must have real readings, or its output is unknown. The rest
are plants' own estimates, which the group's model should not mostly learn from."""
_LEAST_OPENED = 0.9
"""The share of a group's capacity that must be in opened cells. A closed cell is taken to be like
the others, which is a poor guess if it is of another kind or region."""


class History:
    """Output per unit of capacity, by group and by cell, so that it outlasts changes of roster.

    Each reader takes the slots from `start` up to `stop`, and gives NaN where the output is
    unknown.
    """

    def __init__(self, store: Store, federation: Federation):
        self._federation = federation
        self._pages = Pages(store, "history")

    def group(self, name: str, start: int, stop: int) -> Series:
        """A group's output over these slots."""
        return self._read(f"group/{name}", start, stop)

    def groups(self, start: int, stop: int) -> dict[str, Series]:
        """The same for every group."""
        names = self._federation.hierarchy.groups
        output = self._pages.read([f"group/{name}" for name in names], start, stop)
        return dict(zip(names, output.values(), strict=True))

    def in_mw(self, groups: Sequence[str], start: int, stop: int) -> dict[str, Floats]:
        """The output of some groups in MW, of the plants that each had at the time."""
        tree = self._federation.hierarchy
        columns = [f"{form}/{name}" for form in ("mw", "group") for name in groups]
        stored = self._pages.read(columns, start, stop)
        found = {}
        for name in groups:
            then = stored[f"mw/{name}"].values
            # The first release stored only the output per unit.
            scaled = stored[f"group/{name}"].values * tree.group_capacity[tree.groups.index(name)]
            found[name] = np.where(np.isnan(then), scaled, then)
        return found

    def cell(self, cell: Cell, start: int, stop: int) -> Series:
        """A cell's output over these slots."""
        return self._read(_column(cell), start, stop)

    def counts(self, start: int, stop: int) -> Series:
        """How many owners measured each of these slots. NaN where that has not been summed."""
        return self._read("count", start, stop)

    def begins(self, at: int) -> int:
        """The first slot of the history at the time `at` in which any plant measured."""
        grid = self._federation.grid
        counts = self.counts(grid.slot(at - self._federation.history), grid.slot(at))
        return int(counts.slots[counts.values > 0].min(initial=counts.stop))

    def unmeasured(self, slot: int) -> list[Cell]:
        """The cells that have no output for this slot."""
        cells = self._federation.hierarchy.cells
        output = self._pages.read([_column(cell) for cell in cells], slot, slot + 1)
        return [cell for cell in cells if np.isnan(output[_column(cell)].values[0])]

    def add(self, start: int, counts: Floats, output: dict[str, Floats] | None = None) -> None:
        """Store all plants' counts from the slot `start` on, and any result of `per_unit`."""
        self._pages.write(start, {"count": counts} | (output or {}))

    def per_unit(self, sums: Floats, plants: frozenset[str], counts: Floats) -> dict[str, Floats]:
        """Each cell's and group's output, scaled up for the plants that were away.

        `sums` is in MW over `plants`. `counts` is how many of them measured, or zero where the
        sum is not to be used. Both have the shape (cells, slots).
        """
        tree = self._federation.hierarchy
        took_part = np.array([plant in plants for plant in tree.plants], dtype=float)
        capacity = np.bincount(tree.cell_of, took_part * tree.capacity)[:, None]
        weights = [self._federation.owner_share[plant] for plant in tree.plants]
        size = np.bincount(tree.cell_of, took_part * weights)[:, None]
        # Wind cannot be scaled up from PV, nor PV from wind.
        unlike = np.zeros(len(tree.cells))
        for kind in ("wind", "pv"):
            own = tree.capacity * [self._federation.plant[p].kind == kind for p in tree.plants]
            absent = np.bincount(tree.cell_of, own * took_part) == 0
            unlike += absent * np.bincount(tree.cell_of, own)
        alike = unlike <= (1 - _LEAST_OPENED) * tree.cell_capacity
        opened = (counts > 0) & (size > 0) & alike[:, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            cells = np.where(opened, sums / capacity, np.nan)
            weight = opened * tree.cell_capacity[:, None]
            covered = tree.cell_membership @ weight
            groups = tree.cell_membership @ (np.nan_to_num(cells) * weight) / covered
            measured = tree.cell_membership @ np.where(opened, capacity * counts / size, 0)
        whole = tree.group_capacity[:, None]
        groups[(measured < _LEAST_MEASURED * whole) | (covered < _LEAST_OPENED * whole)] = np.nan
        names = [*map(_column, tree.cells), *(f"group/{name}" for name in tree.groups)]
        names += [f"mw/{name}" for name in tree.groups]
        return dict(zip(names, [*cells, *groups, *(groups * whole)], strict=True))

    def _read(self, column: str, start: int, stop: int) -> Series:
        return self._pages.read([column], start, stop)[column]


def _column(cell: Cell) -> str:
    return f"cell/{json.dumps(cell.groups)}"
