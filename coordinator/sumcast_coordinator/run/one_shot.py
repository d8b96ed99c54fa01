"""Reconcile a guarded federation, with no question to the plants.

An answer to a price is an equation in the plant's forecast, and the coordinator chooses the
prices. So plants say beforehand how far they would move, and only the cell sums of that are
opened. Each cell is then one plant of the same bounded problem, which the coordinator solves alone.
"""

import numpy as np

from sumcast.config.federation import Federation
from sumcast.reconcile.admm import PlantSolver
from sumcast.system.offload import compute
from sumcast_coordinator.history.fit import Fit
from sumcast_coordinator.history.track_record import TrackRecord
from sumcast_coordinator.run.base import BaseForecasts
from sumcast_coordinator.run.reconcile import Agreement, group_variance, price_solver
from sumcast_coordinator.sums.client import SumClient

_MOST_STEPS = 300


async def in_one_shot(
    client: SumClient, base: BaseForecasts, fit: Fit, record: TrackRecord
) -> Agreement:
    """Every plant that shared a base forecast is reconciled, even if it has since left."""
    agreed = await compute(len(base.batch), _solve, client.federation, base, fit, record)
    if not agreed.converged:
        client.note("The run did not converge. Its forecasts add up, but are not optimal.")
    return agreed


def _solve(federation: Federation, base: BaseForecasts, fit: Fit, record: TrackRecord) -> Agreement:
    shared = base.shared
    stand_ins = base.stand_ins
    method = federation.products[base.batch.product].solver
    cells = PlantSolver(shared.cell_variance, -shared.down, shared.up, 0.0, method)
    absent = stand_ins.solver()
    variance = group_variance(federation, base, fit, record)
    solver = price_solver(federation, base, np.nan_to_num(base.gaps), variance)
    while not solver.converged and solver.rounds < _MOST_STEPS:
        prices = solver.prices
        estimates = absent.propose(prices[..., stand_ins.cells])
        solver.update(cells.propose(prices) + stand_ins.by_cell(estimates))

    deltas = cells.respond(solver.final_prices)
    estimates = absent.respond(solver.final_prices[:, stand_ins.cells])
    room = np.where(deltas < 0, shared.down, shared.up)
    moved = deltas + stand_ins.by_cell(estimates)
    return Agreement(
        plants=shared.plants,
        cells=base.cells + moved,
        stand_ins=stand_ins.base + estimates,
        converged=solver.converged,
        residuals=[],
        fractions=np.divide(deltas, room, out=np.zeros_like(deltas), where=room > 0),
    )
