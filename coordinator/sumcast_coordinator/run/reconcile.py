"""Step 3 of a run: prices go down and summed deltas come up, until the forecasts agree."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import numpy as np

from sumcast.arrays import Floats
from sumcast.protocol.topic import delta_rounding, weighs_by_errors
from sumcast.reconcile.admm import PriceSolver
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from sumcast_coordinator.fit.refit import Fit
from sumcast_coordinator.run.base import Start
from sumcast_coordinator.run.mint import mint_step
from sumcast_coordinator.sums.bad_shares import spoilt_senders
from sumcast_coordinator.sums.cohort import Cohort

_MOST_ROUNDS = 300
_COMMITTEES_TO_TRY = 3
_TIME_FOR_ROUNDS = 0.7
"""The share of the deadline after which the run settles at the prices it has."""


@dataclass(frozen=True)
class Settlement:
    """The end of the negotiation."""

    plants: frozenset[str]
    """Those whose deltas are in the final sum."""
    attempt: int
    prices: Floats
    """(rows, cells)"""
    groups: Floats
    """The groups' forecasts, shape (rows, groups)."""
    stand_ins: Floats
    """The stand-ins' forecasts, shape (rows, plants)."""
    converged: bool
    residuals: list[float]


async def reconcile(cohort: Cohort, start: Start, fit: Fit) -> Settlement:
    """Make the plants' forecasts add up to the groups', seeing only sums."""
    federation, tree, batch = cohort.federation, cohort.federation.hierarchy, start.opening.batch
    settings, stand_ins = federation.products[batch.product], start.stand_ins
    deltas = _Deltas(cohort, start, fit.at)
    variance = _group_variance(cohort, start, fit)
    gaps = np.nan_to_num(start.gaps)
    shifted, centre = np.zeros_like(start.cell_variance), np.zeros_like(stand_ins.base)

    if step := mint_step(cohort, start, variance, fit.past.get(batch.product)):
        # MinT's forecasts already add up. What follows only brings them within the bounds.
        terms, centre = step
        shifted = await deltas.sum(lambda _: pb.Share(mint=terms)) + stand_ins.by_cell(centre)
        gaps = np.zeros_like(gaps)

    absent = stand_ins.solver(centre)
    solver = PriceSolver(
        tree.cell_membership,
        gaps,
        precision=np.where(start.base.usable & (settings.method != "bottom-up"), 1 / variance, 0),
        cell_variance=start.cell_variance,
        cell_size=[len(cell.plants) for cell in tree.cells],
        tolerance=np.array(
            [tree.capacity[tree.cell_of == c].min() for c in range(len(tree.cells))]
        ),
        solver=settings.solver,
        rho=settings.rho,
        noise=delta_rounding(federation),
    )

    def in_time() -> bool:
        return cohort.pace.spent < _TIME_FOR_ROUNDS and solver.rounds < _MOST_ROUNDS

    while True:
        while not solver.converged and in_time():
            prices = solver.prices
            sums = await deltas.sum(lambda c, p=prices: pb.Share(prices=pack(p[..., c])))  # type: ignore[misc]
            estimates = absent.propose(prices[..., stand_ins.cells])
            solver.update(sums + stand_ins.by_cell(estimates) - shifted)
            if deltas.shrank:
                solver.restart()
        final = solver.final_prices
        sums = await deltas.sum(lambda c, p=final: pb.Share(final_prices=pack(p[:, c])))  # type: ignore[misc]
        if deltas.shrank:
            solver.restart()
        if solver.converged or not in_time():
            break

    if not solver.converged:
        cohort.note("The run did not converge in time. Its forecasts add up, but are not optimal.")
    estimates = absent.settle(final[:, stand_ins.cells])
    return Settlement(
        plants=deltas.plants,
        attempt=deltas.attempt,
        prices=final,
        groups=start.sums + (sums + stand_ins.by_cell(estimates)) @ tree.cell_membership.T,
        stand_ins=stand_ins.base + estimates,
        converged=solver.converged,
        residuals=solver.residuals,
    )


class _Deltas:
    """The sums of one run's deltas. A plant that misses one is out for the rest."""

    def __init__(self, cohort: Cohort, start: Start, fit: int):
        self._cohort, self._batch, self._fit = cohort, start.opening.batch, fit
        self._rounds = count()
        self.plants, self.shrank = start.opening.plants, False
        self.attempt = secrets.randbits(63)

    async def sum(self, terms: Callable[[int], pb.Share]) -> Floats:
        """Ask each plant on its cell's terms. Returns shape (rows, cells)."""
        cohort, batch, tree = self._cohort, self._batch, self._cohort.federation.hierarchy
        requests = [terms(cell) for cell in range(len(tree.cells))]
        for request in requests:
            request.fit = self._fit
        sums, plants = np.zeros((len(batch), len(tree.cells))), frozenset[str]()
        asked = self.plants
        for _ in range(_COMMITTEES_TO_TRY):
            fields = {
                "product": batch.product,
                "attempt": self.attempt,
                "round": next(self._rounds),
            }
            topic = cohort.topic(pb.KIND_DELTA, batch.first, batch.last, **fields)
            relay = await cohort.collect_by_cell(topic, asked, lambda p: requests[tree.cell(p)])
            if opened := await cohort.open(relay):
                sums, plants = opened.values.T, opened.plants
                break
            asked -= await spoilt_senders(cohort, relay)
        self.plants, self.shrank = plants, plants != self.plants
        return sums


def _group_variance(cohort: Cohort, start: Start, fit: Fit) -> Floats:
    """Shape (rows, groups)."""
    federation, tree, batch = cohort.federation, cohort.federation.hierarchy, start.opening.batch
    if weighs_by_errors(federation, batch):
        errors = (fit.models[name].errors[batch.product] for name in tree.groups)
        return np.column_stack([each.variance[each.classes(batch)] for each in errors])
    structural = federation.products[batch.product].method == "structural"
    return np.ones(start.sums.shape) * (tree.membership.sum(axis=1) if structural else 1)
