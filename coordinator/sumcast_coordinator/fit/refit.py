"""One refit: bring every model, the plants' and the coordinator's, up to one moment."""

import asyncio
from collections.abc import Mapping

import numpy as np

from sumcast.core.grid import DAY, HOUR
from sumcast.core.refusals import ProtocolError
from sumcast.enrolment.roster import Roster
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_coordinator.fit.blocks import Blocks
from sumcast_coordinator.fit.rehearsal import rehearse
from sumcast_coordinator.fit.var import fit_day_ahead_var, fit_var
from sumcast_coordinator.history.fit import Fit
from sumcast_coordinator.history.groups import GroupPipelines, Groups
from sumcast_coordinator.history.past_errors import PastForecasts, recall, runs_before
from sumcast_coordinator.history.scenarios import CellScenarios
from sumcast_coordinator.history.var import DayAheadVar, Var
from sumcast_coordinator.run.measurements import Measurements
from sumcast_coordinator.run.signals import warm_up
from sumcast_coordinator.sums.client import SumClient
from sumcast_coordinator.transport.switchboard import Deadline, Switchboard, expect

EXCHANGE_SECONDS = 120
"""How long a refit waits for one step of a sum, which may carry a month of every plant."""
TURNOUT = 0.75
"""History is summed only once, so that waits until this share of the plants is online."""

_PLANT_FIT_SECONDS = 1800
"""How long it waits for the plants' own fits. It allows for many agents on one slow machine."""
_RETRY = 6 * HOUR
"""How soon a fit that lacked plants is made again."""


class Refit:
    """The steps of the fit as of the time `at`. Each may bring the next refit forward."""

    def __init__(
        self,
        store: Store,
        board: Switchboard,
        roster: Roster,
        measurements: Measurements,
        groups: Groups,
        at: int,
        until: int,
        deadline: Deadline,
    ):
        """`until` is when the next refit is due if all goes well."""
        self._store = store
        self._board = board
        self._measurements = measurements
        self._groups = groups
        self._roster = roster
        self._federation = roster.federation
        self._at = at
        self._until = until
        self._deadline = deadline
        self._drops_at_start = self._drops()

    async def run(self) -> Fit:
        """Take the steps in order."""
        # 1. Each plant fits its own models.
        slow = self._client(_PLANT_FIT_SECONDS)
        request = pb.Request(refit=pb.Refit(at=self._at))
        ready = await slow.ask(dict.fromkeys(slow.present(), request), _read_ready)

        # 2. The groups' history is summed, and their models are fitted on it.
        client = self._client(EXCHANGE_SECONDS)
        complete = await self._sum_history(client, len(ready))
        pipelines = await self._groups.fit(self._at)
        begins = self._measurements.history.begins(self._at)

        # 3. Each VAR is fitted on its blocks' moments.
        clients = {name: self._client(EXCHANGE_SECONDS) for name in ("day-ahead", "intraday")}
        fitted = await self._fit_vars(clients["intraday"], begins, ready)
        day_ahead = await self._fit_day_ahead_vars(clients["day-ahead"], begins, ready)
        var_notes = {product: list(each.notes) for product, each in clients.items()}

        # 4. Groups without a model, and MinT, learn from past base forecasts.
        past = await self._learn_from_past(client, pipelines, begins, may_rehearse=complete)
        scenarios = await self._fit_scenarios(begins)
        notes = [*slow.notes, *client.notes]
        return Fit(
            self._at, self._until, pipelines, past, fitted, notes, var_notes, day_ahead, scenarios
        )

    async def _sum_history(self, client: SumClient, online: int) -> bool:
        """Returns whether all of it is summed. With few plants online only the last day is."""
        federation = self._federation
        turnout = online >= TURNOUT * len(federation.plants)
        reach = federation.history if turnout else min(DAY, federation.history)
        start, stop = federation.grid.slots([self._at - reach, self._at]).tolist()
        finished = await self._measurements.extend(client, start, stop, self._at)
        if not (turnout and finished):
            # With nobody there, the very next issue tries again.
            self._again_by(self._at + (_RETRY if online else 1))
        return turnout and finished

    async def _fit_vars(
        self, client: SumClient, begins: int, ready: Mapping[str, pb.Ready]
    ) -> list[Var]:
        settings = self._federation.intraday
        if not settings or settings.signals == "none":
            return []
        fitted = []
        for scope in settings.within:
            var = await fit_var(self._store, client, scope, self._at, begins, ready)
            if var:
                fitted.append(var)
                await warm_up(self._store, client, var, begins)
            if var or begins < self._federation.grid.slot(self._at):
                blocks = Blocks(self._store, client, scope, self._at, "intraday")
                self._again_by(blocks.next_end(begins))
            # A block needs every one of its plants. If one left, do not wait weeks for a VAR.
            if not var and not self._deadline.patient and self._drops() > self._drops_at_start:
                self._again_by(self._at + _RETRY)
        return fitted

    async def _fit_day_ahead_vars(
        self, client: SumClient, begins: int, ready: Mapping[str, pb.Ready]
    ) -> list[DayAheadVar]:
        settings = self._federation.day_ahead
        fitted = []
        for scope in settings.within if settings and settings.signals != "none" else ():
            if var := await fit_day_ahead_var(self._store, client, scope, self._at, begins, ready):
                fitted.append(var)
        return fitted

    async def _learn_from_past(
        self, client: SumClient, pipelines: GroupPipelines, begins: int, *, may_rehearse: bool
    ) -> dict[str, PastForecasts]:
        groups = self._federation.hierarchy.groups
        past: dict[str, PastForecasts] = {}
        for product, settings in self._federation.products.items():
            # Under `auto` a group's forecast stays near the plain sum, and so do its errors.
            own_errors = [] if settings.method in ("auto", "bottom-up") else self._groups.modelled
            plain = [name for name in groups if name not in own_errors]
            judged = settings.method == "auto" and self._groups.modelled
            drawn = settings.scenarios or (plain and settings.quantiles)
            if not (settings.method.startswith("mint") or judged or drawn):
                continue
            if may_rehearse:
                await rehearse(self._store, client, self._groups, pipelines, product, begins)
            past[product] = rows = recall(self._store, self._federation, product, self._at)
            for name in plain:
                summed = rows.of_group(groups.index(name), rows.sums)
                # Until a week of sums is known, a group's own model says more of its errors.
                days = len(np.unique(summed.slots)) / self._federation.grid.per_day
                if days >= 7 or name not in self._groups.modelled:
                    pipelines.base_band_on(name, product, summed)
        return past

    async def _fit_scenarios(self, begins: int) -> dict[str, CellScenarios]:
        federation = self._federation
        history = self._measurements.history
        now = federation.grid.slot(self._at)
        fitted: dict[str, CellScenarios] = {}
        for product in (name for name, each in federation.products.items() if each.scenarios):
            runs = runs_before(self._store, federation, product, self._at)
            output = [history.cell(cell, begins, now) for cell in federation.hierarchy.cells]
            fitted[product] = await asyncio.to_thread(
                CellScenarios, federation, product, runs, output
            )
        return fitted

    def _again_by(self, time: int) -> None:
        self._until = min(self._until, time)

    def _client(self, seconds: float) -> SumClient:
        deadline = self._deadline.background(seconds)
        return SumClient(self._roster, self._board, deadline, unhurried=True)

    def _drops(self) -> int:
        return sum(state.drops for state in self._board.plants.values())


def _read_ready(_: str, reply: pb.Reply) -> pb.Ready:
    if expect(reply, "ready").ready.series > 2:
        raise ProtocolError("a plant brings at most two series")
    if reply.ready.day_ahead_series not in (0, 2, 3):
        raise ProtocolError("a plant brings two or three day-ahead series, or none")
    return reply.ready
