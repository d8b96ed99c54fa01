"""When to refit, and which fit serves an issue."""

import asyncio
import logging
from collections.abc import Coroutine
from dataclasses import dataclass
from typing import Any

from sumcast.core.grid import iso
from sumcast.enrolment.roster import Roster
from sumcast.protocol.mode import LONGEST_REFIT, mode_of
from sumcast.state.shelf import Shelf, Stored
from sumcast.state.store import Store
from sumcast.system.fits import RecentFits
from sumcast_coordinator.fit.refit import EXCHANGE_SECONDS, TURNOUT, Refit
from sumcast_coordinator.history.fit import Fit
from sumcast_coordinator.history.groups import Groups
from sumcast_coordinator.run.measurements import Measurements
from sumcast_coordinator.transport.switchboard import Deadline, Switchboard

log = logging.getLogger(__name__)

_TIME_FOR_A_REFIT = 0.4
"""The share of an issue's remaining time that it waits for a refit."""


@dataclass(frozen=True, kw_only=True, eq=False)
class _PlannedFit(Stored):
    """Only a fit's time is stored. After a restart, the same models follow from that."""

    until: int
    serial: int
    """Of the signed file. A new one calls for a new fit."""


class Refits:
    """Refits run in the background. An issue that cannot wait for one uses the one before."""

    def __init__(
        self,
        store: Store,
        board: Switchboard,
        roster: Roster,
        measurements: Measurements,
        groups: Groups,
        every: int,
    ):
        """A fit serves for at most `every` seconds, and only under this signed file."""
        self._store = store
        self._board = board
        self._measurements = measurements
        self._groups = groups
        self._roster = roster
        limited = mode_of(roster.federation).limits_age_of_fit
        self._every = min(every, LONGEST_REFIT) if limited else every
        self._plans = Shelf(store, "fits", _PlannedFit.from_record)
        self._fits: RecentFits[Fit] = RecentFits()
        self._one_at_a_time = asyncio.Lock()
        self.newest: Fit | None = None
        """The finished fit of the latest time."""

    async def fit_for(self, time: int, deadline: Deadline) -> Fit:
        """The models for an issue at `time`, refitted if that is due."""
        task = self._begin(self._planned(time) or time, deadline)
        await asyncio.wait([task], timeout=deadline.step(_TIME_FOR_A_REFIT))
        # A backtest ends on a failed refit. A live issue must go out all the same.
        if task.done() and (deadline.patient or not task.exception()):
            return task.result()
        if self.newest and self.newest.at <= time:
            return self.newest
        notes = ["The first fit was not ready in time, so the groups had no trained models."]
        at = self._planned(time) or time
        return Fit(at, at, await self._groups.fit(at, blank=True), notes=notes)

    def warm(self, now: int, otherwise: int | None) -> None:
        """After a start, have models ready before an issue needs them.

        They are those planned for the time `now`, or `otherwise` new ones as of that time.
        """
        at = self._planned(now) or otherwise
        if not at or self.newest or self._fits.running or self._fits.begun(at):
            return
        plants = self._roster.federation.hierarchy.plants
        if sum(map(self._board.connected, plants)) >= TURNOUT * len(plants):
            self._begin(at, Deadline(each=EXCHANGE_SECONDS))

    def stop(self) -> None:
        """Cancel the refits that are under way."""
        for task in self._fits.running:
            task.cancel()

    def _planned(self, time: int) -> int | None:
        """The time of the stored fit that serves an issue at `time`."""
        for plan in self._plans.newest(time):
            if time < plan.until and plan.serial == self._roster.serial:
                return plan.first
        return None

    def _plan(self, at: int, until: int) -> None:
        self._plans.put(_PlannedFit(first=at, last=at, until=until, serial=self._roster.serial))

    def _begin(self, at: int, deadline: Deadline) -> asyncio.Task[Fit]:
        def begin() -> Coroutine[Any, Any, Fit]:
            # Planned at once, so that the issues that follow wait for this fit and start no other.
            self._plan(at, at + self._every)
            return self._refit(at, deadline)

        return self._fits.task(at, begin)

    async def _refit(self, at: int, deadline: Deadline) -> Fit:
        try:
            async with self._one_at_a_time:
                parts = (self._store, self._board, self._roster, self._measurements, self._groups)
                fit = await Refit(*parts, at, at + self._every, deadline).run()
                self._plan(at, fit.until)
        except Exception:
            log.exception("refit failed")
            raise
        if self.newest is None or self.newest.at <= at:
            self.newest = fit
        notes = [*fit.notes, *(note for each in fit.var_notes.values() for note in each)]
        log.info("refitted", extra={"as_of": iso(at), "notes": notes})
        return fit
