"""What the pooled models have in common: reading, scaling, gaps and forecasting."""

from dataclasses import dataclass, field
from typing import Self, overload

import numpy as np
import pandas as pd

from sumcast.arrays import Floats, Ints
from sumcast.errors import InputError
from sumcast.var.layout import Layout
from sumcast.var.moments import Moments
from sumcast.var.tables import Schema, Table, carry_forward


@dataclass(kw_only=True, eq=False)
class LinearModel:
    """A direct linear forecast of every plant at each horizon."""

    lags: int = 2
    horizons: int = 6
    diurnal: int = 0
    """Rows in a day. If set, each horizon also uses the power one day before its target."""
    neighbours: bool = True
    """If false, each plant uses only its own series: AR or ARX."""
    standardise: bool = True
    """Divide each series by its standard deviation, so that units and sizes do not matter."""

    layout: Layout = field(init=False, repr=False)
    """After `fit`: the series and the offset of each predictor."""
    coefficients: Floats = field(init=False, repr=False)
    """After `fit`: (horizons, plants, predictors), in the units of the data."""
    intercept: Floats = field(init=False, repr=False)
    """After `fit`: (horizons, plants)."""

    def fit(self, power: Table, exogenous: Table | None = None) -> Self:
        """Fit to `power` (times, plants) and, if given, a forecast of each plant's power.

        NaN marks a gap. A plant with no forecast has a column of NaN in `exogenous`, or in a
        DataFrame no column.
        """
        values, times = self._prepare(power, exogenous)
        self._learn(values, times)
        return self

    @overload
    def predict(self, power: pd.DataFrame, exogenous: Table | None = None) -> pd.DataFrame: ...
    @overload
    def predict(self, power: Floats, exogenous: Table | None = None) -> Floats: ...
    def predict(self, power: Table, exogenous: Table | None = None) -> Table:
        """The `horizons` rows that follow `power`. `exogenous` must cover them too."""
        values, times = self._read(power, exogenous)
        issue = np.array([len(values) - self.horizons])
        if exogenous is not None and np.isnan(values[-1, self.layout.plants :]).all():
            raise InputError(f"exogenous must go on for {self.horizons} rows after power ends.")
        forecasts = self._forecast(values, issue)
        if isinstance(power, pd.DataFrame):
            return self._schema.label(forecasts, issue, times, power).droplevel("issued")
        return forecasts.squeeze(axis=0)

    @overload
    def hindcast(self, power: pd.DataFrame, exogenous: Table | None = None) -> pd.DataFrame: ...
    @overload
    def hindcast(self, power: Floats, exogenous: Table | None = None) -> Floats: ...
    def hindcast(self, power: Table, exogenous: Table | None = None) -> Table:
        """The forecast issued at each row, from the rows before it: (times, horizons, plants)."""
        values, times = self._read(power, exogenous)
        issues = np.arange(len(values) - self.horizons)
        forecasts = self._forecast(values, issues)
        if isinstance(power, pd.DataFrame):
            return self._schema.label(forecasts, issues, times, power)
        return forecasts

    def _learn(self, values: Floats, times: pd.DatetimeIndex | None) -> None:
        """Set the coefficients from the series (rows, columns), which have NaN in gaps."""
        raise NotImplementedError

    def _prepare(
        self, power: Table, exogenous: Table | None
    ) -> tuple[Floats, pd.DatetimeIndex | None]:
        vars(self).pop("coefficients", None)  # a fit that fails must not leave half a model
        schema = self._schema = Schema.of(power, exogenous)
        self.layout = Layout(
            schema.plants, self.lags, self.horizons, schema.exogenous, self.diurnal, self.neighbours
        )
        values, times = schema.read(power, exogenous, ahead=0)
        if len(values) < self.layout.reach:
            raise InputError(
                f"power has {len(values)} rows, and one forecast with its lags spans "
                f"{self.layout.reach}; give more history."
            )
        if exogenous is not None and np.isnan(values[:, schema.plants :]).all():
            raise InputError("exogenous has values at none of the times of power; align them.")
        frame = pd.DataFrame(values)
        varies = (frame.max() > frame.min()).to_numpy()
        self._mean = np.where(varies, frame.mean(), frame.max().fillna(0))
        self._scale = np.where(varies & self.standardise, frame.std(ddof=0), 1.0)
        return values, times

    def _read(
        self, power: Table, exogenous: Table | None, start: pd.Timestamp | None = None
    ) -> tuple[Floats, pd.DatetimeIndex | None]:
        if not hasattr(self, "coefficients"):
            raise InputError("The model has not been fitted; call fit first.")
        return self._schema.read(power, exogenous, self.horizons, start)

    def _rows(self, values: Floats, first: int = 0) -> tuple[Floats, Floats]:
        """Scaled predictors and targets of the issues from row `first` on, with gaps filled."""
        layout = self.layout
        issues = np.arange(max(first, layout.history), len(values) - layout.horizons + 1)
        # An issue that touches a row where no plant reported would learn only from the filling.
        reporting = np.isfinite(values[:, : layout.plants]).sum(axis=1)
        window = np.arange(-layout.lags, layout.horizons)
        issues = issues[reporting[issues[:, None] + window].all(axis=1)]
        scaled = (self._fill(values) - self._mean) / self._scale
        return layout.predictors(scaled, issues), layout.targets(scaled, issues)

    def _blocks(self, values: Floats, count: int) -> list[Moments]:
        """The moments of `count` runs of consecutive issues, centred on the means of them all."""
        predictors, targets = self._rows(values)
        if len(predictors) < 2 * count:
            raise InputError(
                f"power has {len(predictors)} usable runs of {self.layout.reach} rows, "
                f"and this fit needs at least {2 * count}; give more history."
            )
        self._centres = _centre(predictors), _centre(targets)
        pieces = zip(np.array_split(predictors, count), np.array_split(targets, count), strict=True)
        return [Moments.from_rows(*piece) for piece in pieces]

    def _adopt(self, scaled: Floats, intercept: Floats | None = None) -> None:
        """Store a fit in the units of the data. By default it passes through the blocks' means."""
        if intercept is None:
            intercept = self._centres[1] - scaled @ self._centres[0]
        plants, series = self.layout.plants, self.layout.series
        self.coefficients = self._unscale(scaled)
        self.intercept = self._mean[:plants] + self._scale[:plants] * intercept
        self.intercept -= self.coefficients @ self._mean[series]

    def _unscale(self, scaled: Floats) -> Floats:
        plants, series = self.layout.plants, self.layout.series
        return np.asarray(scaled * self._scale[:plants, None] / self._scale[series])

    def _fill(self, values: Floats) -> Floats:
        values = carry_forward(values)
        return np.where(np.isnan(values), self._mean, values)

    def _forecast(self, values: Floats, issues: Ints) -> Floats:
        layout = self.layout
        padded = np.vstack([np.tile(self._mean, (layout.history, 1)), self._fill(values)])
        predictors = layout.predictors(padded, issues + layout.history)
        return np.asarray(np.tensordot(predictors, self.coefficients, (1, 2)) + self.intercept)


def _centre(rows: Floats) -> Floats:
    """Take the mean off `rows` in place and return it. A constant becomes exactly zero."""
    mean: Floats = np.where((rows == rows[0]).all(axis=0), rows[0], rows.mean(axis=0))
    rows -= mean
    return mean
