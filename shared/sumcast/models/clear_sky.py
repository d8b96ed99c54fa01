"""The statistical clear-sky model of Bacher, Madsen and Nielsen (2009)."""

from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sumcast.core.arrays import Floats, Ints
from sumcast.core.errors import InputError
from sumcast.core.estimator import Estimator
from sumcast.core.grid import DAY, to_seconds
from sumcast.models.regressor import check_range, spaced

YEAR = 31_556_952
"""The mean Gregorian year, in seconds."""
_SEASONS = 73
"""The curve is worked out for every fifth day of the year, and interpolated between them."""
_MOST_TIMES_OF_DAY = 96
"""Finer data gets a curve at quarter-hours, which bounds the time of a fit."""
_MOST_NEIGHBOURS = 2500
"""The most measurements behind one time of day. More would sharpen the quantile, and take
longer."""
_MOST_SECONDS = 3e11
"""A larger number is taken to be in a finer unit than seconds. As seconds it is beyond the year
9999, and as milliseconds it is 1979."""
_LEAST_WEIGHT = 1e-3
"""Measurements with under this share of the greatest weight are skipped, to save time."""


class ClearSky(Estimator):
    """Output under a clear sky: a weighted quantile of what was measured at similar times.

    The model is that of Bacher, Madsen and Nielsen (2009). A measurement weighs
    exp(cos(2π Δ / period) / σ) for its distance Δ in time of day, times the same for day of the
    year. The kernels are circular, so no longitude or hemisphere is special. Seasons with no
    measurements are interpolated from the nearest that have some.

    Args:
        quantile: The level that counts as clear, from 0.01 to 0.99.
        sigma_hour: σ for the time of day, from 0.0001 to 10. It has no unit: the kernel's standard
            deviation is about √σ / 2π of the period, so 0.01 is 23 minutes.
        sigma_day: σ for the day of the year, from 0.003 to 10. Here 0.01 is 6 days.
    """

    def __init__(
        self, quantile: float = 0.85, sigma_hour: float = 0.01, sigma_day: float = 0.01
    ) -> None:
        check_range("quantile", quantile, 0.01, 0.99)
        check_range("sigma_hour", sigma_hour, 1e-4, 10)
        check_range("sigma_day", sigma_day, 0.003, 10)
        self.quantile = quantile
        self.sigma_hour = sigma_hour
        self.sigma_day = sigma_day
        self._curve: Floats | None = None
        """Shape (seasons + 1, times of day). The last row repeats the first, a year on."""

    def fit(self, times: ArrayLike, power: ArrayLike) -> Self:
        """Learn the curve from a site's own output.

        Args:
            times: Datetimes, or seconds since 1970, shape (rows,), in any order. Those without a
                time zone are UTC.
            power: The output in any unit, shape (rows,). NaN marks a gap.

        Returns:
            This model.

        Raises:
            InputError: The shapes differ, a time is missing, or `power` is all gaps.
        """
        seconds = _seconds(times)
        values = np.asarray(power, dtype=np.float64)
        if values.shape != seconds.shape or not np.isfinite(values).any():
            raise InputError("power does not match times, or is all gaps. Give a value a time.")
        seconds, values = seconds[np.isfinite(values)], values[np.isfinite(values)]
        # With the values sorted once, each weighted quantile is a cumulative sum of weights.
        order = np.argsort(values, kind="stable")
        seconds, values = seconds[order], values[order]

        clock, at_clock = np.unique(seconds % DAY, return_inverse=True)
        self._clock = clock
        if len(clock) > _MOST_TIMES_OF_DAY:
            self._clock = np.arange(_MOST_TIMES_OF_DAY) * (DAY // _MOST_TIMES_OF_DAY)
        days, at_day = np.unique(seconds % YEAR // DAY, return_inverse=True)
        seasons = np.unique(np.round(days / 365 * _SEASONS).astype(np.int64) % _SEASONS)
        by_day = _kernel(seasons[:, None] / _SEASONS - (days + 0.5) * DAY / YEAR, self.sigma_day)

        curve = np.empty((_SEASONS + 1, len(self._clock)))
        for column, time in enumerate(self._clock):
            by_clock = _kernel((clock - time) / DAY, self.sigma_hour)[at_clock]
            near = np.flatnonzero(by_clock >= _LEAST_WEIGHT * by_clock.max())
            near = near[spaced(len(near), _MOST_NEIGHBOURS)]
            below = np.cumsum(by_day[:, at_day[near]] * by_clock[near], axis=1)
            found = values[near[(below >= self.quantile * below[:, -1:]).argmax(axis=1)]]
            curve[:, column] = np.interp(np.arange(_SEASONS + 1), seasons, found, period=_SEASONS)
        self._curve = np.maximum(curve, 0)
        return self

    def predict(self, times: ArrayLike) -> Floats:
        """The output under a clear sky, in any year.

        Args:
            times: As for `fit`, shape (rows,).

        Returns:
            Values of zero or more in the unit of `power`, shape (rows,).

        Raises:
            InputError: The model is not fitted, or a time is missing.
        """
        if self._curve is None:
            raise InputError("This ClearSky is not fitted. Call fit first.")
        seconds = _seconds(times)
        count = len(self._clock)
        # Bilinear interpolation, which wraps round midnight.
        later, season = np.modf(seconds % YEAR / YEAR * _SEASONS)
        clock = np.append(self._clock, self._clock[0] + DAY)
        place = np.interp((seconds - clock[0]) % DAY + clock[0], clock, np.arange(count + 1))
        row = season.astype(np.int64)
        column = place.astype(np.int64)
        after = place % 1
        now, then = (
            (1 - later) * self._curve[row, at] + later * self._curve[row + 1, at]
            for at in (column, (column + 1) % count)
        )
        return np.asarray((1 - after) * now + after * then)

    def __sklearn_is_fitted__(self) -> bool:
        return self._curve is not None


def _kernel(cycles: Floats, sigma: float) -> Floats:
    """The weight at a distance of so many periods, scaled to peak at 1 and never to underflow."""
    return np.asarray(np.exp(np.maximum((np.cos(2 * np.pi * cycles) - 1) / sigma, -300)))


def _seconds(times: ArrayLike) -> Ints:
    if np.issubdtype(np.asarray(times).dtype, np.number):
        if not (np.abs(np.asarray(times)) < _MOST_SECONDS).all():
            raise InputError(
                "times has a gap, or numbers too large to be seconds since 1970. "
                "Give datetimes, or seconds."
            )
        return np.asarray(times, dtype=np.int64)
    try:
        index = pd.DatetimeIndex(pd.to_datetime(np.asarray(times), utc=True))
    except (TypeError, ValueError) as error:
        raise InputError("times are not datetimes. Give those, or seconds since 1970.") from error
    if index.hasnans:
        raise InputError("times has a gap. Leave out the rows without a time.")
    return to_seconds(index)
