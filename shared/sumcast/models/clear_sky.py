"""The statistical clear-sky model of Bacher, Madsen and Nielsen (2009)."""

from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sumcast.arrays import Floats, Ints
from sumcast.errors import InputError
from sumcast.grid import DAY, to_seconds
from sumcast.models.regressor import check_range, spaced

YEAR = 31_556_952
_SEASONS = 73
_MOST_TIMES_OF_DAY = 96
_MOST_NEIGHBOURS = 2500


class ClearSky:
    """Output under a clear sky: a weighted quantile of what was measured at similar times.

    A measurement weighs exp(cos(2π Δ / period) / σ) for its distance Δ in time of day, times the
    same for day of the year. The kernels are circular, so no longitude or hemisphere is special.
    Seasons with no measurements are interpolated from the nearest that have some.
    """

    def __init__(
        self, quantile: float = 0.85, sigma_hour: float = 0.01, sigma_day: float = 0.01
    ) -> None:
        check_range("quantile", quantile, 0.01, 0.99)
        check_range("sigma_hour", sigma_hour, 1e-4, 10)
        check_range("sigma_day", sigma_day, 0.003, 10)
        self.quantile, self.sigma_hour, self.sigma_day = quantile, sigma_hour, sigma_day
        self._table: Floats | None = None

    def fit(self, times: ArrayLike, power: ArrayLike) -> Self:
        """Learn from `power`, in any unit, at `times`: datetimes, or seconds since 1970 UTC."""
        seconds, values = _seconds(times), np.asarray(power, dtype=np.float64)
        if values.shape != seconds.shape or not np.isfinite(values).any():
            raise InputError("power does not match times, or is all gaps. Give a value a time.")
        seconds, values = seconds[np.isfinite(values)], values[np.isfinite(values)]
        order = np.argsort(values, kind="stable")
        seconds, values = seconds[order], values[order]

        clock, at_clock = np.unique(seconds % DAY, return_inverse=True)
        self._clock = clock
        if len(clock) > _MOST_TIMES_OF_DAY:
            self._clock = np.arange(_MOST_TIMES_OF_DAY) * (DAY // _MOST_TIMES_OF_DAY)
        days, at_day = np.unique(seconds % YEAR // DAY, return_inverse=True)
        seasons = np.unique(np.round(days / 365 * _SEASONS).astype(np.int64) % _SEASONS)
        by_day = _kernel(seasons[:, None] / _SEASONS - (days + 0.5) * DAY / YEAR, self.sigma_day)

        table = np.empty((_SEASONS + 1, len(self._clock)))
        for column, time in enumerate(self._clock):
            by_clock = _kernel((clock - time) / DAY, self.sigma_hour)[at_clock]
            near = np.flatnonzero(by_clock >= 1e-3 * by_clock.max())
            near = near[spaced(len(near), _MOST_NEIGHBOURS)]
            below = np.cumsum(by_day[:, at_day[near]] * by_clock[near], axis=1)
            found = values[near[(below >= self.quantile * below[:, -1:]).argmax(axis=1)]]
            table[:, column] = np.interp(np.arange(_SEASONS + 1), seasons, found, period=_SEASONS)
        self._table = np.maximum(table, 0)
        return self

    def predict(self, times: ArrayLike) -> Floats:
        """The clear-sky output at `times`, in the unit that `fit` was given."""
        if self._table is None:
            raise InputError("This ClearSky is not fitted. Call fit first.")
        seconds, count = _seconds(times), len(self._clock)
        later, season = np.modf(seconds % YEAR / YEAR * _SEASONS)
        clock = np.append(self._clock, self._clock[0] + DAY)
        place = np.interp((seconds - clock[0]) % DAY + clock[0], clock, np.arange(count + 1))
        row, column, after = season.astype(np.int64), place.astype(np.int64), place % 1
        now, then = (
            (1 - later) * self._table[row, at] + later * self._table[row + 1, at]
            for at in (column, (column + 1) % count)
        )
        return np.asarray((1 - after) * now + after * then)


def _kernel(turns: Floats, sigma: float) -> Floats:
    return np.asarray(np.exp(np.maximum((np.cos(2 * np.pi * turns) - 1) / sigma, -300)))


def _seconds(times: ArrayLike) -> Ints:
    if np.issubdtype(np.asarray(times).dtype, np.number):
        return np.asarray(times, dtype=np.int64)
    try:
        index = pd.DatetimeIndex(pd.to_datetime(np.asarray(times), utc=True))
    except (TypeError, ValueError) as error:
        raise InputError("times are not datetimes. Give those, or seconds since 1970.") from error
    if index.hasnans:
        raise InputError("times has a gap. Leave out the rows without a time.")
    return to_seconds(index)
