"""What the pooled models have in common: reading, scaling, gaps and forecasting."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np
import pandas as pd

from sumcast.core.arrays import Floats, Ints
from sumcast.core.errors import InputError
from sumcast.core.estimator import Estimator, explained_share
from sumcast.core.polars_frames import from_indexed, to_indexed
from sumcast.magnitudes import Magnitudes
from sumcast.var.layout import Layout
from sumcast.var.moments import Moments
from sumcast.var.schema import AnySeries, Schema, carry_forward

if TYPE_CHECKING:
    import polars as pl

_OTHER_UNIT = 10
"""A series that is this many times its largest in the fit is taken to be in another unit."""


@dataclass(kw_only=True, eq=False)
class LinearModel(Estimator):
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
    _magnitudes: Magnitudes | None = field(default=None, init=False, repr=False)

    def fit(self, power: AnySeries, exogenous: "AnySeries | None" = None) -> Self:
        """Fit a regression for each plant and horizon, forgetting any earlier fit.

        Args:
            power: Shape (times, plants), at a regular step, each plant in any unit. NaN marks a
                gap. A DataFrame's columns are matched by name from here on, and its rows by time
                if it has a `DatetimeIndex` or, in polars, a column of dates or datetimes. Anything
                else is matched by position.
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
        self, power: pd.DataFrame, exogenous: "AnySeries | None" = None
    ) -> pd.DataFrame: ...
    @overload
    def predict(
        self, power: "pl.DataFrame", exogenous: "AnySeries | None" = None
    ) -> "pl.DataFrame": ...
    @overload
    def predict(self, power: Floats, exogenous: "AnySeries | None" = None) -> Floats: ...
    def predict(self, power: AnySeries, exogenous: "AnySeries | None" = None) -> Any:
        """Forecast the `horizons` rows that follow `power`. The result is not clipped.

        Args:
            power: The latest rows, as for `fit` and in the same units, shape (times, plants).
            exogenous: Needed if `fit` had it. It must go on for `horizons` rows after `power`.

        Returns:
            Forecasts in the units of `power`, shape (horizons, plants). A DataFrame gives a
            DataFrame, indexed by `time`, which in polars is a column.

        Raises:
            InputError: The model is not fitted, or the data does not match that of the fit.
        """
        frame = to_indexed(power)
        values, times = self._read(frame, exogenous)
        issue = np.array([len(values) - self.horizons])
        if exogenous is not None and np.isnan(values[-1, self.layout.plants :]).all():
            raise InputError(f"exogenous must go on for {self.horizons} rows after power ends.")
        forecasts = self._forecast(values, issue)
        if isinstance(frame, pd.DataFrame):
            labelled = self._schema.label(forecasts, issue, times, frame)
            return from_indexed(labelled.droplevel("issued"), power)
        return forecasts.squeeze(axis=0)

    @overload
    def hindcast(
        self, power: pd.DataFrame, exogenous: "AnySeries | None" = None
    ) -> pd.DataFrame: ...
    @overload
    def hindcast(
        self, power: "pl.DataFrame", exogenous: "AnySeries | None" = None
    ) -> "pl.DataFrame": ...
    @overload
    def hindcast(self, power: Floats, exogenous: "AnySeries | None" = None) -> Floats: ...
    def hindcast(self, power: AnySeries, exogenous: "AnySeries | None" = None) -> Any:
        """Issue a forecast at every row, from the rows before it, with the present coefficients.

        Rows that the model was fitted on are therefore in sample.

        Args:
            power: As for `fit` and in the same units, shape (times, plants).
            exogenous: Needed if `fit` had it.

        Returns:
            Forecasts in the units of `power`, shape (times, horizons, plants). The first horizon at
            row t is for row t itself. A DataFrame gives one indexed by `issued` and `time`, which
            in polars are columns.

        Raises:
            InputError: The model is not fitted, or the data does not match that of the fit.
        """
        frame = to_indexed(power)
        values, times = self._read(frame, exogenous)
        issues = np.arange(len(values) - self.horizons)
        forecasts = self._forecast(values, issues)
        if isinstance(frame, pd.DataFrame):
            return from_indexed(self._schema.label(forecasts, issues, times, frame), power)
        return forecasts

    def score(self, power: AnySeries, exogenous: "AnySeries | None" = None) -> float:
        """R² of the `hindcast`, by which scikit-learn's searches rank models.

        Args:
            power: As for `hindcast`. Its first rows serve only as lags.
            exogenous: Needed if `fit` had it.

        Returns:
            The mean over plants and horizons, at most 1. Gaps and constant plants are left out.
        """
        values, _ = self._read(power, exogenous)
        issues = np.arange(self.layout.history, len(values) - self.horizons)
        if not len(issues):
            raise InputError(f"power has no rows beyond its {self.layout.history} lags; give more.")
        return explained_share(self.layout.targets(values, issues), self._forecast(values, issues))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coefficients")

    def _learn(self, values: Floats, times: pd.DatetimeIndex | None) -> None:
        """Set the coefficients from the series (rows, columns), which have NaN in gaps."""
        raise NotImplementedError

    def _prepare(
        self, power: AnySeries, exogenous: "AnySeries | None"
    ) -> tuple[Floats, pd.DatetimeIndex | None]:
        vars(self).pop("coefficients", None)  # a fit that fails must not leave half a model
        measured = to_indexed(power)
        known = to_indexed(exogenous)
        schema = self._schema = Schema.of(measured, known)
        self.layout = Layout(
            schema.plants, self.lags, self.horizons, schema.exogenous, self.diurnal, self.neighbours
        )
        values, times = schema.read(measured, known, ahead=0)
        if len(values) < self.layout.reach:
            raise InputError(
                f"power has {len(values)} rows, and one forecast with its lags spans "
                f"{self.layout.reach}; give more history."
            )
        if exogenous is not None and np.isnan(values[:, schema.plants :]).all():
            raise InputError("exogenous has values at none of the times of power; align them.")
        self._magnitudes = Magnitudes.of(values)
        frame = pd.DataFrame(values)
        varies = (frame.max() > frame.min()).to_numpy()
        # A constant series keeps its exact value, which its mean might miss by rounding.
        self._mean = np.where(varies, frame.mean(), frame.max().fillna(0))
        self._scale = np.where(varies & self.standardise, frame.std(ddof=0), 1.0)
        return values, times

    def _read(
        self, power: AnySeries, exogenous: "AnySeries | None", after: pd.Timestamp | None = None
    ) -> tuple[Floats, pd.DatetimeIndex | None]:
        if not hasattr(self, "coefficients"):
            raise InputError("The model has not been fitted; call fit first.")
        schema = self._schema
        values, times = schema.read(to_indexed(power), to_indexed(exogenous), self.horizons, after)
        if self._magnitudes:
            self._magnitudes.refuse_larger(values, _OTHER_UNIT, schema.labels())
            for part in (slice(schema.plants), slice(schema.plants, None)):
                sizes = Magnitudes(self._magnitudes.largest[part])
                sizes.refuse_smaller(values[:, part], schema.labels()[part])
        return values, times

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
