"""Keep what only the running coordinator knows of its health where `status` can read it."""

import asyncio
import logging
import time
from dataclasses import replace

import numpy as np

from sumcast.core.grid import DAY
from sumcast.monitoring.freshness import LOOK_SECONDS, freshness
from sumcast.monitoring.observed import NEVER, Freshness, Observed
from sumcast_coordinator.coordinator import Coordinator
from sumcast_coordinator.history import runs
from sumcast_coordinator.history.measured import History
from sumcast_coordinator.scheduler import Scheduler

log = logging.getLogger(__name__)

_LOOK_BACK = 7 * DAY
"""For the last summed measurement, beyond the age that raises an alarm."""


class Lookout:
    """Looks at the groups' data after each issue, and from time to time."""

    def __init__(self, coordinator: Coordinator, scheduler: Scheduler):
        self._coordinator = coordinator
        self._scheduler = scheduler
        self._started = int(time.time())
        self._groups: dict[str, Freshness] = {}
        self._looked: object = None

    async def serve(self) -> None:
        """Look every second, until cancelled. No failure here ends the coordinator."""
        while True:
            try:
                await self.look(int(time.time()))
            except Exception:
                log.exception("could not look at the groups' data")
                await asyncio.sleep(LOOK_SECONDS)
            await asyncio.sleep(1)

    async def look(self, now: int) -> None:
        """Store how things are at `now`."""
        coordinator = self._coordinator
        store = coordinator.store
        serial = coordinator.roster.serial
        latest = [r for p in coordinator.federation.products for r in runs.latest_runs(store, p, 1)]
        occasion = (now // LOOK_SECONDS, serial, [run.published for run in latest])
        if occasion != self._looked:
            # An issue may be asked for early, and has then summed only up to its own present.
            summed_at = max((min(run.last, int(run.published)) for run in latest), default=None)
            self._groups = await self._freshness(now, summed_at)
            self._looked = occasion
        newer = {plant: held for plant, held in coordinator.serials.items() if held > serial}
        Observed(self._started, self._groups, self._scheduler.failing, newer).keep(store)

    async def _freshness(self, now: int, summed_at: int | None) -> dict[str, Freshness]:
        groups = self._coordinator.groups
        summed = self._summed_until(summed_at) if summed_at else {}
        found = {}
        for name, files in groups.files.items():
            metered = name in groups.metered
            found[name] = await freshness(files, now, metered=metered)
            if not metered and name in summed:
                found[name] = replace(found[name], measured_until=summed[name], summed_at=summed_at)
        groups.keep_notes()
        return found

    def _summed_until(self, at: int) -> dict[str, int]:
        """The end of each group's history."""
        config = self._coordinator.config
        federation = self._coordinator.federation
        grid = federation.grid
        reach = config.alarms.oldest_measurement(federation) + config.settle + _LOOK_BACK
        start, stop = grid.slots([at - reach, at]).tolist()
        ends = {}
        for name, output in (
            History(self._coordinator.store, federation).groups(start, stop).items()
        ):
            known = output.slots[np.isfinite(output.values)]
            ends[name] = grid.time(known[-1] + 1) if len(known) else NEVER
        return ends
