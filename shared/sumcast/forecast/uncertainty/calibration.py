"""Keep a node's band at its stated coverage, by the outcomes of its latest forecasts.

This is adaptive conformal inference (Gibbs and Candès 2021), on each side of the band. After each
UTC day, a side that was missed more often than it should be is stretched, and one that was missed
less often is drawn in. Rows are sorted into *pools* with a stretch of their own: by intraday
horizon, and by whether they are fallbacks.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sumcast.core.arrays import Floats, Ints
from sumcast.core.grid import Grid
from sumcast.core.series import Series
from sumcast.forecast.base_model import BaseFit
from sumcast.forecast.rows import ForecastRows
from sumcast.forecast.uncertainty.error_model import BAND, ErrorModel
from sumcast.models.features import DAYS_FOR_SEASONS

_DAYS_BEFORE_THE_FIT = 45
"""It begins so many days before the fit, and has settled by then. So nothing need be stored."""
_STEP = 0.25
"""What the logarithm of a stretch moves by, for each unit of a day's excess rate of misses."""
_STEP_IF_OFF = 5.0
"""The step grows by this times the recent excess. So a band that is far off recovers in days, and
one that is right stays steady."""
_RECENT = 0.2
"""The weight of the newest day in that recent excess."""
_NARROWEST, _WIDEST = np.log(0.1), np.log(10)
"""A stretch stays within these, so that it can come back after a long fault."""
_HORIZON_EDGES = (1, 2, 3, 4, 5, 8, 16, 48)
"""The first horizon of each pool after the first. Far horizons differ little, and share one."""
_POOLS = 2 * (len(_HORIZON_EDGES) + 1)
_LEAST_DAY = 0.25
"""A pool's misses are taken as a share of at least this part of a day, since a few rows say
little."""
_NEW_SEASON_DRIFT = 0.03
"""The share by which PV errors grow each day as the sun leaves the paths that a model has seen.

Held-out errors cannot show that, and every refit would start the calibration too narrow again.
"""
_DAYS_OF_DRIFT = 45
"""After so many days it stops, as the calibration has then seen the new season itself."""
_SIDES = np.array([-1, 1])[:, None]


@dataclass(frozen=True, eq=False)
class Outcomes:
    """What a calibration learns from: past rows, and the output in MW."""

    rows: ForecastRows
    actual: Series
    grid: Grid

    def same_until(self, other: "Outcomes", until: int, ahead: int) -> bool:
        """Whether both agree on the days that had ended by the time `until`."""
        stop = self.grid.slot(until) // self.grid.per_day * self.grid.per_day
        mine, theirs = (each.rows.between(0, stop) for each in (self, other))
        one, two = (each.actual.at(mine.slots) for each in (self, other))
        return mine.equals(theirs) and np.array_equal(one, two, equal_nan=True)


@dataclass(frozen=True, eq=False)
class Calibration:
    """A stage: for each day, the stretch that the days before it call for."""

    errors: ErrorModel
    fitted_at: int
    """The slot of the fit."""
    drift: float
    first_day: int
    stretches: Floats
    """Logarithms, shape (days from the first, sides, pools)."""
    excess: Floats
    """The recent rate of misses less its target, shape (sides, pools)."""

    @classmethod
    def begin(cls, errors: ErrorModel, base: BaseFit) -> "Calibration":
        """With no stretch yet."""
        per_day = base.forecaster.grid.per_day
        new_season = False
        if base.forecaster.site.kind == "pv":
            measured = base.history.slots[np.isfinite(base.history.values)]
            new_season = 0 < len(np.unique(measured // per_day)) < DAYS_FOR_SEASONS
        first_day = base.now // per_day - _DAYS_BEFORE_THE_FIT
        nothing = np.zeros((2, _POOLS))
        return cls(
            errors, base.now, _NEW_SEASON_DRIFT * new_season, first_day, nothing[None], nothing
        )

    def slots_to_learn(self, until: int) -> tuple[int, int]:
        """The first slot and the stop of the whole days that it has yet to learn by that time."""
        grid = self.errors.schedule.grid
        first = self.first_day + len(self.stretches) - 1
        return first * grid.per_day, max(grid.slot(until) // grid.per_day, first) * grid.per_day

    def learn(self, until: int, outcomes: Outcomes) -> Self:
        """Take in the days that have ended by the time `until`."""
        start, stop = self.slots_to_learn(until)
        if start == stop:
            return self
        errors = self.errors
        per_day = errors.schedule.grid.per_day
        rows = outcomes.rows.between(start, stop)
        # A night or an outage is always within the band, which says nothing about its width.
        measured = np.isfinite(outcomes.actual.at(rows.slots))
        rows = rows.rows(measured & rows.running & ~errors.forecaster.night(rows.slots))
        low, middle, high = errors.band(rows.informed, rows.slots, rows.ahead, rows.context).T
        widths = np.stack([middle - low, high - middle]) * self._inflation(rows)
        misses = _SIDES * (outcomes.actual.at(rows.slots) - middle) - errors.rounding
        pools = self._pool(rows)
        day_of = (rows.slots - start) // per_day

        stretches = list(self.stretches)
        recent = self.excess
        for day in range((stop - start) // per_day):
            stretch = stretches[-1]
            if (today := np.flatnonzero(day_of == day)).size:
                pool = pools[today]
                count = np.bincount(pool, minlength=_POOLS)
                missed = misses[:, today] > np.exp(stretch[:, pool]) * widths[:, today]
                times_missed = np.array([np.bincount(pool, side, _POOLS) for side in missed])
                # Ordinary rows and fallbacks share the day, and each moves by its part of it.
                whole_day = np.tile(count.reshape(2, -1).sum(axis=0), 2)
                whole_day = np.maximum(whole_day, _LEAST_DAY * per_day)
                excess = (times_missed - BAND[0] * count) / whole_day
                recent = recent + _RECENT * (excess - recent) * (count > 0)
                step = _STEP + _STEP_IF_OFF * np.abs(recent)
                stretch = (stretch + step * excess).clip(_NARROWEST, _WIDEST)
            stretches.append(stretch)
        return replace(self, stretches=np.stack(stretches), excess=recent)

    def stretch(self, rows: ForecastRows, now: Ints) -> Floats:
        """What to stretch the bands of rows by that are issued in the slots `now`: (2, rows)."""
        days = np.maximum(now // self.errors.schedule.grid.per_day - self.first_day, 0)
        return np.asarray(
            np.exp(self.stretches[days, :, self._pool(rows)].T) * self._inflation(rows)
        )

    def _inflation(self, rows: ForecastRows) -> Floats:
        since_fit = (rows.slots - self.fitted_at) / self.errors.schedule.grid.per_day
        return np.asarray(rows.inflation * (1 + self.drift * np.clip(since_fit, 0, _DAYS_OF_DRIFT)))

    def _pool(self, rows: ForecastRows) -> Ints:
        by_horizon = self.errors.schedule.product == "intraday"
        horizon = np.searchsorted(_HORIZON_EDGES, rows.ahead * by_horizon, side="right")
        return np.asarray(horizon + rows.fallback * (_POOLS // 2))
