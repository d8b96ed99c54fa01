"""What a node's past errors say about its next forecast."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sumcast.config.schedule import Batch, Schedule
from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.core.series import Series
from sumcast.forecast.base_model import DIMMEST
from sumcast.forecast.uncertainty.scenarios import Shuffle
from sumcast.models.forecaster import Forecaster
from sumcast.models.forest import LEAST_ROWS, SkyForests
from sumcast.models.quantiles import ErrorQuantiles
from sumcast.reconcile.bounds import error_quartiles
from sumcast.reconcile.weights import error_variance

BAND = (0.1, 0.5, 0.9)
"""The levels that are calibrated. Any others are stretched with them."""
_SCENARIO_LEVELS = (0.002, 0.02, 0.05, 0.2, 0.3, 0.4, 0.6, 0.7, 0.8, 0.95, 0.98, 0.998)
"""Scenarios are interpolated between the quantiles at these levels and the band's."""


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """Variances, quartiles and quantiles from out-of-sample forecasts of one product.

    Rows are sorted into *classes* that err alike. Intraday those are the horizons. Day-ahead they
    are the delivery days and, unless the node is all wind, the times of day.
    """

    forecaster: Forecaster
    """It says when the sun shines."""
    schedule: Schedule
    levels: Sequence[float]
    """Those of the quantiles that were asked for."""
    scenarios: int
    variance: Floats
    """MW², by class."""
    quartiles: Floats
    """Of the errors in MW, shape (2, classes)."""
    proven: Bools
    """By class: whether the variance rests on a week of errors, and not on the prior."""
    by_size: ErrorQuantiles | None = None
    """The outcomes of past forecasts of a similar size."""
    forests: SkyForests | None = None
    """The outcomes in similar weather, which take over wherever a row has its context."""
    shuffle: Shuffle | None = None

    @classmethod
    def fit(
        cls,
        forecaster: Forecaster,
        schedule: Schedule,
        levels: Sequence[float],
        actual: Series,
        slots: Ints,
        ahead: Ints,
        forecast: Floats,
        context: Floats | None = None,
        scenarios: int = 0,
    ) -> "ErrorModel":
        """Learn from past rows. With none, every figure comes from a wide prior.

        Args:
            forecaster: The node's base model.
            schedule: The product's.
            levels: Of the quantiles to give, between 0 and 1.
            actual: The output in MW.
            slots: The slot that each row forecast.
            ahead: Each row's place within its issue.
            forecast: Each row's MW. NaN leaves it out.
            context: As in `ForecastRows`, shape (rows, features).
            scenarios: How many to draw for each issue.
        """
        capacity = forecaster.site.capacity_mw
        classes, count = schedule.classes(slots, ahead, forecaster.site.kind != "wind")
        outcome = actual.at(slots)
        # How many errors a class gathers in a week. Each intraday horizon gains one at every slot,
        # while day-ahead classes divide the slots between them.
        per_week = 7 * schedule.grid.per_day
        if schedule.product == "day-ahead":
            per_week = per_week * schedule.days // count
        else:  # A horizon's class spans the whole day, and nights would make PV look reliable.
            outcome[forecaster.night(slots)] = np.nan
        errors = outcome - forecast
        counts = np.bincount(classes[np.isfinite(errors)], minlength=count)
        model = cls(
            forecaster=forecaster,
            schedule=schedule,
            levels=levels,
            scenarios=scenarios,
            variance=error_variance(errors, classes, count, capacity, per_week),
            quartiles=error_quartiles(errors, classes, count),
            proven=counts >= max(per_week, 1),
            shuffle=Shuffle.fit(schedule, slots, ahead, errors[:, None]) if scenarios else None,
        )
        if not (levels or scenarios):
            return model
        share = np.clip(forecast / capacity, 0, 1)
        by_size = ErrorQuantiles(model._fitted)
        by_size.fit(share, outcome / capacity, classes, model._sky(slots))
        forests = None
        if context is not None:
            rows, sky, features = model._for_forests(errors, slots, context)
            if rows.sum() >= LEAST_ROWS:
                shares = (share[rows] / sky, outcome[rows] / capacity / sky)
                forests = SkyForests(features, *shares, schedule.grid.days(slots[rows]))
        return replace(model, by_size=by_size, forests=forests)

    @property
    def rounding(self) -> float:
        """The MW by which an outcome may pass a quantile through rounding alone."""
        return 1e-9 * self._capacity

    @property
    def has_band(self) -> bool:
        """Whether quantiles or scenarios were asked for."""
        return self.by_size is not None

    def classes(self, batch: Batch) -> Ints:
        """The class of each row."""
        return self._classes(batch.slots, batch.ahead)

    def quantiles(
        self,
        forecast: Floats,
        slots: Ints,
        classes: Ints,
        stretch: Floats | None = None,
        context: Floats | None = None,
    ) -> Floats:
        """MW, shape (rows, levels). `stretch` widens them below and above the median."""
        if not self.levels:
            return np.empty((len(slots), 0))
        fitted = self._at_fitted_levels(forecast, slots, classes, stretch, context)
        return fitted[:, np.searchsorted(self._fitted, self.levels)]

    def band(self, forecast: Floats, slots: Ints, ahead: Ints, context: Floats | None) -> Floats:
        """MW at the levels of `BAND`, shape (rows, 3)."""
        classes = self._classes(slots, ahead)
        fitted = self._at_fitted_levels(forecast, slots, classes, None, context)
        return fitted[:, np.searchsorted(self._fitted, BAND)]

    def equally_likely(
        self, forecast: Floats, batch: Batch, stretch: Floats | None, context: Floats | None = None
    ) -> Floats:
        """MW in rising order, shape (rows, scenarios): the middles of as many equal chances."""
        fitted = self._at_fitted_levels(
            forecast, batch.slots, self.classes(batch), stretch, context
        )
        levels = (np.arange(self.scenarios) + 0.5) / self.scenarios
        weights = [np.interp(levels, self._fitted, one) for one in np.eye(len(self._fitted))]
        return np.asarray(np.clip(fitted @ np.array(weights), 0, self._capacity))

    def trajectories(
        self, forecast: Floats, batch: Batch, stretch: Floats | None, context: Floats | None
    ) -> Floats:
        """The same values, ordered into scenarios by the node's own past errors."""
        assert self.shuffle
        values = self.equally_likely(forecast, batch, stretch, context)
        return np.asarray(self.shuffle.arrange(values[None], batch.slots, batch.ahead)[0])

    @property
    def _capacity(self) -> float:
        return self.forecaster.site.capacity_mw

    @property
    def _fitted(self) -> list[float]:
        """All the levels that are needed."""
        return sorted({*self.levels, *BAND, *(_SCENARIO_LEVELS if self.scenarios else ())})

    def _classes(self, slots: Ints, ahead: Ints) -> Ints:
        return self.schedule.classes(slots, ahead, self.forecaster.site.kind != "wind")[0]

    def _at_fitted_levels(
        self,
        forecast: Floats,
        slots: Ints,
        classes: Ints,
        stretch: Floats | None,
        context: Floats | None,
    ) -> Floats:
        assert self.by_size
        share = np.clip(forecast / self._capacity, 0, 1)
        found = self.by_size.predict(share, classes, self._sky(slots))
        if self.forests and context is not None:
            rows, sky, features = self._for_forests(forecast, slots, context)
            # A stored context may be from before new weather columns made the node fit again.
            if features.shape[1] == self.forests.width:
                days = self.schedule.grid.days(slots[rows])
                shares = self.forests.quantiles(features, share[rows] / sky, days, self._fitted)
                by_forests = np.clip(shares * sky[:, None], 0, 1)
                found[rows] = np.where(np.isnan(by_forests), found[rows], by_forests)
        if stretch is not None:
            median = found[:, [self._fitted.index(BAND[1])]]
            factor = np.where(found < median, stretch[0][:, None], stretch[1][:, None])
            found = np.clip(median + factor * (found - median), 0, 1)
        return self._capacity * found

    def _for_forests(
        self, known: Floats, slots: Ints, context: Floats
    ) -> tuple[Bools, Floats, Floats]:
        """The rows by day that have no gap, with their clear sky and their features."""
        rows = np.isfinite(known) & np.isfinite(context).all(axis=1) & ~self.forecaster.night(slots)
        sky = self.forecaster.clear_sky(slots[rows]) / self._capacity
        features = np.hstack([context[rows], sky[:, None]], dtype=context.dtype)
        return rows, np.maximum(sky, DIMMEST), features

    def _sky(self, slots: Ints) -> Floats | None:
        """Clear-sky output per unit, by which PV errors scale. None for other kinds."""
        if self.forecaster.site.kind != "pv":
            return None
        return self.forecaster.clear_sky(slots) / self._capacity * ~self.forecaster.night(slots)
