"""Step 1 of a run: sum the measurements that have not been, to give the groups their history."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from sumcast.config.federation import Federation
from sumcast.config.schedule import Batch
from sumcast.core.grid import DAY
from sumcast.monitoring.concerns import some
from sumcast.protocol.kinds import Kind
from sumcast.protocol.linked_sums import SumSpan
from sumcast.protocol.mode import mode_of
from sumcast.protocol.sizes import enough_measured
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from sumcast_coordinator.history.groups import GroupBase
from sumcast_coordinator.history.measured import History
from sumcast_coordinator.history.runs import unfinished
from sumcast_coordinator.sums import ranges
from sumcast_coordinator.sums.client import SumClient, rows_at_once
from sumcast_coordinator.sums.linked_sums import limits_of, linked_sums_of
from sumcast_coordinator.sums.once import Limits, Opened, stages, sum_once

_QUIET = 60 * DAY
"""So long a stretch with no measurement at any plant is taken for the start of history."""
_DAYS_AT_ONCE = 30
"""History is summed backwards in pieces of this many days, so that it can stop at its start."""
_FEWEST_SLOTS_AT_ONCE = 720
"""A piece is longer on a coarse grid, where a sum's fixed cost would outweigh its few numbers."""


class Measurements:
    """Fills the gaps in `history`. Runs and refits both do that, and take turns."""

    def __init__(self, store: Store, federation: Federation, settle: int):
        """Live, an interval is summed only once it has been over for `settle` seconds."""
        self.history = History(store, federation)
        self._store = store
        self._federation = federation
        self._settle = settle
        self._counted = stages(store, Kind.COUNT)
        self._mode = mode_of(federation)
        self._linked = self._mode.links_measurement_to_forecast and federation.intraday is not None
        self._lock = asyncio.Lock()

    async def extend(self, client: SumClient, start: int, stop: int, fit: int) -> bool:
        """Sum each slot from `start` up to `stop` that has not been summed, newest first.

        Args:
            client: The plants to ask.
            start: The first slot.
            stop: The slot after the last.
            fit: The time of the models by which plants estimate their own gaps.

        Returns:
            False if too few plants were online to finish.
        """
        grid = self._federation.grid
        if not client.deadline.patient:
            stop = min(stop, grid.slot(int(time.time()) - self._settle))
        if self._linked:  # The refit had to leave its last interval to a run.
            start = min(start, grid.slot(fit) - 1)
        if (forgotten := self._counted.forgotten) >= 0:
            start = max(start, grid.slot(forgotten) + 1)
        async with self._lock:
            while client.has_quorum(client.present()):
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

        The first of two linked sums fixes the plants of both. If a plant leaves in between, it is
        better to lose its cell's measurement than its cell's forecast.
        """
        if not self._linked:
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
        size = max(_DAYS_AT_ONCE * grid.per_day, _FEWEST_SLOTS_AT_ONCE)
        size = min(size, rows_at_once(self._federation))
        first, last = grid.times([max(gap.start, gap.stop - size), gap.stop - 1]).tolist()
        begun = self._counted.overlapping(first, last)
        if begun and begun[-1].last >= last:
            return begun[-1].first, begun[-1].last
        if begun:
            first = grid.time(grid.slot(begun[-1].last) + 1)
        # A sum has one committee and one set of plants, so it ends where a linked sum's change.
        span = SumSpan(Kind.MEASUREMENT, "", first, last)
        for other in linked_sums_of(self._store, self._federation, span)[-1:]:
            after = grid.time(grid.slot(other.last) + 1)
            first = max(first, other.first if other.last >= last else after)
        return first, last

    async def _sum(self, client: SumClient, first: int, last: int, fit: int) -> None:
        """Count who measured, then sum the values only where that is enough to hide each plant."""
        federation = self._federation
        span = SumSpan(Kind.MEASUREMENT, "", first, last)
        limits = limits_of(self._store, federation, span)
        counted = span._replace(kind=Kind.COUNT)
        possible = ranges.of_counts(federation)
        counts = await sum_once(
            self._store, client, counted, lambda _: pb.Share(), fit, limits, possible
        )
        wanted = enough_measured(counts.values, counts.min_plants[:, None])
        output = None
        if wanted.any():
            # Guarded plants take no mask. Their gaps carry noise, and are dropped only here.
            masked = self._mode.masks_measurements
            masks = [pb.Share(wanted=pack(row) if masked else None) for row in wanted]
            same_plants = Limits(limits.committee, whole=counts.plants, allowed=counts.plants)
            sums = await sum_once(
                self._store,
                client,
                span,
                lambda plant: masks[federation.hierarchy.cell(plant)],
                fit,
                same_plants,
                ranges.of_measurements(federation, counts.values),
            )
            usable = np.where(wanted, counts.values, 0.0)
            output = self.history.per_unit(sums.values, sums.plants, usable)
        self.history.add(federation.grid.slot(first), counts.values.sum(axis=0), output)


def late_cells(history: History, federation: Federation, slot: int) -> Iterator[str]:
    """A note if the slot was summed, and some cell had too few measurements to be opened."""
    if np.isnan(history.counts(slot, slot + 1).values[0]):
        return
    cells = history.unmeasured(slot)
    mixed = any(federation.kind_of(cell.plants) == "mixed" for cell in cells)
    if late := [f"'{cell.name}'" for cell in cells]:
        yield (
            f"Too few plants had measured the last interval in the cell{'s' * (len(late) > 1)} "
            f"{some(late)}, so the groups' history has a gap. A sum needs {federation.quorum} "
            "owners. If their files lag, raise `delay` or `settle`."
            + (" A mixed cell also has a gap if a sum lacks its wind or its PV." if mixed else "")
        )


def fallbacks(federation: Federation, batch: Batch, base: GroupBase) -> Iterator[str]:
    """A note for each reason why groups' own forecasts fell back to a simpler model."""
    last = federation.grid.slots([batch.last]) - 1
    groups = defaultdict(list)
    for name, fell in zip(federation.hierarchy.groups, base.fallback.T, strict=True):
        if fell.any():
            late = batch.product == "intraday" and np.isnan(base.actual[name].at(last)[0])
            cause = "the last interval's measurement" if late else "weather or history"
            groups[cause].append(f"'{name}'")
    for cause, names in groups.items():
        yield (
            f"The coordinator's own forecast of {some(names)} fell back for lack of {cause}, "
            "and got no weight."
        )
