"""Bounds that prices cannot enforce: on groups, and under a full covariance.

Each row is a least-distance problem, solved exactly by non-negative least squares (Lawson and
Hanson 1974, chapter 23). Where there is no solution, the same method shows which bounds conflict.
"""

import numpy as np

from sumcast.core.arrays import Floats, Ints
from sumcast.reconcile.problem import PooledProblem

_SLACK = 1e-12
"""The share of a sum by which it may pass a bound, so that rounding alone is never a conflict."""
_CONFLICT = 1e3
"""A bound that is still missed by this many times the slack cannot be met."""
_RIDGE = 1e-9
"""The least eigenvalue that a correlation matrix is taken to have."""


def outside(problem: PooledProblem, plants: Floats) -> Ints:
    """The rows in which the plants' forecasts, or their sums, break a bound."""
    series = problem.summed(plants)
    excess = np.maximum(problem.lower - series, series - problem.upper)
    return np.flatnonzero((excess > _SLACK * problem.summed(np.abs(plants))).any(axis=1))


def project(problem: PooledProblem, rows: Ints, free: Floats, covariance: Floats) -> Floats:
    """The plants' best forecasts within the bounds, for each of `rows`.

    Args:
        problem: Gives the bounds, and by its NaN the series that carry no weight.
        rows: The rows to solve.
        free: The plants' best forecasts without bounds, for all rows.
        covariance: Of the base forecasts' errors, shape (series, series).
    """
    plants = np.empty((len(rows), free.shape[1]))
    patterns, pattern_of = np.unique(np.isnan(problem.base[rows]), axis=0, return_inverse=True)
    for number, missing in enumerate(patterns):
        directions = _directions(problem, covariance, np.flatnonzero(~missing))
        for place in np.flatnonzero(pattern_of.ravel() == number):
            plants[place] = _nearest(problem, rows[place], free[rows[place]], directions)
    return plants


def _directions(problem: PooledProblem, covariance: Floats, weighted: Ints) -> Floats:
    """D, such that moving all series by D u adds up and raises the loss by ‖u‖²."""
    from scipy.linalg import solve_triangular

    sigma = np.sqrt(np.diag(covariance))
    summing = problem.summed(np.diag(sigma[problem.plants])).T
    whitened = summing[weighted] / sigma[weighted, None]
    correlation = (covariance / sigma / sigma[:, None])[np.ix_(weighted, weighted)]
    if np.count_nonzero(correlation) > len(weighted):
        values, vectors = np.linalg.eigh(correlation)
        # A singular covariance forbids some moves. The ridge makes them the last resort instead.
        whitened = vectors.T @ whitened / np.sqrt(np.maximum(values, _RIDGE))[:, None]
    triangle = np.linalg.qr(whitened, mode="r")
    return np.asarray(solve_triangular(triangle, summing.T, trans="T").T)


def _nearest(problem: PooledProblem, row: int, free: Floats, directions: Floats) -> Floats:
    """Solve one row, bringing in each bound only once it has been broken.

    Upper bounds are lower bounds on the negated series, and follow the lower ones in each array.
    """
    lower, upper = problem.lower[row], problem.upper[row]
    within = lower[problem.plants], upper[problem.plants]
    count = len(directions)
    lengths = np.linalg.norm(directions, axis=1)
    start = problem.summed(free)
    shortfall = np.concatenate([lower - start, start - upper])
    # The slack follows the size of each sum and of the move that it may need, so it has no unit.
    size = problem.summed(np.abs(free) + np.abs(np.clip(free, *within)))
    size += lengths * (shortfall / np.tile(lengths, 2)).max(initial=0.0)
    slack = _SLACK * np.tile(size, 2)

    watched = np.zeros(2 * count, dtype=bool)
    move = np.zeros(count)
    missed = shortfall
    while (broken := (missed > slack) & ~watched).any():
        watched |= broken
        bounds = np.flatnonzero(watched)
        series = bounds % count
        signs = np.where(bounds < count, 1, -1)
        step, weights = _least_distance(
            directions[series] * (signs / lengths[series])[:, None],
            (shortfall - slack)[bounds] / lengths[series],
        )
        move = directions @ step
        missed = shortfall - np.concatenate([move, -move])
        if (missed > _CONFLICT * slack)[bounds].any():
            raise problem.infeasible(
                row,
                np.unique(series[weights > 1e-9 * weights.max()]).tolist(),
                "these series cannot add up, given their bounds and immutable values. "
                "Widen a bound or let one of them change.",
            )
    return np.clip(free + move[problem.plants], *within)


def _least_distance(normals: Floats, needs: Floats) -> tuple[Floats, Floats]:
    """The shortest u with `normals` @ u ≥ `needs`, if there is one, and each bound's weight."""
    from scipy.optimize import nnls

    system = np.vstack([normals.T, needs / needs.max()])
    weights, _ = nnls(system, np.append(np.zeros(len(system) - 1), 1), maxiter=30 * len(needs))
    # The weights tell which bounds hold with equality. Solving for those keeps every digit.
    normals, needs = normals[weights > 0], needs[weights > 0]
    inverse = np.linalg.pinv(normals, rtol=1e-13)
    step = inverse @ needs
    return step + inverse @ (needs - normals @ step), weights
