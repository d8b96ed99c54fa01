"""Reconciliation on arrays, for one owner who holds all the data."""

from collections.abc import Iterable, Sequence
from itertools import compress
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from sumcast.core.arrays import Floats
from sumcast.core.errors import InputError
from sumcast.reconcile.covariance import estimate_variance
from sumcast.reconcile.gtop import gtop
from sumcast.reconcile.min_trace import exact_mint, federated_mint
from sumcast.reconcile.problem import (
    LARGEST,
    PooledProblem,
    choose,
    listed,
    numbers,
    pose,
    positions,
)
from sumcast.reconcile.split import Proportions, bottom_up, split

PooledMethod = Literal[
    "bottom-up", "ols", "structural", "wls", "mint", "mint-shrink", "top-down", "middle-out"
]
"""A federation's `auto` is not among them: it needs a record of the groups' merit."""
_PIECE = 2**19
"""Samples are solved about this many values at a time, as a solver holds many copies of them."""


def reconcile(
    base: ArrayLike,
    membership: ArrayLike,
    method: PooledMethod = "wls",
    *,
    errors: ArrayLike | None = None,
    variance: ArrayLike | None = None,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    immutable: Iterable[int | str] = (),
    shrinkage: float | None = None,
    federated: bool = False,
    middle: Iterable[int | str] = (),
    proportions: Proportions = "forecast-proportions",
    actuals: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    times: Sequence[object] | None = None,
) -> Floats:
    """Make forecasts add up. Series are the groups and then the plants, in any one unit.

    `ols`, `structural` and `wls` solve the constrained GTOP problem of Bai and Pinson (2019).
    `mint` and `mint-shrink` are the MinT of Wickramasuriya et al. (2019), within the same bounds.

    Args:
        base: Shape (rows, series) or (series,). NaN makes a group a plain sum in that row. With
            shape (rows, series, samples), each sample is a joint draw of all series, and is
            reconciled as a forecast of its own.
        membership: Ones and zeros, shape (groups, plants). Groups may nest or cross.
        method: `bottom-up`, `top-down`, `middle-out`, `ols`, `structural`, `wls`, `mint` or
            `mint-shrink`.
        errors: Past actual − base for `wls` and MinT, shape (past, series). NaN marks a gap.
        variance: In the square of the unit, shape (series,). It replaces the estimate from
            `errors` where it is not NaN.
        lower: The least that each result may be. It broadcasts to `base`, and with under three
            axes holds for every sample. NaN is no bound.
        upper: The most, likewise.
        immutable: The series that keep their base forecast, by column or by name.
        shrinkage: For `mint-shrink`, from 0 to 1. By default, Schäfer and Strimmer's (2005).
        federated: Do MinT as a federation does: missing errors count as zero, and bounds are
            applied afterwards, by WLS.
        middle: The groups that `middle-out` starts from, by column or by name.
        proportions: How `top-down` and `middle-out` share a forecast among plants:
            `forecast-proportions` (Athanasopoulos et al. 2009), or from `actuals`,
            `average-proportions` or `proportion-averages` (Gross and Sohl 1990).
        actuals: Past values for the historical proportions, shape (past, series).
        names: A name for each series, for `immutable`, `middle` and messages.
        times: A label for each row, for messages.

    Returns:
        float64 forecasts in the shape of `base`.

    Raises:
        InfeasibleError: No forecast adds up within the bounds.
        InputError: An argument is wrong.
    """
    choose("method", method, get_args(PooledMethod))
    choose("proportions", proportions, get_args(Proportions))
    if shrinkage is not None and not 0 <= shrinkage <= 1:
        raise InputError(f"shrinkage is {shrinkage}. It must be from 0 to 1.")
    values = numbers("base", base)
    # These may be iterators, and are read for each piece of the samples.
    fixed = [immutable] if isinstance(immutable, str) else list(immutable)
    starts = [middle] if isinstance(middle, str) else list(middle)

    def solve(problem: PooledProblem, sizes: Floats) -> Floats:
        past = _history("errors", errors, problem)
        if method == "bottom-up":
            plants = bottom_up(problem, problem.base[:, problem.plants])
        elif method in ("top-down", "middle-out"):
            if proportions != "forecast-proportions" and actuals is None:
                raise InputError(f"{proportions} needs past actual values. Pass them.")
            anchors = _top(problem) if method == "top-down" else _middle(problem, starts)
            plants = split(problem, anchors, proportions, _history("actuals", actuals, problem))
        elif method == "ols":
            plants = gtop(problem, np.ones(len(problem.names)))
        elif method == "structural":
            plants = gtop(problem, problem.summed(np.ones(problem.membership.shape[1])))
        elif method == "wls":
            plants = gtop(problem, _variance(problem, sizes, past, variance))
        elif past is None:
            raise InputError(f"{method} needs past errors. Pass them, or use 'structural'.")
        else:
            mint = federated_mint if federated else exact_mint
            weights = _variance(problem, sizes, past, variance)
            plants = mint(problem, past, weights, 0.0 if method == "mint" else shrinkage)
        # A sum may pass its bound by rounding, and an immutable one should come back as it went in.
        return np.clip(problem.summed(plants), problem.lower, problem.upper)

    if values.ndim != 3:
        problem = pose(np.atleast_2d(values), membership, lower, upper, fixed, names, times)
        return solve(problem, problem.base).reshape(values.shape)

    rows, series, count = values.shape
    if not count:
        raise InputError(f"base has shape {values.shape}, with no samples. Give one or more.")
    # A variance that is guessed from the size of a series must be the same in every piece.
    sizes = np.fmax(np.fmax.reduce(values, axis=2), -np.fmin.reduce(values, axis=2))
    sizes = np.minimum(sizes, LARGEST)  # A larger value is refused when its piece is posed.
    result = np.empty(values.shape)
    step = max(1, _PIECE // max(1, rows * series))
    for start in range(0, count, step):
        piece = range(count)[start : start + step]
        problem = pose(values, membership, lower, upper, fixed, names, times, piece)
        solved = solve(problem, sizes).reshape(rows, len(piece), series)
        result[..., start : start + step] = solved.swapaxes(1, 2)
    return result


def _history(what: str, history: ArrayLike | None, problem: PooledProblem) -> Floats | None:
    if history is None:
        return None
    values = numbers(what, history)
    if values.ndim != 2 or values.shape[1] != len(problem.names):
        raise InputError(
            f"{what} has shape {values.shape}. Give a row for each past time and "
            f"{len(problem.names)} columns, in the order of base."
        )
    if names := listed(compress(problem.names, (np.abs(values) > LARGEST).sum(axis=0))):
        raise InputError(f"{names}: some past {what} are infinite. Mark them missing with NaN.")
    return values


def _variance(
    problem: PooledProblem, sizes: Floats, errors: Floats | None, given: ArrayLike | None
) -> Floats:
    count = len(problem.names)
    variance = np.full(count, np.nan) if given is None else numbers("variance", given)
    if variance.shape != (count,):
        raise InputError(f"variance has shape {variance.shape}. Give one for each series.")
    if names := listed(compress(problem.names, (variance <= 0) | np.isinf(variance))):
        raise InputError(
            f"{names}: a variance must be positive and finite. To fix a series, make it immutable."
        )
    unknown = np.isnan(variance)
    if not unknown.any():
        return variance
    if errors is None:
        if names := listed(compress(problem.names, unknown & ~np.isnan(sizes).all(axis=0))):
            raise InputError(
                f"{names}: wls needs past errors or a variance. "
                "Pass them, or use 'structural', which needs neither."
            )
        errors = np.empty((0, count))
    return np.where(unknown, estimate_variance(errors, sizes), variance)


def _top(problem: PooledProblem) -> list[int]:
    """The group of all the plants. If there are several, the one with most forecasts."""
    whole = np.flatnonzero(problem.membership.all(axis=1))
    if not len(whole):
        raise InputError("top-down needs a group of all the plants. Add one, or use middle-out.")
    return [int(whole[np.isnan(problem.base[:, whole]).sum(axis=0).argmin()])]


def _middle(problem: PooledProblem, middle: Iterable[int | str]) -> list[int]:
    columns = positions("middle", middle, problem.names)
    if not columns:
        raise InputError("middle-out needs the groups to start from. Name them in middle.")
    return sorted({column for column in columns if column < len(problem.membership)})
