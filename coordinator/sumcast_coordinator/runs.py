"""Step 4 of a run: store its result whole, and tell each plant what to adopt."""

from __future__ import annotations

import time
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

import numpy as np

from sumcast.arrays import Floats
from sumcast.config.products import Product
from sumcast.node.work import compute
from sumcast.state import forecasts
from sumcast.state.forecasts import Forecasts
from sumcast.state.store import EVER, Record, Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from sumcast_coordinator.past import remember

if TYPE_CHECKING:  # Commands that read runs should not load the models.
    from sumcast_coordinator.cohort import Cohort
    from sumcast_coordinator.fitting import Fit
    from sumcast_coordinator.opening import Start
    from sumcast_coordinator.reconciliation import Settlement


@dataclass(frozen=True)
class Run:
    """What became of a batch of issues."""

    product: Product
    first: int
    last: int
    published: float
    """The wall-clock time."""
    seconds: float
    converged: bool
    residuals: list[float]
    """One for each round."""
    reconciled: list[list[str]]
    """By cell."""
    unreconciled: list[str]
    estimated: list[str]
    attempt: int
    notes: list[str]


def unfinished_shelf(product: str) -> str:
    """Where a run is listed from its start until it is published."""
    return f"unfinished/{product}"


def run_at(store: Store, product: str, at: int) -> Run | None:
    """The stored run that holds the issue at this time."""
    found = store.overlapping(_shelf(product), at, at)
    return Run(**found[0].note) if found else None


def latest_runs(store: Store, product: str, count: int, until: int = EVER) -> list[Run]:
    """Up to `count` runs, newest issue first."""
    return [Run(**record.note) for record in store.newest(_shelf(product), until, count)]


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
        store.put(_shelf(run.product), record)
        if start.opening.plants:
            remember(store, federation, batch, fit.at, start.sums, start.gaps)
        store.remove(unfinished_shelf(run.product), run.last)
    return run


def commits(store: Store, run: pb.Run, plants: list[str]) -> dict[str, pb.Request]:
    """What to tell each of the plants about a run. Nothing, if it is not published yet."""
    record = store.get(_shelf(run.product), run.first, run.last)
    if record is None:
        return {}
    stored = Run(**record.note)
    outcomes = dict.fromkeys(
        stored.unreconciled, pb.Commit(run=run, outcome=pb.OUTCOME_UNRECONCILED)
    )
    for members, prices in zip(stored.reconciled, record.arrays["prices"].T, strict=True):
        commit = pb.Commit(
            run=run, outcome=pb.OUTCOME_RECONCILED, prices=pack(prices), attempt=stored.attempt
        )
        outcomes |= dict.fromkeys(members, commit)
    absent = pb.Commit(run=run, outcome=pb.OUTCOME_ESTIMATED)
    return {plant: pb.Request(commit=outcomes.get(plant, absent)) for plant in plants}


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


def _shelf(product: str) -> str:
    return f"runs/{product}"
