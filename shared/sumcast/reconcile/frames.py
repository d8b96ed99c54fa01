"""Reconciliation on long DataFrames. Rows are matched by series and time, never by position."""

from collections.abc import Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np
import pandas as pd

from sumcast.core.arrays import Floats
from sumcast.core.errors import InputError
from sumcast.reconcile.long_frame import LongFrame
from sumcast.reconcile.pooled import PooledMethod, reconcile
from sumcast.reconcile.problem import positions
from sumcast.reconcile.split import Proportions

if TYPE_CHECKING:
    import polars as pl

Frame = TypeVar("Frame", pd.DataFrame, "pl.DataFrame")
PerSeries = float | Mapping[str, float] | None


def reconcile_frame(
    forecasts: Frame,
    groups: Mapping[str, Iterable[str]],
    method: PooledMethod = "wls",
    *,
    history: "pd.DataFrame | pl.DataFrame | None" = None,
    column: str | None = None,
    variance: Mapping[str, float] | None = None,
    lower: PerSeries = None,
    upper: PerSeries = None,
    immutable: Iterable[str] = (),
    shrinkage: float | None = None,
    federated: bool = False,
    middle: Iterable[str] = (),
    proportions: Proportions = "forecast-proportions",
) -> Frame:
    """Make the forecasts of a long pandas or polars table add up, by the methods of `reconcile`.

    Args:
        forecasts: A row for each series and time, in any one unit. The columns are
            `time, node, base_mw`, or `unique_id, ds` and a column of forecasts. A group without
            a forecast is a plain sum at that time. With a column `scenario` or `sample`, there is
            a row for each joint draw too, and each draw is reconciled.
        groups: The members of each group, which may be plants or other groups.
        method: `bottom-up`, `top-down`, `middle-out`, `ols`, `structural`, `wls`, `mint` or
            `mint-shrink`.
        history: The past in the same layout and unit, for `wls`, MinT and historical proportions.
            It has the actual values (`actual_mw` or `y`) and the base forecasts, or else their
            difference (`error_mw` or `error`).
        column: The column of base forecasts, where there is more than one candidate.
        variance: Error variances by name, in the square of the unit. They replace the estimates
            from `history`.
        lower: The least that a result may be: one number for all series, or a mapping for some.
        upper: The most, likewise.
        immutable: The names of the series that keep their base forecast.
        shrinkage: For `mint-shrink`, from 0 to 1. By default, Schäfer and Strimmer's (2005).
        federated: Do MinT as a federation does: missing errors count as zero, and bounds are
            applied afterwards, by WLS.
        middle: The names of the groups that `middle-out` starts from.
        proportions: How `top-down` and `middle-out` share a forecast among plants:
            `forecast-proportions`, `average-proportions` or `proportion-averages`.

    Returns:
        A copy of `forecasts` with the result in `forecast_mw`, or in `reconciled` for the second
        layout. Where a group had no row, one is added at the end for its plain sum.

    Raises:
        InfeasibleError: No forecast adds up within the bounds.
        InputError: An argument is wrong.
    """
    names, membership = _hierarchy(groups)
    given = LongFrame("forecasts", forecasts, names, sampled=True)
    base_column = given.base_column(column)
    base = given.wide(base_column)
    errors = actuals = None
    if history is not None:
        errors, actuals = LongFrame("history", history, names).errors_and_actuals(base_column)
    result = reconcile(
        base,
        membership,
        method,
        errors=errors,
        actuals=actuals,
        variance=None if variance is None else _per_series("variance", variance, names),
        lower=_per_series("lower", lower, names),
        upper=_per_series("upper", upper, names),
        immutable=_texts(immutable),
        shrinkage=shrinkage,
        federated=federated,
        middle=_texts(middle),
        proportions=proportions,
        names=names,
        times=given.times,
    )
    return cast(Frame, given.long(result))


def _hierarchy(groups: Mapping[str, Iterable[str]]) -> tuple[list[str], Floats]:
    """The names of all series and the membership, sorted so that no result depends on order."""
    members = {str(group): _texts(each) for group, each in groups.items()}
    try:
        upwards = list(TopologicalSorter(members).static_order())
    except CycleError as error:
        raise InputError(
            f"groups: {error.args[1][0]!r} is a member of itself. Give each series its own name."
        ) from None
    names = [*sorted(members), *sorted(set(upwards) - set(members))]
    if len(names) == len(members):
        raise InputError("groups lists no plants. Give it like {'total': ['a', 'b']}.")
    place = {name: k for k, name in enumerate(names)}
    membership = np.zeros((len(members), len(names) - len(members)), dtype=bool)
    for group in upwards:
        for member in members.get(group, ()):
            if member in members:
                membership[place[group]] |= membership[place[member]]
            else:
                membership[place[group], place[member] - len(members)] = True
    return names, membership.astype(float)


def _per_series(what: str, values: PerSeries, names: Sequence[str]) -> Floats | float | None:
    if values is None or isinstance(values, int | float | np.number):
        return values
    if not hasattr(values, "items"):
        raise InputError(f"{what} must be one number, or a mapping from names to numbers.")
    by_name = {str(name): value for name, value in values.items()}
    found = np.full(len(names), np.nan)
    found[positions(what, by_name, names)] = list(by_name.values())
    return found


def _texts(names: Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else [str(name) for name in names]
