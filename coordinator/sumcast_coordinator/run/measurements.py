"""Step 1 of a run: sum the measurements that have not been, to give the groups their history."""

import asyncio
import time

import numpy as np

from sumcast.config.federation import Federation
from sumcast.core.grid import DAY
from sumcast.protocol.kinds import Kind
from sumcast.protocol.linked_sums import SumSpan
from sumcast.protocol.sizes import enough_measured
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from sumcast_coordinator.history.measured import History
from sumcast_coordinator.history.runs import unfinished
from sumcast_coordinator.sums.client import SumClient, rows_at_once
from sumcast_coordinator.sums.linked_sums import Limits, limits_of, ties_of
from sumcast_coordinator.sums.once import sum_once
from sumcast_coordinator.sums.stages import Opened, stages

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
        self._tied = federation.guarded and federation.intraday is not None
        self._lock = asyncio.Lock()

    async def extend(self, client: SumClient, start: int, stop: int, fit: int) -> bool:
        """Sum each slot from `start` up to `stop` that has not been, newest first.

        Returns False if too few plants were online to finish.
        """
        grid = self._federation.grid
        if not client.deadline.patient:
            stop = min(stop, grid.slot(int(time.time()) - self._settle))
        if self._tied:  # The refit had to leave its last interval to a run.
            start = min(start, grid.slot(fit) - 1)
        if (forgotten := self._counted.forgotten) >= 0:
            start = max(start, grid.slot(forgotten) + 1)
        async with self._lock:
            while len(self._federation.owners(client.present())) >= self._federation.quorum:
                gap = self._newest_gap(start, stop, fit)
                if gap is None:
                    return True
                await self._sum(client, *self._next_span(gap), fit)
        return False

    def abandon_unfinished(self) -> None:
        """Give up sums that a crash left open. They could not be read under a new roster."""
        for stage in self._counted.overlapping():
            start, last = self._federation.grid.slots([stage.first, stage.last]).tolist()
            if np.isnan(self.history.counts(start, start + 1).values[0]):
                self.history.add(start, np.zeros(last + 1 - start))

    def _awaiting_issues(self, stop: int) -> list[int]:
        """The slots that must wait for an issue: the one at `stop`, or any that is under way.

        The first of two tied sums fixes the plants of both. If a plant leaves in between, it is
        better to lose its cell's measurement than its cell's forecast.
        """
        if not self._tied:
            return []
        grid = self._federation.grid
        bases = stages(self._store, Kind.BASE, "intraday")
        under_way = (run.first for run in unfinished(self._store, "intraday").overlapping())
        return [
            grid.slot(at) - 1
            for at in (grid.time(stop), *under_way)
            if not any(isinstance(stage, Opened) for stage in bases.overlapping(at, at))
        ]

    def _newest_gap(self, start: int, stop: int, fit: int) -> range | None:
        """The last run of slots that were never summed, unless it is before history began."""
        grid = self._federation.grid
        summed = self.history.counts(start, stop)
        counts = np.where(np.isin(summed.slots, self._awaiting_issues(stop)), 0, summed.values)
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
        size = min(max(30 * grid.per_day, 720), rows_at_once(self._federation))
        first, last = grid.times([max(gap.start, gap.stop - size), gap.stop - 1]).tolist()
        begun = self._counted.overlapping(first, last)
        if begun and begun[-1].last >= last:
            return begun[-1].first, begun[-1].last
        if begun:
            first = grid.time(grid.slot(begun[-1].last) + 1)
        # A sum has one committee and one set of plants, so it ends where those of its ties change.
        span = SumSpan(Kind.MEASUREMENT, "", first, last)
        for tie in ties_of(self._store, self._federation, span)[-1:]:
            after = grid.time(grid.slot(tie.last) + 1)
            first = max(first, tie.first if tie.last >= last else after)
        return first, last

    async def _sum(self, client: SumClient, first: int, last: int, fit: int) -> None:
        """Count who measured, then sum the values only where that is enough to hide each plant."""
        federation = self._federation
        span = SumSpan(Kind.MEASUREMENT, "", first, last)
        limits = limits_of(self._store, federation, span)
        counted = span._replace(kind=Kind.COUNT)
        counts = await sum_once(self._store, client, counted, lambda _: pb.Share(), fit, limits)
        wanted = enough_measured(counts.values, counts.min_plants[:, None])
        output = None
        if wanted.any():
            # Guarded plants take no mask. Their gaps carry noise, and are dropped only here.
            masks = [pb.Share(wanted=None if federation.guarded else pack(row)) for row in wanted]
            same_plants = Limits(limits.committee, whole=counts.plants, allowed=counts.plants)
            sums = await sum_once(
                self._store,
                client,
                span,
                lambda plant: masks[federation.hierarchy.cell(plant)],
                fit,
                same_plants,
            )
            usable = np.where(wanted, counts.values, 0.0)
            output = self.history.per_unit(sums.values, sums.plants, usable)
        self.history.add(federation.grid.slot(first), counts.values.sum(axis=0), output)
