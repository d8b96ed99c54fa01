"""Reconciliation on long DataFrames. Rows are matched by series and time, never by position."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

import numpy as np
import pandas as pd

from sumcast.arrays import Floats, Ints
from sumcast.errors import InputError
from sumcast.reconcile.pooled import PooledMethod, reconcile
from sumcast.reconcile.problem import listed, nearest, positions
from sumcast.reconcile.split import Proportions

PerSeries = float | Mapping[str, float] | None


@dataclass(frozen=True)
class _Headings:
    """The column names of one convention."""

    node: str
    time: str
    base: str
    actual: str
    error: str
    result: str


_CONVENTIONS = (
    _Headings("node", "time", "base_mw", "actual_mw", "error_mw", "forecast_mw"),
    _Headings("unique_id", "ds", "y_hat", "y", "error", "reconciled"),
)


def reconcile_frame(
    forecasts: pd.DataFrame,
    groups: Mapping[str, Iterable[str]],
    method: PooledMethod = "wls",
    *,
    history: pd.DataFrame | None = None,
    column: str | None = None,
    variance: Mapping[str, float] | None = None,
    lower: PerSeries = None,
    upper: PerSeries = None,
    immutable: Iterable[str] = (),
    shrinkage: float | None = None,
    federated: bool = False,
    middle: Iterable[str] = (),
    proportions: Proportions = "forecast-proportions",
) -> pd.DataFrame:
    """Make the forecasts of a long table add up, by the methods of `reconcile`.

    Args:
        forecasts: A row for each series and time, in any one unit. The columns are
            `time, node, base_mw`, or `unique_id, ds` and a column of forecasts. A group without
            a forecast is a plain sum at that time.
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
    given = _LongFrame("forecasts", forecasts, names)
    base_column = given.base_column(column)
    base = given.wide(base_column)
    errors = actuals = None
    if history is not None:
        errors, actuals = _LongFrame("history", history, names).errors_and_actuals(base_column)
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
        times=list(given.times),
    )
    return given.long(result)


class _LongFrame:
    """A long table, with the place of each of its rows in a matrix of times by series."""

    def __init__(self, what: str, frame: pd.DataFrame, names: Sequence[str]):
        self._what = what
        self._frame = frame
        self._names = names
        fitting = [each for each in _CONVENTIONS if {each.node, each.time} <= set(frame.columns)]
        if not fitting or frame.columns.has_duplicates:
            raise InputError(
                f"{what}: the columns are {listed(map(str, frame.columns))}. "
                "It needs time and node, or ds and unique_id, and no column twice."
            )
        self._headings = headings = fitting[0]
        nodes = frame[headings.node].astype(str)
        self._series: Ints = pd.Index(names).get_indexer(pd.Index(nodes)).astype(np.int64)
        if (self._series < 0).any():
            name = str(nodes.iloc[int(self._series.argmin())])
            raise InputError(f"{what}: {name!r} is in no group. {nearest(name, names)}")
        self._rows, self.times = pd.factorize(_instants(frame[headings.time]), sort=True)
        if (self._rows < 0).any():
            name = names[self._series[self._rows.argmin()]]
            raise InputError(f"{what}: a row of {name!r} has no time. Add it or drop the row.")
        twice = np.flatnonzero(pd.Index(self._rows * len(names) + self._series).duplicated())
        if len(twice):
            name = names[self._series[twice[0]]]
            time = self.times[self._rows[twice[0]]]
            raise InputError(f"{what}: {name!r} appears twice at {time}. Keep one row.")

    def base_column(self, column: str | None) -> str:
        """The column of base forecasts: the one asked for, the usual one or the only one."""
        headings = self._headings
        columns = [str(each) for each in self._frame.columns]
        if column is not None and column not in columns:
            raise InputError(f"{self._what}: no column {column!r}. {nearest(column, columns)}")
        if column is not None or headings.base in columns:
            return column or headings.base
        candidates = self._models() or [each for each in columns if each == "y"]
        if len(candidates) != 1:
            raise InputError(
                f"{self._what}: which of {listed(columns)} holds the base forecasts? "
                f"Call it {headings.base}, or name it in column."
            )
        return candidates[0]

    def wide(self, column: str) -> Floats:
        """A column as a matrix of times by series, with NaN where there is no row."""
        try:
            values = self._frame[column].to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError):
            raise InputError(f"{self._what}: {column!r} must hold only numbers.") from None
        matrix = np.full((len(self.times), len(self._names)), np.nan)
        matrix[self._rows, self._series] = values
        return matrix

    def errors_and_actuals(self, base: str) -> tuple[Floats | None, Floats | None]:
        """The errors and the actual values, as far as the columns give them."""
        headings = self._headings
        columns = self._frame.columns
        actuals = self.wide(headings.actual) if headings.actual in columns else None
        if headings.error in columns:
            return self.wide(headings.error), actuals
        if actuals is None:
            raise InputError(f"{self._what}: add a column {headings.actual} or {headings.error}.")
        if base in columns and base != headings.actual:
            return actuals - self.wide(base), actuals
        # The forecasts came in `y`, which in the history is the actual value.
        if base == headings.actual and self._models():
            return actuals - self.wide(self.base_column(None)), actuals
        return None, actuals

    def long(self, result: Floats) -> pd.DataFrame:
        """The table with `result` as a new column, and a row for each series that had none."""
        headings = self._headings
        frame = self._frame.assign(**{headings.result: result[self._rows, self._series]})
        absent = np.ones(result.shape, dtype=bool)
        absent[self._rows, self._series] = False
        rows, series = np.nonzero(absent)
        if not len(rows):
            return frame
        first = np.unique(self._rows, return_index=True)[1]
        sums = frame[[headings.time]].iloc[first[rows]].copy()
        sums[headings.node] = [self._names[k] for k in series.tolist()]
        sums[headings.result] = result[rows, series]
        return pd.concat([frame, sums], ignore_index=True)

    def _models(self) -> list[str]:
        headings = self._headings
        taken = (headings.node, headings.time, headings.actual, headings.error, headings.result)
        return [str(each) for each in self._frame.select_dtypes("number") if each not in taken]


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


def _instants(times: "pd.Series[pd.Timestamp]") -> "pd.Series[pd.Timestamp]":
    """Times written as text, or in several zones, in UTC, so that equal instants match."""
    if pd.api.types.infer_dtype(times) not in ("string", "datetime"):
        return times
    try:
        return pd.to_datetime(times, utc=True, format="ISO8601")
    except ValueError:
        return times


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
