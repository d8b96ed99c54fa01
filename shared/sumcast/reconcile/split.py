"""Top-down and middle-out: share the forecasts of chosen series among their plants."""

from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np

from sumcast.core.arrays import Floats
from sumcast.core.errors import InputError
from sumcast.reconcile.gtop import gtop
from sumcast.reconcile.problem import InfeasibleError, PooledProblem, listed

Proportions = Literal["forecast-proportions", "average-proportions", "proportion-averages"]


def split(
    problem: PooledProblem, anchors: list[int], proportions: Proportions, actuals: Floats | None
) -> Floats:
    """The plants' forecasts. A plant under none of the groups `anchors` keeps its own.

    `actuals`, shape (past, series), serves the two historical kinds of proportions (Gross and
    Sohl 1990). Forecast proportions are those of Athanasopoulos, Ahmed and Hyndman (2009).
    """
    members = problem.membership > 0
    if (shared := members[anchors].sum(axis=0) > 1).any():
        overlapping = listed(problem.names[g] for g in anchors if members[g, shared].any())
        raise InputError(f"middle: {overlapping} share plants. Name groups that do not overlap.")
    chosen = np.isin(np.arange(len(problem.names)), anchors)
    problem.refuse(
        np.isnan(problem.base) & chosen,
        "there is no base forecast to share among the plants. Add one, or use another method.",
    )
    plants = problem.base[:, problem.plants].copy()
    for anchor in anchors:
        if proportions == "forecast-proportions" or actuals is None:
            _descend(problem, anchor, plants)
        else:
            past = actuals[:, problem.plants][:, members[anchor]]
            shares = _historical_shares(past, proportions, problem.names[anchor])
            plants[:, members[anchor]] = problem.base[:, [anchor]] * shares
    return _within_bounds(problem, plants, anchors)


def bottom_up(problem: PooledProblem, plants: Floats) -> Floats:
    """The forecasts nearest `plants` that keep the bounds. Groups' forecasts play no part."""
    base = problem.summed(plants)
    base[:, problem.groups] = np.nan
    return gtop(replace(problem, base=base), np.ones(base.shape[1]))


def _within_bounds(problem: PooledProblem, plants: Floats, anchors: list[int]) -> Floats:
    """Give what a bound takes from one plant to the others, so that anchors stand if they can."""
    lower, upper = problem.lower.copy(), problem.upper.copy()
    for anchor in anchors:
        columns = len(problem.membership) + np.flatnonzero(problem.membership[anchor])
        reachable = np.clip(
            problem.base[:, anchor], lower[:, columns].sum(axis=1), upper[:, columns].sum(axis=1)
        )
        lower[:, anchor] = upper[:, anchor] = np.clip(reachable, lower[:, anchor], upper[:, anchor])
    try:
        return bottom_up(replace(problem, lower=lower, upper=upper), plants)
    except InfeasibleError:
        # Bounds on other groups leave an anchor out of reach in some row. There it gives way.
        loose = bottom_up(problem, plants)
    for row in range(len(plants)):
        one = slice(row, row + 1)
        held = replace(problem, base=problem.base[one], lower=lower[one], upper=upper[one])
        with suppress(InfeasibleError):
            loose[one] = bottom_up(held, plants[one])
    return loose


def _descend(problem: PooledProblem, anchor: int, plants: Floats) -> None:
    """Write into `plants` the anchor's forecast, shared level by level down the tree below it."""
    members = problem.membership > 0
    sizes = members.sum(axis=1)
    below = np.flatnonzero(~members[:, ~members[anchor]].any(axis=1) & (sizes < sizes[anchor]))
    upwards: list[int] = sorted(below.tolist(), key=lambda g: (sizes[g], problem.names[g]))
    # From the smallest group up, each adopts the tops of the subtrees that it covers.
    first = len(members)
    top = first + np.arange(members.shape[1])
    count = np.concatenate([sizes, np.ones(members.shape[1])])
    base = problem.base.copy()
    families = []
    for group in [*upwards, anchor]:
        children = np.unique(top[members[group]])
        if count[children].sum() != sizes[group]:
            crossing = [g for g in children if g < first and members[g, ~members[group]].any()]
            raise InputError(
                f"{listed(problem.names[g] for g in [group, *crossing])} cross, and forecast "
                "proportions need groups that nest. Use historical proportions or another method."
            )
        top[members[group]] = group
        plain = np.isnan(base[:, group])
        base[plain, group] = base[plain][:, children].sum(axis=1)
        families.append((group, children))
    for group, children in reversed(families):
        # A child of the other sign would make its siblings' shares unbounded.
        weights = np.maximum(base[:, children] * np.sign(base[:, [group]]), 0)
        weights[~weights.any(axis=1)] = count[children]
        base[:, children] = base[:, [group]] * weights / weights.sum(axis=1, keepdims=True)
    plants[:, members[anchor]] = base[:, problem.plants][:, members[anchor]]


def _historical_shares(past: Floats, proportions: Proportions, anchor: str) -> Floats:
    """Shares that add up to one, from the times at which all of the plants were measured."""
    past = np.maximum(past[~np.isnan(past).any(axis=1)], 0)
    if not len(past):
        raise InputError(
            f"{anchor!r}: there is no past time with actual values for all of its plants. "
            "Add some, or use forecast proportions."
        )
    past = past[past.any(axis=1)]
    if not len(past):
        return np.full(past.shape[1], 1 / past.shape[1])
    if proportions == "average-proportions":
        past = past / past.sum(axis=1, keepdims=True)
    return np.asarray(past.sum(axis=0) / past.sum())
