"""Step 4 of a run: move the base forecasts as little as possible, so that they add up.

This module sets the problem up: the weights of the groups, and the coordinator's half of the
solver. A plain federation then solves it in rounds with the plants (`prices`). In a guarded one,
prices would reveal forecasts. So each cell has shared its room to move, and `in_one_shot` solves
the problem here, with each cell in the place of its plants.
"""

from dataclasses import dataclass

import numpy as np

from sumcast.config.federation import Federation
from sumcast.core.arrays import Floats
from sumcast.core.hierarchy import Hierarchy
from sumcast.protocol.kinds import weighs_by_errors
from sumcast.reconcile.admm import PlantSolver, PriceSolver
from sumcast.system.offload import compute
from sumcast_coordinator.history.fit import Fit
from sumcast_coordinator.history.track_record import TrackRecord
from sumcast_coordinator.run.base import BaseForecasts
from sumcast_coordinator.sums.client import SumClient

_MOST_STEPS = 300
"""The most iterations of a one-shot solve. They send nothing, so this only bounds its time."""


@dataclass(frozen=True)
class Agreement:
    """Forecasts that add up, and what the plants must be told to arrive at theirs."""

    plants: frozenset[str]
    """Those that move as agreed."""
    cells: Floats
    """The cells' forecasts in MW, shape (rows, cells). The groups' are their sums."""
    stand_ins: Floats
    """The stand-ins' forecasts in MW, shape (rows, absent plants)."""
    converged: bool
    residuals: list[float]
    """One for each round with the plants."""
    attempt: int = 0
    """The random number of the rounds, by which a plant finds its own part in them."""
    prices: Floats | None = None
    """Shape (rows, cells)."""
    fractions: Floats | None = None
    """In place of prices if guarded: the share of its room by which each plant of a cell moves."""


def group_variance(federation: Federation, base: BaseForecasts, record: TrackRecord) -> Floats:
    """The variance of each group's base forecast in the objective: shape (rows, groups).

    The larger it is, the further that forecast moves towards its plants' sum.
    """
    tree = federation.hierarchy
    batch = base.batch
    if weighs_by_errors(federation, batch.product):
        errors = (base.pipelines[name].errors_alone.get(batch.product) for name in tree.groups)
        variance = np.column_stack(
            [each.variance[each.classes(batch)] if each else np.ones(len(batch)) for each in errors]
        )
        if federation.products[batch.product].method == "auto":
            return _by_merit(tree, base, variance, record.merits(base.rows()))
        return variance
    structural = federation.products[batch.product].method == "structural"
    return np.ones(base.sums.shape) * (tree.membership.sum(axis=1) if structural else 1)


def _by_merit(tree: Hierarchy, base: BaseForecasts, own: Floats, merits: Floats) -> Floats:
    """The variances at which each group moves its plants' sum by its merit's share of the gap.

    That leaves the problem constrained GTOP, with other weights. `own` is that of a group's errors.
    """
    present = base.shared.cell_variance @ tree.cell_membership.T
    everyone = base.cell_variance @ tree.cell_membership.T
    # Groups that hold the same plants make much the same correction, so they split their weight.

    covering = (merits > 0) @ tree.membership
    overlap = covering @ (tree.membership * tree.capacity).T / tree.group_capacity
    with np.errstate(divide="ignore", invalid="ignore"):
        earned = np.where(present > 0, merits / (1 - merits) / present / np.maximum(overlap, 1), 0)
        # A stand-in knows less than any group's model, and takes nearly all of that correction.
        needed = np.clip(1 - present / everyone, 0, 1) * base.absent / own
        return np.asarray(1 / np.maximum(earned, np.nan_to_num(needed)))


def price_solver(
    federation: Federation, base: BaseForecasts, gaps: Floats, variance: Floats, noise: float = 0.0
) -> PriceSolver:
    """The coordinator's half of the problem.

    Args:
        federation: Gives the hierarchy and the solver's settings.
        base: The base forecasts.
        gaps: Each group's base forecast less its plants' sum, in MW, shape (rows, groups).
        variance: From `group_variance`.
        noise: The rounding of a sum of deltas in MW, below which the solver cannot converge.
    """
    tree = federation.hierarchy
    settings = federation.products[base.batch.product]
    weighted = base.groups.usable & (settings.method != "bottom-up")
    smallest = [tree.capacity[tree.cell_of == cell].min() for cell in range(len(tree.cells))]
    return PriceSolver(
        tree.cell_membership,
        gaps,
        precision=np.where(weighted, 1 / variance, 0),
        cell_variance=base.cell_variance,
        cell_size=[len(cell.plants) for cell in tree.cells],
        smallest=np.array(smallest),
        solver=settings.solver,
        rho=settings.rho,
        noise=noise,
    )


def as_they_stand(base: BaseForecasts) -> Agreement:
    """No reconciliation: every plant keeps its base forecast, and each group is their sum."""
    return Agreement(
        plants=frozenset(),
        cells=base.cells,
        stand_ins=base.stand_ins.base,
        converged=True,
        residuals=[],
    )


async def in_one_shot(
    client: SumClient, base: BaseForecasts, fit: Fit, record: TrackRecord
) -> Agreement:
    """Reconcile without asking the plants anything. The arguments are those of `by_prices`.

    Every plant that shared a base forecast is reconciled, even if it has since left.
    """
    agreed = await compute(len(base.batch), _solve, client.federation, base, record)
    if not agreed.converged:
        client.note("The run did not converge. Its forecasts add up, but are not optimal.")
    return agreed


def _solve(federation: Federation, base: BaseForecasts, record: TrackRecord) -> Agreement:
    shared = base.shared
    stand_ins = base.stand_ins
    method = federation.products[base.batch.product].solver
    cells = PlantSolver(shared.cell_variance, -shared.down, shared.up, 0.0, method)
    absent = stand_ins.solver()
    variance = group_variance(federation, base, record)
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
