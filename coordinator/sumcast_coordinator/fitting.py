"""Refits: bring every model, the plants' and the coordinator's, up to one moment."""

import asyncio
import logging
from dataclasses import dataclass, field

from sumcast.enrolment.roster import Roster
from sumcast.grid import DAY, HOUR, iso
from sumcast.node.model import NodeModel
from sumcast.recent import Recent
from sumcast.schedule import Schedule
from sumcast.state.store import Record, Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.errors import ProtocolError
from sumcast_coordinator.blocks import Blocks
from sumcast_coordinator.cohort import NUMBERS_AT_ONCE, Cohort
from sumcast_coordinator.groups import Groups
from sumcast_coordinator.history import History
from sumcast_coordinator.opening import open_run
from sumcast_coordinator.pace import Pace
from sumcast_coordinator.past import MOST_ISSUES, Past, past_shelf, recall, remember
from sumcast_coordinator.signals import warm_up
from sumcast_coordinator.switchboard import Switchboard, expect
from sumcast_coordinator.var import Var, fit_var

log = logging.getLogger(__name__)

_SHELF = "fits"
_PLANT_FIT_SECONDS = 1800
_EXCHANGE_SECONDS = 120
_TIME_FOR_A_REFIT = 0.4
"""The share of an issue's remaining time that it waits for a refit."""
_TURNOUT = 0.75
"""History is summed only once, so that waits until this share of the plants is online."""


@dataclass(frozen=True)
class Fit:
    """The coordinator's models as of the time `at`, for issues up to `until`."""

    at: int
    until: int
    models: dict[str, NodeModel]
    past: dict[str, Past] = field(default_factory=dict)
    vars: list[Var] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    var_notes: list[str] = field(default_factory=list)
    """Those that concern only the intraday product."""


class Fitting:
    """Refits run in the background. An issue that cannot wait for one uses the one before."""

    def __init__(
        self,
        store: Store,
        board: Switchboard,
        roster: Roster,
        history: History,
        groups: Groups,
        every: int,
    ):
        self._store, self._board, self._history, self._groups = store, board, history, groups
        self._federation, self._serial, self._every = roster.federation, roster.serial, every
        self._tasks: Recent[int, asyncio.Task[Fit]] = Recent(3)
        self._running: set[asyncio.Task[Fit]] = set()
        self._one_at_a_time = asyncio.Lock()
        self._last: Fit | None = None

    async def fit_for(self, time: int, pace: Pace) -> Fit:
        """The models for an issue at `time`, refitted if that is due."""
        at = time
        for record in self._store.newest(_SHELF, time):
            if time < record.note["until"] and record.note["serial"] == self._serial:
                at = record.first
        task = self._tasks.get(at)
        if task is None or (task.done() and (task.cancelled() or task.exception())):
            self._plan(at, at + self._every)
            task = self._tasks.put(at, asyncio.create_task(self._refit(at, pace)))
            self._running.add(task)
            task.add_done_callback(self._finished)
        await asyncio.wait([task], timeout=pace.step(_TIME_FOR_A_REFIT))
        if task.done() and (pace.patient or not task.exception()):
            return task.result()
        if self._last and self._last.at <= time:
            return self._last
        notes = ["The first fit was not ready in time, so the groups had no trained models."]
        return Fit(at, at, await self._groups.fit(at, blank=True), notes=notes)

    def stop(self) -> None:
        """Cancel the refits that are under way."""
        for task in self._running:
            task.cancel()

    def _finished(self, task: asyncio.Task[Fit]) -> None:
        self._running.discard(task)
        if not task.cancelled() and task.exception():
            log.error("refit failed", exc_info=task.exception())

    def _plan(self, at: int, until: int) -> None:
        self._store.put(_SHELF, Record(at, at, {"until": until, "serial": self._serial}))

    async def _refit(self, at: int, pace: Pace) -> Fit:
        federation, grid, store = self._federation, self._federation.grid, self._store
        async with self._one_at_a_time:
            slow = Cohort(federation, self._board, pace.background(_PLANT_FIT_SECONDS))
            request = pb.Request(refit=pb.Refit(at=at))
            ready = await slow.ask(dict.fromkeys(slow.present(), request), _read_ready)
            cohort = Cohort(federation, self._board, pace.background(_EXCHANGE_SECONDS))
            turnout = len(ready) >= _TURNOUT * len(federation.plants)
            since = at - (federation.history if turnout else min(DAY, federation.history))
            await self._history.extend(cohort, grid.slot(since), grid.slot(at), at)
            models, begins = await self._groups.fit(at), self._history.begins(at)
            until = at + (self._every if turnout else min(self._every, 6 * HOUR) if ready else 1)

            fitted, settings = [], federation.intraday
            var_cohort = Cohort(federation, self._board, cohort.pace)
            for scope in settings.within if settings and settings.signals != "none" else ():
                if var := await fit_var(store, var_cohort, scope, at, begins, ready):
                    fitted.append(var)
                    await warm_up(store, var_cohort, var, begins)
                if var or begins < grid.slot(at):
                    until = min(until, Blocks(store, cohort, scope, at).next_end(begins))

            past: dict[str, Past] = {}
            for product, table in federation.products.items():
                weighted = self._groups.modelled if table.method != "bottom-up" else []
                plain = [name for name in federation.hierarchy.groups if name not in weighted]
                if table.method.startswith("mint") or (plain and table.quantiles):
                    if turnout:
                        await self._rehearse(cohort, models, product, at, begins)
                    past[product] = rows = recall(store, federation, product, at)
                    for name in plain:
                        sums = rows.sums[:, federation.hierarchy.groups.index(name)]
                        models[name].learn_errors(product, rows.slots, rows.ahead, sums)
            self._plan(at, until)
            notes, var_notes = [*slow.notes, *cohort.notes], [*var_cohort.notes]
            self._last = Fit(at, until, models, past, fitted, notes, var_notes)
            log.info("refitted", extra={"as_of": iso(at), "notes": notes + var_notes})
            return self._last

    async def _rehearse(
        self, cohort: Cohort, models: dict[str, NodeModel], product: str, at: int, begins: int
    ) -> None:
        """At a first start, sum held-out base forecasts over the history, to have past errors."""
        federation, schedule = self._federation, Schedule.of(self._federation, product)
        rows = (schedule.horizons or federation.grid.per_day) * len(federation.plants)
        issues = schedule.issues(federation.grid.time(begins), at)
        issues = issues[-max(min(MOST_ISSUES[product], NUMBERS_AT_ONCE // rows), 1) :]
        if not len(issues) or issues[0] <= self._store.forgotten(past_shelf(product)):
            return
        batch = schedule.batch(int(issues[0]), int(issues[-1]))
        if not self._store.overlapping(past_shelf(product), batch.first, batch.last):
            start = await open_run(
                self._store, cohort, self._groups, models, batch, at, pb.KIND_REHEARSAL
            )
            if start.opening.plants:
                remember(self._store, federation, batch, at, start.sums, start.gaps)


def _read_ready(_: str, reply: pb.Reply) -> pb.Ready:
    if expect(reply, "ready").ready.series > 2:
        raise ProtocolError("a plant brings at most two series")
    return reply.ready
