"""Users' arrays and DataFrames, matched by name and time, as rows on one regular grid."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from sumcast.core.arrays import Floats, Ints
from sumcast.core.errors import InputError

if TYPE_CHECKING:
    import polars as pl

PlantSeries = Floats | pd.DataFrame
"""A row for each time and a column for each plant."""
AnySeries: TypeAlias = "PlantSeries | pl.DataFrame"
"""The same as a user may give it. A polars frame has its times in a column."""

CARRY = 3
"""A gap takes the last value for this many rows, and the series' mean after that."""
_SPARSEST = 100
"""Data with fewer than one time in this many is taken to hold a mistyped time."""

_HOUR = pd.Timedelta(hours=1)
_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True, eq=False)
class Schema:
    """The columns and the time step that a model was fitted on."""

    plants: int
    exogenous: tuple[int, ...]
    names: "pd.Index[Any] | None"
    step: pd.Timedelta | None
    zone: tzinfo | None = None

    @classmethod
    def of(cls, power: PlantSeries, exogenous: PlantSeries | None) -> "Schema":
        """Learn the schema from the data given to `fit`."""
        plants = _numbers(power, "power").shape[1]
        names = power.columns if isinstance(power, pd.DataFrame) else None
        times = _times(power, "power")
        step = None
        if times is not None and len(times) > 1:
            step = pd.Timedelta(times.to_series().sort_values().diff().mode().iloc[0])
        schema = cls(plants, (), names, step, None if times is None else times.tz)
        if exogenous is None:
            return schema
        given = np.isfinite(schema._columns(exogenous, "exogenous")).any(axis=0)
        if not given.any():
            raise InputError("exogenous holds no values; leave it out.")
        return replace(schema, exogenous=tuple(np.flatnonzero(given).tolist()))

    def read(
        self,
        power: PlantSeries,
        exogenous: PlantSeries | None,
        ahead: int,
        after: pd.Timestamp | None = None,
    ) -> tuple[Floats, pd.DatetimeIndex | None]:
        """All the series (rows + ahead, columns) with NaN in gaps, and the times if there are any.

        The rows follow the row `after`, or else begin with `power`, and go on to `ahead` past
        its last.
        """
        if (exogenous is None) == bool(self.exogenous):
            fitted = "with" if self.exogenous else "without"
            raise InputError(f"The model was fitted {fitted} exogenous series; call it so too.")
        measured = self._columns(power, "power")
        times = self._grid(power, exogenous, ahead, after)
        rows = len(measured) + ahead if times is None else len(times)
        series = [_place(power, measured, "power", times, rows)]
        if exogenous is not None:
            forecasts = self._columns(exogenous, "exogenous")[:, list(self.exogenous)]
            series.append(_place(exogenous, forecasts, "exogenous", times, rows))
        return np.hstack(series), times

    def label(
        self, forecasts: Floats, issues: Ints, times: pd.DatetimeIndex | None, like: pd.DataFrame
    ) -> pd.DataFrame:
        """Forecasts (issues, horizons, plants) as a frame indexed by `issued` and `time`."""
        issued = np.repeat(issues, forecasts.shape[1])
        due = issued + np.tile(np.arange(forecasts.shape[1]), len(issues))
        levels: list[Any] = [issued, due] if times is None else [times[issued], times[due]]
        return pd.DataFrame(
            forecasts.reshape(-1, self.plants),
            index=pd.MultiIndex.from_arrays(levels, names=["issued", "time"]),
            columns=like.columns if self.names is None else self.names,
        )

    def labels(self) -> list[str]:
        """What to call each series in a message: power first, then exogenous."""
        names = list(range(self.plants) if self.names is None else self.names)
        given = [f"the column {names[plant]!r} of exogenous" for plant in self.exogenous]
        return [f"the column {name!r} of power" for name in names] + given

    def _columns(self, data: PlantSeries, what: str) -> Floats:
        if isinstance(data, pd.DataFrame) and self.names is not None:
            if data.columns.has_duplicates:
                twice = data.columns[data.columns.duplicated()][0]
                raise InputError(f"{what} has two columns named {twice!r}; keep one.")
            if unknown := [name for name in data.columns if name not in self.names]:
                raise InputError(f"{what} has a column {unknown[0]!r}, which names no plant.")
            absent = [name for name in self.names if name not in data.columns]
            needed = self.names if what == "power" else self.names[list(self.exogenous)]
            if missing := [name for name in absent if name in needed]:
                raise InputError(f"{what} has no column {missing[0]!r}; if it is a gap, give NaN.")
            data = data.reindex(columns=self.names)
        values = _numbers(data, what)
        if values.shape[1] != self.plants:
            raise InputError(
                f"{what} has {values.shape[1]} columns; give one for each of {self.plants} plants."
            )
        return values

    def _grid(
        self,
        power: PlantSeries,
        exogenous: PlantSeries | None,
        ahead: int,
        after: pd.Timestamp | None,
    ) -> pd.DatetimeIndex | None:
        times = _times(power, "power")
        if times is None or self.step is None:
            return None
        start = times.min() if after is None else after
        if (start.tz is None) != (times.tz is None):
            raise InputError("power must have a time zone in every call, or in none.")
        rows = max((times.max() - start) // self.step + 1, 1)
        if rows > _SPARSEST * max(len(times), 1000):
            raise InputError(
                f"power runs from {start} to {times.max()} with few rows; check those."
            )
        given = times if start.tz is None else times.tz_convert(start.tz)
        due = given[given >= start]
        # One row is spare, as a local day may be short.
        grids = [
            clock.rows(start, rows + ahead + 1, given)
            for clock in clocks(self.step, self.zone, times)
        ]
        astray = [due[~due.isin(grid)] for grid in grids]
        if all(map(len, astray)):
            raise InputError(
                f"power has a row at {min(astray, key=len)[0]}, off the step of {self.step}; "
                "resample it."
            )
        grids = [grid for grid, off in zip(grids, astray, strict=True) if not len(off)]
        future = None if exogenous is None else _times(exogenous, "exogenous")
        if len(grids) > 1 and future is not None and future.tz is not None:
            grids.sort(key=lambda grid: -grid.isin(future).sum())
        stop = max(int((grids[0] <= given.max()).sum()), 1) + ahead
        return grids[0][int(after is not None) : stop]


def carry_forward(values: Floats) -> Floats:
    """Fill the first `CARRY` rows of each gap with the value before it."""
    return pd.DataFrame(values).ffill(limit=CARRY).to_numpy() if np.isnan(values).any() else values


def _numbers(data: PlantSeries, what: str) -> Floats:
    try:
        if isinstance(data, pd.DataFrame):
            if any(dtype.kind in "mM" for dtype in data.dtypes):
                raise TypeError
            data = data.to_numpy(dtype=float, na_value=np.nan)
        values = np.asarray(data, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"{what} must hold only numbers; put times in the index, "
            "or for polars in one column of dates or datetimes."
        ) from None
    if values.ndim != 2 or not values.size:
        raise InputError(f"{what} has shape {values.shape}; it must be (times, plants), not empty.")
    if np.isinf(values).any():
        row = np.argwhere(np.isinf(values))[0, 0]
        raise InputError(f"{what} is infinite in row {row}; mark a gap with NaN.")
    return values


def _times(data: PlantSeries, what: str) -> pd.DatetimeIndex | None:
    if not isinstance(data, pd.DataFrame) or not isinstance(data.index, pd.DatetimeIndex):
        return None
    if data.index.hasnans:
        raise InputError(f"{what} has a row with no time; drop it.")
    if data.index.has_duplicates:
        twice = data.index[data.index.duplicated()][0]
        cure = "" if data.index.tz else " If the clocks went back then, give the times their zone."
        raise InputError(f"{what} has two rows for {twice}; keep one.{cure}")
    return data.index


def _place(
    data: PlantSeries, values: Floats, what: str, grid: pd.DatetimeIndex | None, rows: int
) -> Floats:
    """`values` on the grid if there is one, and otherwise by position."""
    times = _times(data, what)
    placed = np.full((rows, values.shape[1]), np.nan)
    if grid is None:
        placed[: len(values)] = values[:rows]
        return placed
    if times is None or (times.tz is None) != (grid.tz is None):
        raise InputError(f"{what} needs a DatetimeIndex like power's, with or without a time zone.")
    places = grid.get_indexer(times)
    placed[places[places >= 0]] = values[places >= 0]
    return placed


@dataclass(frozen=True)
class Clock:
    """A row every `step`: of elapsed time, or in a `zone` whose days may have 23 or 25 hours."""

    step: pd.Timedelta
    zone: tzinfo | None = None

    def rows(self, start: pd.Timestamp, count: int, given: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """`count` rows from `start`. Of a clock time that comes twice, the one that is `given`."""
        if self.zone is None and start.tz is None:
            return pd.date_range(start, periods=count, freq=self.step)
        if self.zone is None:
            # In UTC, since pandas 2 takes a step of 24 hours in any other zone for a local day.
            rows = pd.date_range(start.tz_convert("UTC"), periods=count, freq=self.step)
            return rows.tz_convert(start.tz)
        first = start.tz_convert(self.zone).tz_localize(None)
        faces = pd.date_range(first, periods=count, freq=self.step)
        earlier, later = (
            faces.tz_localize(self.zone, np.full(count, summer), "shift_forward").tz_convert(
                start.tz
            )
            for summer in (True, False)
        )
        return earlier.where(~later.isin(given), later)


def clocks(step: pd.Timedelta, zone: tzinfo | None, times: pd.DatetimeIndex) -> list[Clock]:
    """The clocks that `times` may follow, the likelier first. `zone` is that of the fit."""
    zone = zone or times.tz
    # The clocks change by an hour, so shorter steps are the same on both.
    if times.tz is None or step <= _HOUR:
        return [Clock(step)]
    faces = times.tz_convert(zone).tz_localize(None)
    # Rows that meet no change of the clocks suit both. Those that keep to local midnight are local.
    local = ((faces - faces.normalize()) % min(step, _DAY) == pd.Timedelta(0)).mean() > 0.5
    return [Clock(step, zone), Clock(step)] if local else [Clock(step), Clock(step, zone)]
