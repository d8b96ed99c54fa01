"""Step 4 of a run: store its result whole, and tell each plant what to adopt."""

import time
from dataclasses import asdict

import numpy as np

from sumcast.arrays import Floats
from sumcast.node.work import compute
from sumcast.state import forecasts
from sumcast.state.forecasts import Forecasts
from sumcast.state.store import Record, Store
from sumcast_coordinator.fit.refit import Fit
from sumcast_coordinator.known.past_errors import remember
from sumcast_coordinator.known.runs import Run, runs_shelf, unfinished_shelf
from sumcast_coordinator.run.base import Start
from sumcast_coordinator.run.reconcile import Settlement
from sumcast_coordinator.sums.cohort import Cohort


async def publish(store: Store, cohort: Cohort, start: Start, end: Settlement, fit: Fit) -> Run:
    """Store the groups' forecasts, the stand-ins and the prices, all or nothing."""
    federation, batch = cohort.federation, start.opening.batch
    groups, stand_ins = await compute(
        len(batch) * (1 + len(start.stand_ins.plants)), _tables, cohort, start, end, fit
    )
    run = Run(
        product=batch.product,
        first=batch.first,
        last=batch.last,
        published=time.time(),
        seconds=time.monotonic() - cohort.pace.started,
        converged=end.converged,
        residuals=end.residuals,
        reconciled=[sorted(end.plants & set(cell.plants)) for cell in federation.hierarchy.cells],
        unreconciled=sorted(start.opening.plants - end.plants),
        estimated=start.stand_ins.plants,
        attempt=end.attempt,
        notes=list(cohort.notes),
    )
    with store.durably():
        groups.save(store)
        if stand_ins.nodes:
            stand_ins.save(store, "stand-ins")
        record = Record.of(run.first, run.last, asdict(run), {"prices": end.prices})
        store.put(runs_shelf(run.product), record)
        if start.opening.plants:
            remember(store, federation, batch, fit.at, start.sums, start.gaps)
        store.remove(unfinished_shelf(run.product), run.last)
    return run


def _tables(cohort: Cohort, start: Start, end: Settlement, fit: Fit) -> tuple[Forecasts, Forecasts]:
    federation, tree, batch = cohort.federation, cohort.federation.hierarchy, start.opening.batch
    status = np.where(start.base.fallback.T, forecasts.FALLBACK, forecasts.OK)
    forecast, quantiles = end.groups.T.copy(), []
    for g, name in enumerate(tree.groups):
        if start.opening.plants.isdisjoint(tree.members(name)):
            status[g] = forecasts.ESTIMATED
        elif end.plants.isdisjoint(tree.members(name)):
            status[g] = forecasts.UNRECONCILED
        forecast[g] = _without_rounding(forecast[g], tree.group_capacity[g], tree.group_capacity[0])
        errors = fit.models[name].errors[batch.product]
        quantiles.append(errors.quantiles(forecast[g], batch.slots, errors.classes(batch)))
    levels = federation.products[batch.product].quantiles
    rows = (levels, batch.issued, federation.grid.times(batch.slots))
    stand_ins, estimates = start.stand_ins, end.stand_ins.T
    estimated = np.full(estimates.shape, forecasts.ESTIMATED)
    return (
        Forecasts(
            batch.product,
            tree.groups,
            *rows,
            start.base.mw.T,
            forecast,
            status,
            np.stack(quantiles),
        ),
        Forecasts(
            batch.product,
            stand_ins.plants,
            *rows,
            stand_ins.base.T,
            estimates,
            estimated,
            stand_ins.quantiles(end.stand_ins),
        ),
    )


def _without_rounding(forecast: Floats, capacity: float, total: float) -> Floats:
    """Fixed-point sums leave a group that is off, or at full power, a few bits from it."""
    noise = min(1e-10 * total, 1e-7 * capacity)
    at_capacity = np.where(np.abs(forecast - capacity) < noise, capacity, forecast)
    return np.where(np.abs(forecast) < noise, 0.0, at_capacity)
