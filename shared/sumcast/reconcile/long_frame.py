"""A long table in pandas or polars, as a matrix with a column for each series, and back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sumcast.core.arrays import Floats, Ints
from sumcast.core.errors import InputError
from sumcast.core.polars_frames import is_polars, to_pandas
from sumcast.reconcile.problem import listed, nearest

_SAMPLES = ("scenario", "sample")
"""The names of a column that tells joint draws apart."""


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


class LongFrame:
    """A long table, with the place of each of its rows in a matrix of times by series.

    If the table is `sampled`, each draw of a time may have a row of the matrix.
    """

    def __init__(self, what: str, table: Any, names: Sequence[str], *, sampled: bool = False):
        self._what = what
        self._polars = table.lazy().collect() if is_polars(table) else None
        frame = table if self._polars is None else to_pandas(self._polars)
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"{what} is not a table. Give a pandas or polars DataFrame.")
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
        self._rows, times = pd.factorize(_instants(frame[headings.time]), sort=True)
        self.times: list[object] = list(times)
        """A label for each row of the matrix."""
        if (self._rows < 0).any():
            name = names[self._series[self._rows.argmin()]]
            raise InputError(f"{what}: a row of {name!r} has no time. Add it or drop the row.")
        self._keys = [headings.time]
        sample = next((name for name in _SAMPLES if name in frame.columns), None)
        if sampled and sample:
            self._keys.append(sample)
            if len(self._repeats()):
                self._split_rows_by(sample)
        if len(twice := self._repeats()):
            name = names[self._series[twice[0]]]
            time = self.times[self._rows[twice[0]]]
            raise InputError(
                f"{what}: {name!r} appears twice at {time}. Keep one row. "
                "If the clocks went back then, give the times their zone."
            )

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

    def long(self, result: Floats) -> Any:
        """The table with `result` as a new column, and a row for each series that had none."""
        headings = self._headings
        absent = np.ones(result.shape, dtype=bool)
        absent[self._rows, self._series] = False
        rows, series = np.nonzero(absent)
        # An added row takes its time, as it was written, from the first row that has that time.
        like = np.unique(self._rows, return_index=True)[1][rows]
        nodes = [self._names[k] for k in series.tolist()]
        given = result[self._rows, self._series]
        if self._polars is not None:
            return self._in_polars(given, like, nodes, result[rows, series])
        frame = self._frame.assign(**{headings.result: given})
        if not nodes:
            return frame
        sums = frame[self._keys].iloc[like].copy()
        sums[headings.node] = nodes
        sums[headings.result] = result[rows, series]
        return pd.concat([frame, sums], ignore_index=True)

    def _in_polars(self, given: Floats, like: Ints, nodes: list[str], added: Floats) -> Any:
        """The same on the user's own frame, whose types a trip through pandas would change."""
        import polars as pl

        headings = self._headings
        assert self._polars is not None
        frame = self._polars.with_columns(pl.Series(headings.result, given))
        if not nodes:
            return frame
        sums = frame.select(self._keys)[like].with_columns(
            pl.Series(headings.node, nodes), pl.Series(headings.result, added)
        )
        return pl.concat([frame.cast({headings.node: pl.String}), sums], how="diagonal")

    def _repeats(self) -> Ints:
        """The table's rows whose place in the matrix an earlier one has."""
        return np.flatnonzero(pd.Index(self._rows * len(self._names) + self._series).duplicated())

    def _split_rows_by(self, sample: str) -> None:
        draws, labels = pd.factorize(self._frame[sample])
        if (draws < 0).any():
            name = self._names[self._series[draws.argmin()]]
            raise InputError(f"{self._what}: a row of {name!r} has no {sample}. Add it.")
        pairs, self._rows = np.unique(self._rows * len(labels) + draws, return_inverse=True)
        times = [str(time) for time in self.times]
        named = [f"{sample} {label}" for label in labels]
        places = (divmod(pair, len(named)) for pair in pairs.tolist())
        self.times = [f"{times[time]}, {named[draw]}" for time, draw in places]

    def _models(self) -> list[str]:
        headings = self._headings
        taken = (headings.node, headings.actual, headings.error, headings.result)
        numeric = self._frame.select_dtypes("number")
        return [str(each) for each in numeric if each not in (*taken, *self._keys)]


def _instants(times: "pd.Series[pd.Timestamp]") -> "pd.Series[pd.Timestamp]":
    """Times written as text, or in several zones, in UTC, so that equal instants match."""
    if pd.api.types.infer_dtype(times) not in ("string", "datetime"):
        return times
    try:
        return pd.to_datetime(times, utc=True, format="ISO8601")
    except ValueError:
        return times
