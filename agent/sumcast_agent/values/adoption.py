"""The end of a run at the plant: store the forecasts that follow from the coordinator's commit.

Reconciliation gives the plant one move for each row. Added to the forecast that it shared, noise
and all, that makes the published forecast, which adds up. Added to the same forecast without the
noise, it makes the plant's *best* forecast, which stays with its owner.
"""

import numpy as np

from sumcast.config.schedule import Batch
from sumcast.core.arrays import Floats, Ints
from sumcast.core.refusals import ProtocolError, RefusedError
from sumcast.reconcile.admm import PlantSolver
from sumcast.state import forecasts
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import unpack
from sumcast_agent.records import PendingRun, SharedBase, pending_runs, shared_bases
from sumcast_agent.values.plant import Plant
from sumcast_agent.values.result import Rows, finish


async def adopt(plant: Plant, commit: pb.Commit) -> None:
    """Store the run's forecast and close the run. A repeat changes nothing."""
    run = commit.run
    shelf = pending_runs(plant.store, run.product)
    if not shelf.get(run.first, run.last):
        return
    base, pending = open_run(plant.store, run)
    forecast, move, status = _outcome(base, pending, commit)
    # Adding a delta that reaches a bound can overshoot it in the last bit.
    bounded = np.clip(forecast, 0, base.ceiling)
    forecast = np.where(np.abs(forecast - bounded) < 1e-12 * base.ceiling, bounded, forecast)

    rows = Rows(
        batch=Batch.of_rows(run.product, base.issued, base.slots),
        alone=base.alone,
        forecast=forecast,
        best=None if base.informed is None else base.informed + move,
        status=status,
        ceiling=base.ceiling,
        classes=base.classes,
        stretch=base.spread,
        context=base.context,
    )
    # A newer signed file may have turned the product off since the run began.
    pipeline, _ = await plant.fitted(int(base.fit), hurry=False)
    result = await finish(plant, rows, pipeline.errors.get(run.product))
    # If a power cut loses this, the run is pending again and the coordinator repeats it.
    with plant.store.atomically():
        # An issue that the plant has already made alone stands, unless the federation has better.
        made = forecasts.stored(plant.store, run.product, run.first, run.last)
        if not (made and commit.outcome == pb.OUTCOME_ESTIMATED):
            result.save(plant.store)
        shelf.remove(run.last)


def open_run(store: Store, run: pb.Run | pb.Topic) -> tuple[SharedBase, PendingRun]:
    """What is stored of a run that the plant has begun and not yet adopted."""
    base = shared_bases(store, run.product).get(run.first, run.last)
    pending = pending_runs(store, run.product).get(run.first, run.last)
    if base is None or pending is None:
        raise RefusedError("unknown-run", "the run is not open at this plant")
    return base, pending


def plant_solver(
    base: SharedBase, pending: PendingRun, attempt: int, method: str = "admm"
) -> PlantSolver:
    """The plant's half of the problem, about its MinT adjustment if this attempt made one."""
    shift = pending.shift if pending.attempt == attempt else None
    centre = base.centre if shift is None else shift
    return PlantSolver(base.variance, base.lower, base.upper, centre, method)


def _outcome(
    base: SharedBase, pending: PendingRun, commit: pb.Commit
) -> tuple[Floats, Floats, Ints]:
    """Each row's forecast and the move that reconciliation gave it, in MW, and its status."""
    standing = base.standing
    no_move = np.zeros(len(standing))
    match commit.outcome:
        case pb.OUTCOME_RECONCILED:
            delta = _delta(base, pending, commit)
            status = np.where(base.fallback, forecasts.FALLBACK, forecasts.OK)
            return standing + delta, delta, status
        case pb.OUTCOME_UNRECONCILED:
            return standing, no_move, np.full(len(standing), forecasts.UNRECONCILED)
        case pb.OUTCOME_ESTIMATED:
            alone = np.clip(base.alone, 0, base.ceiling)
            return alone, no_move, np.full(len(standing), forecasts.ALONE)
    raise ProtocolError("a commit has an unknown outcome")


def _delta(base: SharedBase, pending: PendingRun, commit: pb.Commit) -> Floats:
    """By a fraction of the room that the plant offered or, if it offered none, by prices."""
    if base.down is None or base.up is None:
        prices = unpack(commit.prices, base.standing.shape)
        return plant_solver(base, pending, commit.attempt).respond(prices)
    fractions = unpack(commit.fractions, base.standing.shape)
    if (np.abs(fractions) > 1).any():
        raise ProtocolError("a commit would move the plant further than it offered")
    return fractions * np.where(fractions < 0, base.down, base.up)
