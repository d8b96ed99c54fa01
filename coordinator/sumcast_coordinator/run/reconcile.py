"""Step 4 of a run: make the forecasts agree. Its two forms are `prices` and `one_shot`."""

from dataclasses import dataclass

import numpy as np

from sumcast.arrays import Floats
from sumcast.config.federation import Federation
from sumcast.protocol.kinds import weighs_by_errors
from sumcast.reconcile.admm import PriceSolver
from sumcast_coordinator.known.fit import Fit
from sumcast_coordinator.run.base import BaseForecasts


@dataclass(frozen=True)
class Agreement:
    """Forecasts that add up, and what the plants must be told to arrive at theirs."""

    plants: frozenset[str]
    """Those that move as agreed."""
    groups: Floats
    """The groups' forecasts, shape (rows, groups)."""
    stand_ins: Floats
    """The stand-ins' forecasts, shape (rows, plants)."""
    converged: bool
    residuals: list[float]
    """One for each round with the plants."""
    attempt: int = 0
    prices: Floats | None = None
    """Shape (rows, cells)."""
    fractions: Floats | None = None
    """In their place if guarded: the share of its room by which each plant of a cell moves."""


def group_variance(federation: Federation, base: BaseForecasts, fit: Fit) -> Floats:
    """How readily each group's base forecast gives way: shape (rows, groups)."""
    tree = federation.hierarchy
    batch = base.batch
    if weighs_by_errors(federation, batch.product):
        errors = (fit.models[name].errors[batch.product] for name in tree.groups)
        return np.column_stack([each.variance[each.classes(batch)] for each in errors])
    structural = federation.products[batch.product].method == "structural"
    return np.ones(base.sums.shape) * (tree.membership.sum(axis=1) if structural else 1)


def price_solver(
    federation: Federation, base: BaseForecasts, gaps: Floats, variance: Floats, noise: float = 0.0
) -> PriceSolver:
    """The coordinator's half of the problem. `noise` is the rounding in MW of a sum of deltas."""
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
        tolerance=np.array(smallest),
        solver=settings.solver,
        rho=settings.rho,
        noise=noise,
    )
