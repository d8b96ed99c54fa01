"""What a node's past errors say about its next forecast."""

from collections.abc import Sequence

import numpy as np

from sumcast.config.schedule import Batch, Schedule
from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.core.series import Series
from sumcast.forecast.anomalies import DIMMEST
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


class ErrorModel:
    """Variances, quartiles and quantiles from out-of-sample forecasts of one product."""

    def __init__(
        self,
        forecaster: Forecaster,
        schedule: Schedule,
        levels: Sequence[float],
        actual: Series,
        slots: Ints,
        ahead: Ints,
        forecast: Floats,
        context: Floats | None = None,
        scenarios: int = 0,
    ):
        """Row i is the `forecast` (MW) of `slots[i]`, made at place `ahead[i]` of its issue.

        With a `context`, as in `Base`, quantiles come from forests wherever it has no gap.
        """
        self.levels = levels
        self._forecaster = forecaster
        self._schedule = schedule
        self._capacity = capacity = forecaster.site.capacity_mw
        self._by_time_of_day = forecaster.site.kind != "wind"
        classes, count = schedule.classes(slots, ahead, self._by_time_of_day)
        outcome = actual.at(slots)
        if schedule.product == "intraday":
            # A horizon's class spans the whole day, and nights would make PV look reliable.
            outcome[forecaster.night(slots)] = np.nan
        # How many errors a class gathers in a week. Each intraday horizon gains one at every slot,
        # while day-ahead classes divide the slots between them.
        per_week = 7 * schedule.grid.per_day
        if schedule.product == "day-ahead":
            per_week = per_week * schedule.days // count
        self.variance = error_variance(outcome - forecast, classes, count, capacity, per_week)
        """MW², by class."""
        self.quartiles = error_quartiles(outcome - forecast, classes, count)
        """MW, shape (2, classes)."""
        counts = np.bincount(classes[np.isfinite(outcome - forecast)], minlength=count)
        self.proven = counts >= max(per_week, 1)
        """By class: whether the variance rests on errors, and not on the prior."""
        self.night = forecaster.night
        self.rounding = 1e-9 * capacity
        self.scenarios = scenarios
        self._shuffle = None
        if scenarios:
            self._shuffle = Shuffle(schedule, slots, ahead, (outcome - forecast)[:, None])
        self._fitted = sorted({*levels, *BAND, *(_SCENARIO_LEVELS if scenarios else ())})
        self._quantiles = ErrorQuantiles(self._fitted) if levels or scenarios else None
        self._forests: SkyForests | None = None
        if self._quantiles:
            share = np.clip(forecast / capacity, 0, 1)
            self._quantiles.fit(share, outcome / capacity, classes, self._sky(slots))
            if context is not None:
                rows, sky, features = self._for_forests(outcome - forecast, slots, context)
                if rows.sum() >= LEAST_ROWS:
                    shares = (share[rows] / sky, outcome[rows] / capacity / sky)
                    self._forests = SkyForests(features, *shares, schedule.grid.days(slots[rows]))

    @property
    def has_band(self) -> bool:
        """Whether quantiles or scenarios were asked for."""
        return self._quantiles is not None

    def classes(self, batch: Batch) -> Ints:
        """The class of each row."""
        return self._schedule.classes(batch.slots, batch.ahead, self._by_time_of_day)[0]

    def quantiles(
        self,
        forecast: Floats,
        slots: Ints,
        classes: Ints,
        spread: Floats | None = None,
        context: Floats | None = None,
    ) -> Floats:
        """MW, shape (rows, levels). `spread` stretches them below and above the median."""
        if not self.levels:
            return np.empty((len(slots), 0))
        fitted = self._at_fitted_levels(forecast, slots, classes, spread, context)
        return fitted[:, np.searchsorted(self._fitted, self.levels)]

    def band(self, forecast: Floats, slots: Ints, ahead: Ints, context: Floats | None) -> Floats:
        """MW at the levels of `BAND`, shape (rows, 3)."""
        classes = self._schedule.classes(slots, ahead, self._by_time_of_day)[0]
        fitted = self._at_fitted_levels(forecast, slots, classes, None, context)
        return fitted[:, np.searchsorted(self._fitted, BAND)]

    def equally_likely(
        self, forecast: Floats, batch: Batch, spread: Floats | None, context: Floats | None = None
    ) -> Floats:
        """MW in rising order, shape (rows, scenarios): the middles of as many equal chances."""
        fitted = self._at_fitted_levels(forecast, batch.slots, self.classes(batch), spread, context)
        levels = (np.arange(self.scenarios) + 0.5) / self.scenarios
        weights = [np.interp(levels, self._fitted, one) for one in np.eye(len(self._fitted))]
        return np.asarray(np.clip(fitted @ np.array(weights), 0, self._capacity))

    def trajectories(
        self, forecast: Floats, batch: Batch, spread: Floats | None, context: Floats | None
    ) -> Floats:
        """The same values, ordered into scenarios by the node's own past errors."""
        assert self._shuffle
        values = self.equally_likely(forecast, batch, spread, context)
        return np.asarray(self._shuffle.arrange(values[None], batch.slots, batch.ahead)[0])

    def _at_fitted_levels(
        self,
        forecast: Floats,
        slots: Ints,
        classes: Ints,
        spread: Floats | None,
        context: Floats | None,
    ) -> Floats:
        assert self._quantiles
        share = np.clip(forecast / self._capacity, 0, 1)
        found = self._quantiles.predict(share, classes, self._sky(slots))
        if self._forests and context is not None:
            rows, sky, features = self._for_forests(forecast, slots, context)
            # Data that came since a restart may have given the same fit other features.
            if features.shape[1] == self._forests.width:
                days = self._schedule.grid.days(slots[rows])
                shares = self._forests.quantiles(features, share[rows] / sky, days, self._fitted)
                by_forests = np.clip(shares * sky[:, None], 0, 1)
                found[rows] = np.where(np.isnan(by_forests), found[rows], by_forests)
        if spread is not None:
            median = found[:, [self._fitted.index(BAND[1])]]
            stretch = np.where(found < median, spread[0][:, None], spread[1][:, None])
            found = np.clip(median + stretch * (found - median), 0, 1)
        return self._capacity * found

    def _for_forests(
        self, known: Floats, slots: Ints, context: Floats
    ) -> tuple[Bools, Floats, Floats]:
        """The rows by day that have no gap, with their clear sky and their features."""
        rows = np.isfinite(known) & np.isfinite(context).all(axis=1) & ~self.night(slots)
        sky = self._forecaster.clear_sky(slots[rows]) / self._capacity
        features = np.hstack([context[rows], sky[:, None]], dtype=context.dtype)
        return rows, np.maximum(sky, DIMMEST), features

    def _sky(self, slots: Ints) -> Floats | None:
        """Clear-sky output per unit, by which PV errors scale. None for other kinds."""
        if self._forecaster.site.kind != "pv":
            return None
        return self._forecaster.clear_sky(slots) / self._capacity * ~self._forecaster.night(slots)
