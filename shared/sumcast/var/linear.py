"""What the pooled models have in common: reading, scaling, gaps and forecasting."""

from dataclasses import dataclass, field
from typing import Self, overload

import numpy as np
import pandas as pd

from sumcast.arrays import Floats, Ints
from sumcast.errors import InputError
from sumcast.var.layout import Layout
from sumcast.var.moments import Moments
from sumcast.var.schema import PlantSeries, Schema, carry_forward


@dataclass(kw_only=True, eq=False)
class LinearModel:
    """A direct linear forecast of every plant at each horizon.

    Users see only the subclasses, so each of those documents these fields with its own.
    """

    lags: int = 2
    horizons: int = 6
    diurnal: int = 0
    neighbours: bool = True
    standardise: bool = True

    layout: Layout = field(init=False, repr=False)
    coefficients: Floats = field(init=False, repr=False)
    intercept: Floats = field(init=False, repr=False)

    def fit(self, power: PlantSeries, exogenous: PlantSeries | None = None) -> Self:
        """Fit a regression for each plant and horizon, forgetting any earlier fit.

        Args:
            power: Shape (times, plants), at a regular step, each plant in any unit. NaN marks a
                gap. A DataFrame's columns are matched by name from here on, and its rows by time
                if it has a `DatetimeIndex`. Anything else is matched by position.
            exogenous: A series for each plant that is known in advance, such as a forecast of its
                power from the weather, shape (times, plants). A plant without one has a column of
                NaN, or in a DataFrame no column.

        Returns:
            This model.

        Raises:
            InputError: A setting is wrong, or the data is malformed or too short.
        """
        values, times = self._prepare(power, exogenous)
        self._learn(values, times)
        return self

    @overload
    def predict(
        self, power: pd.DataFrame, exogenous: PlantSeries | None = None
    ) -> pd.DataFrame: ...
    @overload
    def predict(self, power: Floats, exogenous: PlantSeries | None = None) -> Floats: ...
    def predict(self, power: PlantSeries, exogenous: PlantSeries | None = None) -> PlantSeries:
        """Forecast the `horizons` rows that follow `power`. The result is not clipped.

        Args:
            power: The latest rows, as for `fit` and in the same units, shape (times, plants).
            exogenous: Needed if `fit` had it. It must go on for `horizons` rows after `power`.

        Returns:
            Forecasts in the units of `power`, shape (horizons, plants). A DataFrame gives a
            DataFrame, indexed by `time`.

        Raises:
            InputError: The model is not fitted, or the data does not match that of the fit.
        """
        values, times = self._read(power, exogenous)
        issue = np.array([len(values) - self.horizons])
        if exogenous is not None and np.isnan(values[-1, self.layout.plants :]).all():
            raise InputError(f"exogenous must go on for {self.horizons} rows after power ends.")
        forecasts = self._forecast(values, issue)
        if isinstance(power, pd.DataFrame):
            return self._schema.label(forecasts, issue, times, power).droplevel("issued")
        return forecasts.squeeze(axis=0)

    @overload
    def hindcast(
        self, power: pd.DataFrame, exogenous: PlantSeries | None = None
    ) -> pd.DataFrame: ...
    @overload
    def hindcast(self, power: Floats, exogenous: PlantSeries | None = None) -> Floats: ...
    def hindcast(self, power: PlantSeries, exogenous: PlantSeries | None = None) -> PlantSeries:
        """Issue a forecast at every row, from the rows before it, with the present coefficients.

        Rows that the model was fitted on are therefore in sample.

        Args:
            power: As for `fit` and in the same units, shape (times, plants).
            exogenous: Needed if `fit` had it.

        Returns:
            Forecasts in the units of `power`, shape (times, horizons, plants). The first horizon at
            row t is for row t itself. A DataFrame gives one indexed by `issued` and `time`.

        Raises:
            InputError: The model is not fitted, or the data does not match that of the fit.
        """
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
        self, power: PlantSeries, exogenous: PlantSeries | None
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
        # A constant series keeps its exact value, which its mean might miss by rounding.
        self._mean = np.where(varies, frame.mean(), frame.max().fillna(0))
        self._scale = np.where(varies & self.standardise, frame.std(ddof=0), 1.0)
        return values, times

    def _read(
        self, power: PlantSeries, exogenous: PlantSeries | None, start: pd.Timestamp | None = None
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
        plants = self.layout.plants
        series = self.layout.series
        self.coefficients = self._unscale(scaled)
        self.intercept = self._mean[:plants] + self._scale[:plants] * intercept
        self.intercept -= self.coefficients @ self._mean[series]

    def _unscale(self, scaled: Floats) -> Floats:
        plants = self.layout.plants
        series = self.layout.series
        return np.asarray(scaled * self._scale[:plants, None] / self._scale[series])

    def _fill(self, values: Floats) -> Floats:
        values = carry_forward(values)
        return np.where(np.isnan(values), self._mean, values)

    def _forecast(self, values: Floats, issues: Ints) -> Floats:
        layout = self.layout
        # The first issues have no rows before them, and see the means instead.
        padded = np.vstack([np.tile(self._mean, (layout.history, 1)), self._fill(values)])
        predictors = layout.predictors(padded, issues + layout.history)
        return np.asarray(np.tensordot(predictors, self.coefficients, (1, 2)) + self.intercept)


def _centre(rows: Floats) -> Floats:
    """Take the mean off `rows` in place and return it. A constant becomes exactly zero."""
    mean: Floats = np.where((rows == rows[0]).all(axis=0), rows[0], rows.mean(axis=0))
    rows -= mean
    return mean
