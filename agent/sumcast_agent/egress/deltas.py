"""The plant's half of reconciliation: how far it would move at the coordinator's prices.

Only a plain federation sums these. Chosen prices can reveal a forecast, so in a guarded one
`sumcast.protocol.topic.Topic` refuses the request before it gets here.
"""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from sumcast.config.schedule import LATEST
from sumcast.core.arrays import Floats, Ints
from sumcast.core.recent import Recent
from sumcast.core.refusals import ProtocolError
from sumcast.protocol.kinds import Kind, delta_limit
from sumcast.protocol.mint import plant_shift
from sumcast.protocol.topic import Topic
from sumcast.reconcile.admm import PRICE_TERMS, PlantSolver
from sumcast.system.offload import compute
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import unpack
from sumcast_agent.records import (
    pending_runs,
    shared_forecasts,
)
from sumcast_agent.values.adoption import open_run, plant_solver
from sumcast_agent.values.plant import Plant


class Deltas:
    """Answers the rounds of the runs that are open."""

    def __init__(self, plant: Plant):
        self._plant = plant
        # The papers' solvers carry their last answer from round to round.
        self._solvers: Recent[Hashable, PlantSolver] = Recent(2)

    async def answer(self, topic: Topic, request: pb.Share) -> Floats:
        """What the plant would add to its standing forecast, in MW."""
        if request.HasField("mint"):
            return await self._mint(topic, request)
        message = topic.message
        rows = len(topic.batch)
        method = topic.federation.products[topic.batch.product].solver
        key = (message.product, message.first, message.last, message.attempt)
        solver = self._solvers.get(key)
        if solver is None:
            solver = plant_solver(*open_run(self._plant.store, message), message.attempt, method)
            self._solvers.put(key, solver)
        if request.HasField("final_prices"):
            return solver.respond(unpack(request.final_prices, (rows,)))
        # A chosen penalty can divide by zero at one variance. That must not show as a refusal.
        return np.nan_to_num(solver.propose(unpack(request.prices, (PRICE_TERMS[method], rows))))

    async def _mint(self, topic: Topic, request: pb.Share) -> Floats:
        """The unbounded MinT adjustment, from the plant's own errors at the past rows named."""
        plant = self._plant
        federation = plant.federation
        batch = topic.batch
        terms = request.mint
        if not federation.products[batch.product].method.startswith("mint"):
            raise ProtocolError("the federation does not use MinT")
        times = unpack(terms.past, (2, None))
        if not times.size or not np.all((times >= 0) & (times < LATEST)):
            raise ProtocolError("MinT's past is empty or out of range")
        past = times.astype(np.int64)
        incoherence = unpack(terms.incoherence, (past.shape[1], len(terms.groups)))
        multipliers = unpack(terms.multipliers, (len(batch), len(terms.groups)))

        # The run fixes what was measured. A fit that the request chose could be an empty one, for
        # all plants but one.
        slots = federation.grid.slots(past[1])
        now = federation.grid.slot(batch.first)
        start = max(int(slots.min()), now - 2 * federation.history // federation.grid.step)
        data = await plant.data()
        actual = (await compute(now - start, data.training, start, now)).at(slots)
        base, pending = open_run(plant.store, topic.message)
        errors = actual - self._standing_at(batch.product, past[0], slots)
        tree = federation.hierarchy
        member_of = np.isin(terms.groups, tree.cells[tree.cell(plant.id)].groups).astype(float)
        shift = plant_shift(
            federation, batch, past, errors, incoherence, multipliers, member_of, base.variance
        )
        # Late data must not make a repeat differ, and no size of error may lead to a refusal.
        limit = delta_limit(federation)
        shift = (
            np.clip(np.nan_to_num(shift), -limit, limit) if pending.shift is None else pending.shift
        )
        shifted = replace(pending, attempt=topic.message.attempt, shift=shift)
        pending_runs(plant.store, batch.product).put(shifted)
        return shift

    def _standing_at(self, product: str, issued: Ints, slots: Ints) -> Floats:
        """The forecasts that the plant shared for these past rows, or NaN."""
        shared: dict[tuple[int, int], float] = {}
        for kind in (Kind.REHEARSAL, Kind.BASE):
            shelf = shared_forecasts(self._plant.store, kind, product)
            for each in shelf.overlapping(int(issued.min()), int(issued.max())):
                rows = zip(each.issued.tolist(), each.slots.tolist(), strict=True)
                shared.update(zip(rows, each.standing.tolist(), strict=True))
        rows = zip(issued.tolist(), slots.tolist(), strict=True)
        return np.array([shared.get(row, np.nan) for row in rows])
