"""Refits: bring every model, the plants' and the coordinator's, up to one moment."""

import asyncio
import logging
from dataclasses import dataclass, field

from sumcast.enrolment.roster import Roster
from sumcast.grid import DAY, HOUR, iso
from sumcast.node.model import NodeModel
from sumcast.recent import Recent
from sumcast.state.store import Record, Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.errors import ProtocolError
from sumcast_coordinator.fit.blocks import Blocks
from sumcast_coordinator.fit.rehearsal import rehearse
from sumcast_coordinator.fit.var import Var, fit_var
from sumcast_coordinator.known.groups import Groups
from sumcast_coordinator.known.past_errors import Past, recall
from sumcast_coordinator.run.measurements import History
from sumcast_coordinator.run.signals import warm_up
from sumcast_coordinator.sums.cohort import Cohort
from sumcast_coordinator.transport.deadline import Pace
from sumcast_coordinator.transport.switchboard import Switchboard, expect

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
        self._tasks: Recent[int, asyncio.Task[Fit]] = Recent(2)
        self._running: set[asyncio.Task[Fit]] = set()
        self._one_at_a_time = asyncio.Lock()
        self.newest: Fit | None = None

    async def fit_for(self, time: int, pace: Pace) -> Fit:
        """The models for an issue at `time`, refitted if that is due."""
        task = self._begin(self._planned(time) or time, pace)
        await asyncio.wait([task], timeout=pace.step(_TIME_FOR_A_REFIT))
        if task.done() and (pace.patient or not task.exception()):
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
        plants, at = self._federation.hierarchy.plants, self._planned(now) or otherwise
        cold = self.newest is None and not self._running and self._tasks.get(at or 0) is None
        if cold and at and sum(map(self._board.connected, plants)) >= _TURNOUT * len(plants):
            self._begin(at, Pace(each=_EXCHANGE_SECONDS))

    def stop(self) -> None:
        """Cancel the refits that are under way."""
        for task in self._running:
            task.cancel()

    def _planned(self, time: int) -> int | None:
        """The time of the stored fit that serves an issue at `time`."""
        for record in self._store.newest(_SHELF, time):
            if time < record.note["until"] and record.note["serial"] == self._serial:
                return record.first
        return None

    def _begin(self, at: int, pace: Pace) -> asyncio.Task[Fit]:
        task = self._tasks.get(at)
        if task is None or (task.done() and (task.cancelled() or task.exception())):
            self._plan(at, at + self._every)
            # Issues for past times must not push out the models that live issues use.
            self._tasks.get(self.newest.at if self.newest else at)
            task = self._tasks.put(at, asyncio.create_task(self._refit(at, pace)))
            self._running.add(task)
            task.add_done_callback(self._finished)
        return task

    def _finished(self, task: asyncio.Task[Fit]) -> None:
        self._running.discard(task)
        if not task.cancelled() and task.exception():
            log.error("refit failed", exc_info=task.exception())

    def _cohort(self, pace: Pace, seconds: float) -> Cohort:
        return Cohort(self._federation, self._board, pace.background(seconds), unhurried=True)

    def _drops(self) -> int:
        return sum(state.drops for state in self._board.plants.values())

    def _plan(self, at: int, until: int) -> None:
        self._store.put(_SHELF, Record(at, at, {"until": until, "serial": self._serial}))

    async def _refit(self, at: int, pace: Pace) -> Fit:
        federation, grid, store = self._federation, self._federation.grid, self._store
        async with self._one_at_a_time:
            slow = self._cohort(pace, _PLANT_FIT_SECONDS)
            request, drops = pb.Request(refit=pb.Refit(at=at)), self._drops()
            ready = await slow.ask(dict.fromkeys(slow.present(), request), _read_ready)
            cohort = self._cohort(pace, _EXCHANGE_SECONDS)
            turnout = len(ready) >= _TURNOUT * len(federation.plants)
            since = at - (federation.history if turnout else min(DAY, federation.history))
            turnout &= await self._history.extend(cohort, grid.slot(since), grid.slot(at), at)
            models, begins = await self._groups.fit(at), self._history.begins(at)
            until = at + (self._every if turnout else min(self._every, 6 * HOUR) if ready else 1)

            fitted, settings = [], federation.intraday
            var_cohort = self._cohort(pace, _EXCHANGE_SECONDS)
            for scope in settings.within if settings and settings.signals != "none" else ():
                if var := await fit_var(store, var_cohort, scope, at, begins, ready):
                    fitted.append(var)
                    await warm_up(store, var_cohort, var, begins)
                if var or begins < grid.slot(at):
                    until = min(until, Blocks(store, cohort, scope, at).next_end(begins))
                # A block needs every one of its plants. If one left, do not wait weeks for a VAR.
                if not var and not pace.patient and self._drops() > drops:
                    until = min(until, at + 6 * HOUR)

            past: dict[str, Past] = {}
            for product, table in federation.products.items():
                weighted = self._groups.modelled if table.method != "bottom-up" else []
                plain = [name for name in federation.hierarchy.groups if name not in weighted]
                if table.method.startswith("mint") or (plain and table.quantiles):
                    if turnout:
                        await rehearse(store, cohort, self._groups, models, product, at, begins)
                    past[product] = rows = recall(store, federation, product, at)
                    for name in plain:
                        sums = rows.sums[:, federation.hierarchy.groups.index(name)]
                        models[name].learn_errors(product, rows.slots, rows.ahead, sums)
            self._plan(at, until)
            notes, var_notes = [*slow.notes, *cohort.notes], [*var_cohort.notes]
            fit = Fit(at, until, models, past, fitted, notes, var_notes)
            self.newest = self.newest if self.newest and self.newest.at > at else fit
            log.info("refitted", extra={"as_of": iso(at), "notes": notes + var_notes})
            return fit


def _read_ready(_: str, reply: pb.Reply) -> pb.Ready:
    if expect(reply, "ready").ready.series > 2:
        raise ProtocolError("a plant brings at most two series")
    return reply.ready
