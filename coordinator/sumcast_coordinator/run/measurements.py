"""The groups' measured history, from sums of the plants' measurements."""

import asyncio
import json
import time

import numpy as np

from sumcast.arrays import Floats
from sumcast.config.federation import Federation
from sumcast.grid import DAY
from sumcast.hierarchy import Cell
from sumcast.series import Series
from sumcast.state.pages import Pages
from sumcast.state.store import Record, Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from sumcast_coordinator.sums.cohort import NUMBERS_AT_ONCE, Cohort, Sum
from sumcast_coordinator.sums.once import once_shelf, sum_once

_QUIET = 60 * DAY
"""So long a stretch with no measurement at any plant is taken for the start of history."""
_LEAST_MEASURED = 0.6
_LEAST_OPENED = 0.9
"""The shares of a group's capacity that must be measured, and be in opened cells."""


class History:
    """Output per unit of capacity, by group and by cell."""

    def __init__(self, store: Store, federation: Federation, settle: int):
        """Live, an interval is summed only once it has been over for `settle` seconds."""
        self._store, self._federation, self._settle = store, federation, settle
        self._pages = Pages(store, "history")
        self._lock = asyncio.Lock()

    def group(self, name: str, start: int, stop: int) -> Series:
        """A group's output over these slots."""
        return self._read(f"group/{name}", start, stop)

    def cell(self, cell: Cell, start: int, stop: int) -> Series:
        """A cell's output over these slots."""
        return self._read(_column(cell), start, stop)

    def begins(self, at: int) -> int:
        """The first slot of the history at the time `at` in which any plant measured."""
        grid = self._federation.grid
        counts = self._read("count", grid.slot(at - self._federation.history), grid.slot(at))
        return int(counts.slots[counts.values > 0].min(initial=counts.stop))

    async def extend(self, cohort: Cohort, start: int, stop: int, fit: int) -> bool:
        """Sum each slot from `start` up to `stop` that has not been, newest first.

        Returns False if too few plants were online to finish.
        """
        federation, grid = self._federation, self._federation.grid
        if not cohort.pace.patient:
            stop = min(stop, grid.slot(int(time.time()) - self._settle))
        if (forgotten := self._store.forgotten(once_shelf("count"))) >= 0:
            start = max(start, grid.slot(forgotten) + 1)
        quiet = _QUIET // grid.step
        async with self._lock:
            while len(cohort.present()) >= federation.quorum:
                counts = self._read("count", start, stop).values
                gaps = np.flatnonzero(np.isnan(counts))
                if not len(gaps):
                    return True
                end = int(gaps[-1]) + 1
                in_history = start + end + quiet <= min(grid.slot(fit), stop)
                if in_history and not counts[end : end + quiet].any():
                    return True
                known = np.flatnonzero(np.isfinite(counts[:end]))
                begin = int(known[-1]) + 1 if len(known) else 0
                await self._sum(cohort, *self._next_span(start + begin, start + end), fit)
        return False

    def unmeasured(self, slot: int) -> bool:
        """Whether this slot was summed, and too few plants had a measurement for it."""
        return bool(self._read("count", slot, slot + 1).values[0] < self._federation.quorum)

    def abandon_unfinished(self) -> None:
        """Give up sums that a crash left open. They could not be read under a new roster."""
        for record in self._store.overlapping(once_shelf("count")):
            start, last = self._federation.grid.slots([record.first, record.last]).tolist()
            if np.isnan(self._read("count", start, start + 1).values[0]):
                self._pages.write(start, {"count": np.zeros(last + 1 - start)})

    def _next_span(self, start: int, stop: int) -> tuple[int, int]:
        """The first and last time of the newest piece of a gap, as an earlier attempt cut it."""
        grid = self._federation.grid
        size = min(max(30 * grid.per_day, 720), NUMBERS_AT_ONCE // len(self._federation.plants))
        first, last = grid.times([max(start, stop - size), stop - 1]).tolist()
        begun: list[Record] = self._store.overlapping(once_shelf("count"), first, last)
        if begun and begun[-1].last >= last:
            return begun[-1].first, begun[-1].last
        return (grid.time(grid.slot(begun[-1].last) + 1) if begun else first), last

    async def _sum(self, cohort: Cohort, first: int, last: int, fit: int) -> None:
        """Count who measured, then sum the values only where that is enough to hide each plant."""
        federation, tree = self._federation, self._federation.hierarchy
        topic = cohort.topic(pb.KIND_COUNT, first, last)
        counts = await sum_once(self._store, cohort, topic, lambda _: pb.Share())
        wanted = np.rint(counts.values) >= counts.min_plants[:, None]
        columns = {"count": counts.values.sum(axis=0)}
        if wanted.any():
            masks = [pb.Share(fit=fit, wanted=pack(mask)) for mask in wanted]
            sums = await sum_once(
                self._store,
                cohort,
                cohort.topic(pb.KIND_MEASUREMENT, first, last),
                lambda plant: masks[tree.cell(plant)],
                plants=counts.plants,
                whole=counts.plants,
            )
            columns |= self._per_unit(sums, np.where(wanted, counts.values, 0.0))
        self._pages.write(federation.grid.slot(first), columns)

    def _per_unit(self, sums: Sum, counts: Floats) -> dict[str, Floats]:
        """Scale each cell's sum up for the plants that were away."""
        tree = self._federation.hierarchy
        took_part = np.array([plant in sums.plants for plant in tree.plants], dtype=float)
        capacity = np.bincount(tree.cell_of, took_part * tree.capacity)[:, None]
        size = np.bincount(tree.cell_of, took_part)[:, None]
        opened = (counts > 0) & (size > 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            cells = np.where(opened, sums.values / capacity, np.nan)
            weight = opened * tree.cell_capacity[:, None]
            covered = tree.cell_membership @ weight
            groups = tree.cell_membership @ (np.nan_to_num(cells) * weight) / covered
            measured = tree.cell_membership @ np.where(opened, capacity * counts / size, 0)
        whole = tree.group_capacity[:, None]
        groups[(measured < _LEAST_MEASURED * whole) | (covered < _LEAST_OPENED * whole)] = np.nan
        names = [*map(_column, tree.cells), *(f"group/{name}" for name in tree.groups)]
        return dict(zip(names, [*cells, *groups], strict=True))

    def _read(self, column: str, start: int, stop: int) -> Series:
        return self._pages.read([column], start, stop)[column]


def _column(cell: Cell) -> str:
    return f"cell/{json.dumps(cell.groups)}"
