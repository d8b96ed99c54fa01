"""Step 1 of a run: sum the measurements that have not been, to give the groups their history."""

import asyncio
import time

import numpy as np

from sumcast.config.federation import Federation
from sumcast.grid import DAY
from sumcast.protocol.kinds import Kind
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from sumcast_coordinator.known.history import History
from sumcast_coordinator.sums.cohort import NUMBERS_AT_ONCE, Cohort
from sumcast_coordinator.sums.once import sum_once
from sumcast_coordinator.sums.stages import stages

_QUIET = 60 * DAY
"""So long a stretch with no measurement at any plant is taken for the start of history."""


class Measurements:
    """Fills the gaps in `history`. Runs and refits both do that, and take turns."""

    def __init__(self, store: Store, federation: Federation, settle: int):
        """Live, an interval is summed only once it has been over for `settle` seconds."""
        self.history = History(store, federation)
        self._store = store
        self._federation = federation
        self._settle = settle
        self._counted = stages(store, Kind.COUNT)
        self._lock = asyncio.Lock()

    async def extend(self, cohort: Cohort, start: int, stop: int, fit: int) -> bool:
        """Sum each slot from `start` up to `stop` that has not been, newest first.

        Returns False if too few plants were online to finish.
        """
        grid = self._federation.grid
        if not cohort.pace.patient:
            stop = min(stop, grid.slot(int(time.time()) - self._settle))
        if (forgotten := self._counted.forgotten) >= 0:
            start = max(start, grid.slot(forgotten) + 1)
        async with self._lock:
            while len(cohort.present()) >= self._federation.quorum:
                gap = self._newest_gap(start, stop, fit)
                if gap is None:
                    return True
                await self._sum(cohort, *self._next_span(gap), fit)
        return False

    def abandon_unfinished(self) -> None:
        """Give up sums that a crash left open. They could not be read under a new roster."""
        for stage in self._counted.overlapping():
            start, last = self._federation.grid.slots([stage.first, stage.last]).tolist()
            if np.isnan(self.history.counts(start, start + 1).values[0]):
                self.history.add(start, np.zeros(last + 1 - start))

    def _newest_gap(self, start: int, stop: int, fit: int) -> range | None:
        """The last run of slots that were never summed, unless it is before history began."""
        grid = self._federation.grid
        counts = self.history.counts(start, stop).values
        gaps = np.flatnonzero(np.isnan(counts))
        if not len(gaps):
            return None
        end = int(gaps[-1]) + 1
        quiet = _QUIET // grid.step
        # Only a silence before the fit counts. A later one is an outage, or a backtest's future.
        in_history = start + end + quiet <= min(grid.slot(fit), stop)
        if in_history and not counts[end : end + quiet].any():
            return None
        known = np.flatnonzero(np.isfinite(counts[:end]))
        return range(start + (int(known[-1]) + 1 if len(known) else 0), start + end)

    def _next_span(self, gap: range) -> tuple[int, int]:
        """The first and last time of the newest piece of a gap, as an earlier attempt cut it."""
        grid = self._federation.grid
        size = min(max(30 * grid.per_day, 720), NUMBERS_AT_ONCE // len(self._federation.plants))
        first, last = grid.times([max(gap.start, gap.stop - size), gap.stop - 1]).tolist()
        begun = self._counted.overlapping(first, last)
        if begun and begun[-1].last >= last:
            return begun[-1].first, begun[-1].last
        return (grid.time(grid.slot(begun[-1].last) + 1) if begun else first), last

    async def _sum(self, cohort: Cohort, first: int, last: int, fit: int) -> None:
        """Count who measured, then sum the values only where that is enough to hide each plant."""
        tree = self._federation.hierarchy
        topic = cohort.topic(Kind.COUNT, first, last)
        counts = await sum_once(self._store, cohort, topic, lambda _: pb.Share())
        wanted = np.rint(counts.values) >= counts.min_plants[:, None]
        output = None
        if wanted.any():
            masks = [pb.Share(fit=fit, wanted=pack(mask)) for mask in wanted]
            sums = await sum_once(
                self._store,
                cohort,
                cohort.topic(Kind.MEASUREMENT, first, last),
                lambda plant: masks[tree.cell(plant)],
                plants=counts.plants,
                whole=counts.plants,
            )
            usable = np.where(wanted, counts.values, 0.0)
            output = self.history.per_unit(sums.values, sums.plants, usable)
        self.history.add(self._federation.grid.slot(first), counts.values.sum(axis=0), output)
