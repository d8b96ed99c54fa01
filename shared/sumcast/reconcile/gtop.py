"""Bounded least squares with one weight a series: both halves of sharing ADMM, joined in memory."""

from dataclasses import replace

import numpy as np

from sumcast.core.arrays import Floats, Ints
from sumcast.reconcile.admm import PlantSolver, PriceSolver
from sumcast.reconcile.problem import PooledProblem
from sumcast.reconcile.projection import outside, project

_MOST_ROUNDS = 100
"""After this many rounds of ADMM, the rows go to the slower but exact `project`."""
_RIGID = 1e-15
"""The variance of a fixed group, as a share of its plants'. It gives way by rounding alone."""


def gtop(problem: PooledProblem, variance: Floats) -> Floats:
    """The plants' forecasts that are nearest the base forecasts, weighted by 1 / `variance`."""
    plants, converged = _by_prices(problem, variance)
    # Ranges on groups, and conflicts between bounds, need the general method.
    rows = outside(problem, plants) if converged else np.arange(len(plants))
    if len(rows):
        far = np.full(problem.base.shape, np.inf)
        free, _ = _by_prices(replace(problem, lower=-far, upper=far), variance)
        plants[rows] = project(problem, rows, free, np.diag(variance))
    return plants


def _by_prices(problem: PooledProblem, variance: Floats) -> tuple[Floats, bool]:
    """The plants' forecasts, and whether ADMM converged. It ignores ranges on groups."""
    order, starts = _cells(problem.membership)
    columns = len(problem.membership) + order
    sizes = np.diff(starts, append=len(order))
    base = problem.base[:, columns]
    (gaps, precision) = _targets(problem, variance)
    plants = PlantSolver(
        variance[columns], problem.lower[:, columns] - base, problem.upper[:, columns] - base, 0.0
    )
    coordinator = PriceSolver(
        problem.membership[:, order[starts]],
        gaps,
        precision,
        np.add.reduceat(variance[columns], starts),
        sizes,
        # Rounds are cheap here, so they go on until only rounding is left.
        smallest=np.zeros(len(starts)),
    )
    while not coordinator.converged and coordinator.rounds < _MOST_ROUNDS:
        deltas = plants.propose(np.repeat(coordinator.prices, sizes, axis=-1))
        coordinator.update(np.add.reduceat(deltas, starts, axis=1))
    forecasts = np.empty_like(base)
    forecasts[:, order] = base + plants.respond(np.repeat(coordinator.final_prices, sizes, axis=-1))
    # Adding a delta of (bound − base) to the base need not give the bound exactly.
    lower, upper = problem.lower[:, problem.plants], problem.upper[:, problem.plants]
    return np.clip(forecasts, lower, upper), coordinator.converged


def _targets(problem: PooledProblem, variance: Floats) -> tuple[Floats, Floats]:
    """The groups' gaps and precisions. A group with equal bounds is all but infinitely precise."""
    fixed = problem.lower == problem.upper
    fixed[:, problem.plants] = False
    gaps = replace(problem, base=np.where(fixed, problem.lower, problem.base)).gaps
    variance = np.where(fixed, _RIGID * problem.summed(variance[problem.plants]), variance)
    return gaps, ~np.isnan(gaps) / variance[:, problem.groups]


def _cells(membership: Floats) -> tuple[Ints, Ints]:
    """An order of the plants that keeps each cell together, and where each cell starts in it."""
    patterns = np.packbits(np.vstack([membership > 0, np.ones(membership.shape[1], bool)]), axis=0)
    order = np.lexsort(patterns)
    differs = np.diff(patterns[:, order], axis=1).any(axis=0)
    return order, np.flatnonzero(np.concatenate([[True], differs]))
