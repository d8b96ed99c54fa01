"""Steps 3 and 4 of a run: answer prices with deltas, then adopt the committed forecast."""

from collections.abc import Hashable

import numpy as np

from sumcast.arrays import Floats, Ints
from sumcast.node.mint import plant_shift
from sumcast.node.work import compute
from sumcast.protocol.topic import Topic
from sumcast.recent import Recent
from sumcast.reconcile.admm import PRICE_TERMS, PlantSolver
from sumcast.schedule import LATEST, Batch
from sumcast.state import forecasts
from sumcast.state.store import Record
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import unpack
from sumcast.wire.errors import ProtocolError, RefusedError
from sumcast_agent.egress.once import pending_shelf, shared_shelf
from sumcast_agent.values.plant import Plant


class Reconciliation:
    """The runs that the plant has opened and not yet adopted."""

    def __init__(self, plant: Plant):
        self._plant, self._store = plant, plant.store
        self._solvers: Recent[Hashable, PlantSolver] = Recent(2)

    async def delta(self, topic: Topic, request: pb.Share) -> Floats:
        """What the plant would add to its standing forecast, in MW."""
        batch, terms = topic.batch, request.WhichOneof("terms")
        run = pb.Run(product=batch.product, first=batch.first, last=batch.last)
        if terms == "mint":
            return await self._mint(run, batch, request)
        method = self._plant.federation.products[batch.product].solver
        key = (batch.product, batch.first, batch.last, topic.message.attempt)
        solver = self._solvers.get(key) or self._solvers.put(
            key, self._solver(run, topic.message.attempt, method)
        )
        if terms == "final_prices":
            return solver.settle(unpack(request.final_prices, (len(batch),)))
        return solver.propose(unpack(request.prices, (PRICE_TERMS[method], len(batch))))

    async def adopt(self, commit: pb.Commit) -> None:
        """Store the forecast that follows from the committed prices. A repeat changes nothing."""
        run, store = commit.run, self._store
        if not store.get(pending_shelf(run.product), run.first, run.last):
            return
        opening = self._opening(run)
        forecast = opening["standing"]
        if commit.outcome == pb.OUTCOME_RECONCILED:
            prices = unpack(commit.prices, forecast.shape)
            forecast = forecast + self._solver(run, commit.attempt).settle(prices)
            status = np.where(opening["fallback"], forecasts.FALLBACK, forecasts.OK)
        elif commit.outcome == pb.OUTCOME_UNRECONCILED:
            status = np.full(len(forecast), forecasts.UNRECONCILED)
        elif commit.outcome == pb.OUTCOME_ESTIMATED:
            status = np.full(len(forecast), forecasts.ESTIMATED)
        else:
            raise ProtocolError("a commit has an unknown outcome")
        # Adding a delta that reaches a bound can overshoot it in the last bit.
        bounded = np.clip(forecast, 0, opening["ceiling"])
        forecast = np.where(
            np.abs(forecast - bounded) < 1e-12 * opening["ceiling"], bounded, forecast
        )

        slots, classes = opening["slots"].astype(np.int64), opening["classes"].astype(np.int64)
        errors = (await self._plant.model(int(opening["fit"]))).errors.get(run.product)
        quantiles = np.empty((len(slots), 0))
        if errors:
            quantiles = await compute(len(slots), errors.quantiles, forecast, slots, classes)
        result = forecasts.Forecasts(
            product=run.product,
            nodes=[self._plant.id],
            levels=errors.levels if errors else (),
            issued=opening["issued"].astype(np.int64),
            times=self._plant.federation.grid.times(slots),
            base=opening["alone"][None],
            forecast=forecast[None],
            status=status[None],
            quantiles=np.minimum(quantiles, opening["ceiling"][:, None])[None],
        )
        # If a power cut loses this, the run is pending again and the coordinator repeats it.
        with store.atomically():
            result.save(store)
            store.remove(pending_shelf(run.product), run.last)

    def _opening(self, run: pb.Run) -> dict[str, Floats]:
        record = self._store.get(shared_shelf("base", run.product), run.first, run.last)
        if record is None:
            raise RefusedError("unknown-run", "the plant has shared no base forecast for this run")
        return record.arrays

    def _solver(self, run: pb.Run, attempt: int, method: str = "admm") -> PlantSolver:
        """The plant's half of the problem, about its MinT adjustment if this attempt made one."""
        pending = self._store.get(pending_shelf(run.product), run.first, run.last)
        if pending is None:
            raise RefusedError("unknown-run", "the run is not open at this plant")
        opening = self._opening(run)
        shifted = pending.note.get("attempt") == attempt
        centre = pending.arrays["shift"] if shifted else opening["centre"]
        return PlantSolver(opening["variance"], opening["lower"], opening["upper"], centre, method)

    async def _mint(self, run: pb.Run, batch: Batch, request: pb.Share) -> Floats:
        plant, terms = self._plant, request.mint
        federation, tree = plant.federation, plant.federation.hierarchy
        if not federation.products[batch.product].method.startswith("mint"):
            raise ProtocolError("the federation does not use MinT")
        times = unpack(terms.past, (2, None))
        if not times.size or not np.all((times >= 0) & (times < LATEST)):
            raise ProtocolError("MinT's past is empty or out of range")
        past, groups = times.astype(np.int64), len(terms.groups)
        incoherence = unpack(terms.incoherence, (past.shape[1], groups))
        multipliers = unpack(terms.multipliers, (len(batch), groups))
        slots = federation.grid.slots(past[1])
        actual = (await plant.model(request.fit)).history.at(slots)
        if not self._store.get(pending_shelf(run.product), run.first, run.last):
            raise RefusedError("unknown-run", "the run is not open at this plant")
        errors = actual - self._standing_at(run.product, past[0], slots)
        member_of = np.isin(terms.groups, tree.cells[tree.cell(plant.id)].groups).astype(float)
        variance = self._opening(run)["variance"]
        shift = plant_shift(
            federation, batch, past, errors, incoherence, multipliers, member_of, variance
        )
        note = {"attempt": request.topic.attempt}
        with self._store.durably():
            record = Record.of(run.first, run.last, note, {"shift": shift})
            self._store.put(pending_shelf(run.product), record)
        return shift

    def _standing_at(self, product: str, issued: Ints, slots: Ints) -> Floats:
        """The forecasts that the plant shared for these past rows, or NaN."""
        shared: dict[tuple[float, float], float] = {}
        for kind in ("rehearsal", "base"):
            shelf = shared_shelf(kind, product)
            for record in self._store.overlapping(shelf, int(issued.min()), int(issued.max())):
                when, slot, value = (
                    record.arrays[k].tolist() for k in ("issued", "slots", "standing")
                )
                shared.update(zip(zip(when, slot, strict=True), value, strict=True))
        rows = zip(issued.tolist(), slots.tolist(), strict=True)
        return np.array([shared.get(row, np.nan) for row in rows])
