"""Step 5 of a run: store its result whole. Only then are the plants told what to adopt."""

import time

import numpy as np

from sumcast.config.federation import Federation
from sumcast.core.arrays import Floats
from sumcast.state import forecasts
from sumcast.state.forecasts import Forecasts
from sumcast.state.scenarios import Scenarios
from sumcast.state.store import Store
from sumcast.system.offload import compute
from sumcast_coordinator.history.fit import Fit
from sumcast_coordinator.history.past_errors import remember
from sumcast_coordinator.history.runs import PublishedRun, published, set_aside, unfinished
from sumcast_coordinator.history.track_record import TrackRecord
from sumcast_coordinator.run.base import BaseForecasts
from sumcast_coordinator.run.reconcile import Agreement
from sumcast_coordinator.sums.client import SumClient, failed_checks


async def publish(
    store: Store,
    client: SumClient,
    base: BaseForecasts,
    agreed: Agreement,
    fit: Fit,
    record: TrackRecord,
    before: PublishedRun | None,
) -> PublishedRun:
    """Store the groups' forecasts, the stand-ins and the prices, all or nothing.

    `before` is the run that this one revises, if any.
    """
    federation = client.federation
    batch = base.batch
    groups = await compute(len(batch), _groups, federation, base, agreed, record)
    estimated = len(batch) * len(base.stand_ins.plants)
    stand_ins = await compute(estimated, _stand_ins, federation, base, agreed)
    drawn = None
    if cells := fit.scenarios.get(batch.product):
        drawn = await compute(len(batch), cells.of_groups, batch, agreed.cells, base.inflation)
    run = PublishedRun(
        product=batch.product,
        first=batch.first,
        last=batch.last,
        published=time.time(),
        seconds=time.monotonic() - client.deadline.started,
        converged=agreed.converged,
        residuals=agreed.residuals,
        reconciled=[
            sorted(agreed.plants & set(cell.plants)) for cell in federation.hierarchy.cells
        ],
        unreconciled=sorted(base.shared.plants - agreed.plants),
        estimated=base.stand_ins.plants,
        attempt=agreed.attempt,
        notes=list(client.notes),
        failed_checks=failed_checks(client.notes),
        prices=agreed.prices,
        fractions=agreed.fractions,
        revision=before.revision + 1 if before else 0,
    )
    with store.durably():
        if before:
            set_aside(store, before)
            forecasts.remove(store, run.product, run.last, "stand-ins")
        groups.save(store)
        if drawn is not None:
            Scenarios.beside(groups, drawn).save(store)
        if stand_ins.nodes:
            stand_ins.save(store, "stand-ins")
        published(store, run.product).put(run)
        if base.shared.plants and not base.shared.in_doubt:
            remember(store, federation, batch, fit.at, base.rows(groups.forecast.T), base.cells)
        unfinished(store, run.product).remove(run.last)
    return run


def _groups(
    federation: Federation, base: BaseForecasts, agreed: Agreement, record: TrackRecord
) -> Forecasts:
    tree = federation.hierarchy
    batch = base.batch
    status = np.where(base.groups.fallback.T, forecasts.FALLBACK, forecasts.OK)
    forecast = tree.cell_membership @ agreed.cells.T
    for g, name in enumerate(tree.groups):
        if base.shared.plants.isdisjoint(tree.members(name)):
            status[g] = forecasts.ESTIMATED
        elif agreed.plants.isdisjoint(tree.members(name)):
            status[g] = forecasts.UNRECONCILED
        forecast[g] = _without_rounding(forecast[g], tree.group_capacity[g], tree.group_capacity[0])
    return Forecasts(
        product=batch.product,
        nodes=tree.groups,
        levels=federation.products[batch.product].quantiles,
        issued=batch.issued,
        times=federation.grid.times(batch.slots),
        base=base.groups.mw.T,
        forecast=forecast,
        status=status,
        quantiles=record.quantiles(base.rows(forecast.T), base.pipelines),
    )


def _stand_ins(federation: Federation, base: BaseForecasts, agreed: Agreement) -> Forecasts:
    batch = base.batch
    return Forecasts(
        product=batch.product,
        nodes=base.stand_ins.plants,
        levels=federation.products[batch.product].quantiles,
        issued=batch.issued,
        times=federation.grid.times(batch.slots),
        base=base.stand_ins.base.T,
        forecast=agreed.stand_ins.T,
        status=np.full(agreed.stand_ins.T.shape, forecasts.ESTIMATED),
        quantiles=base.stand_ins.quantiles(agreed.stand_ins),
    )


def _without_rounding(forecast: Floats, capacity: float, total: float) -> Floats:
    """Fixed-point sums leave a group that is off, or at full power, a few bits from it."""
    noise = min(1e-10 * total, 1e-7 * capacity)
    at_capacity = np.where(np.abs(forecast - capacity) < noise, capacity, forecast)
    return np.where(np.abs(forecast) < noise, 0.0, at_capacity)
