"""What a node's past errors say about its next forecast."""

from collections.abc import Sequence

import numpy as np

from sumcast.arrays import Floats, Ints
from sumcast.models.forecaster import Forecaster
from sumcast.models.quantiles import ErrorQuantiles
from sumcast.reconcile.bounds import error_quartiles
from sumcast.reconcile.weights import error_variance
from sumcast.schedule import Batch, Schedule
from sumcast.series import Series

BAND = (0.1, 0.5, 0.9)
"""The levels that are calibrated. Any others are stretched with them."""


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
    ):
        """Row i is the `forecast` (MW) of `slots[i]`, made at place `ahead[i]` of its issue."""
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
        per_week = 7 * schedule.grid.per_day // (1 if schedule.product == "intraday" else count)
        self.variance = error_variance(outcome - forecast, classes, count, capacity, per_week)
        """MW², by class."""
        self.quartiles = error_quartiles(outcome - forecast, classes, count)
        """MW, shape (2, classes)."""
        counts = np.bincount(classes[np.isfinite(outcome - forecast)], minlength=count)
        self.proven = counts >= max(per_week, 1)
        """By class: whether the variance rests on errors, and not on the prior."""
        self.night = forecaster.night
        self.rounding = 1e-9 * capacity
        self._fitted = sorted({*levels, *BAND})
        self._quantiles = ErrorQuantiles(self._fitted) if levels else None
        if self._quantiles:
            share = np.clip(forecast / capacity, 0, 1)
            self._quantiles.fit(share, outcome / capacity, classes, self._sky(slots))

    def classes(self, batch: Batch) -> Ints:
        """The class of each row."""
        return self._schedule.classes(batch.slots, batch.ahead, self._by_time_of_day)[0]

    def quantiles(
        self, forecast: Floats, slots: Ints, classes: Ints, spread: Floats | None = None
    ) -> Floats:
        """MW, shape (rows, levels). `spread` stretches them below and above the median."""
        if not self._quantiles:
            return np.empty((len(slots), 0))
        fitted = self._at_fitted_levels(forecast, slots, classes)
        found = fitted[:, np.searchsorted(self._fitted, self.levels)]
        if spread is None:
            return found
        median = fitted[:, [self._fitted.index(BAND[1])]]
        stretch = np.where(found < median, spread[0][:, None], spread[1][:, None])
        return np.asarray(np.clip(median + stretch * (found - median), 0, self._capacity))

    def band(self, forecast: Floats, slots: Ints, ahead: Ints) -> Floats:
        """MW at the levels of `BAND`, shape (rows, 3)."""
        classes = self._schedule.classes(slots, ahead, self._by_time_of_day)[0]
        fitted = self._at_fitted_levels(forecast, slots, classes)
        return fitted[:, np.searchsorted(self._fitted, BAND)]

    def _at_fitted_levels(self, forecast: Floats, slots: Ints, classes: Ints) -> Floats:
        assert self._quantiles
        share = np.clip(forecast / self._capacity, 0, 1)
        return self._capacity * self._quantiles.predict(share, classes, self._sky(slots))

    def _sky(self, slots: Ints) -> Floats | None:
        """Clear-sky output per unit, by which PV errors scale. None for other kinds."""
        if self._forecaster.site.kind != "pv":
            return None
        return self._forecaster.clear_sky(slots) / self._capacity * ~self._forecaster.night(slots)
