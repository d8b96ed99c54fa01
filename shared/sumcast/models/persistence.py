"""Forecasts that repeat a recent measurement. All power here is per unit of capacity."""

from dataclasses import dataclass

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.core.series import Series
from sumcast.models.daylight import Daylight

_LOW_SUN = 0.2
"""Below this share of the day's clear-sky peak, the ratio of output to clear sky is noise."""
_BRIGHTEST = 1.5
"""No forecast is above this multiple of the clear-sky curve. Bright clouds can pass the curve, but
a larger ratio is an error in the curve, and would be scaled up to noon."""


@dataclass(frozen=True)
class Persistence:
    """Repeat the last measurement, or with `daily` the last at the same time of day.

    With `clear_sky`, what is repeated is the measurement's share of the clear-sky curve.
    """

    daily: bool
    clear_sky: bool

    def predict(
        self, slots: Ints, now: Ints, power: Series, daylight: Daylight, per_day: int
    ) -> Floats:
        """Forecast each slot from `power` before its slot `now`. NaN if that is stale."""
        if self.daily:
            # The latest such slot before `now` or, if that is a gap, the one a day earlier.
            source = slots - per_day * np.maximum((slots - now) // per_day + 1, 1)
            source = np.where(np.isfinite(power.at(source)), source, source - per_day)
        else:
            power = power.between(int(now.min(initial=power.stop)) - per_day - 1, power.stop)
            usable = np.isfinite(power.values)
            if self.clear_sky:
                usable &= _high_sun(power, daylight, per_day)
            source = last_before(now, power.start, usable)
            # A measurement over a day old is stale. The slot before the series reads as NaN.
            source[source < now - per_day - 1] = power.start - 1
        repeated = power.at(source)
        if not self.clear_sky:
            return repeated
        then = daylight.clear_sky(source)
        ahead = daylight.clear_sky(slots)
        growth = np.divide(ahead, then, out=np.ones(len(slots)), where=then > 0)
        return np.minimum(repeated * growth, _BRIGHTEST * ahead)


PERSISTENCE = {
    "persistence": Persistence(daily=False, clear_sky=False),
    "persistence-24h": Persistence(daily=True, clear_sky=False),
    "persistence-clear-sky": Persistence(daily=False, clear_sky=True),
    "persistence-clear-sky-24h": Persistence(daily=True, clear_sky=True),
}


def last_before(now: Ints, start: int, usable: Bools) -> Ints:
    """The last usable slot before each of `now`, or `start` - 1. `usable` begins at `start`."""
    candidates = np.append(start - 1, start + np.flatnonzero(usable))
    return candidates[np.maximum(np.searchsorted(candidates, now) - 1, 0)]


def _high_sun(power: Series, daylight: Daylight, per_day: int) -> Bools:
    first = power.start // per_day * per_day
    days = np.arange(first, (power.stop // per_day + 1) * per_day)
    curve = daylight.clear_sky(days).reshape(-1, per_day)
    high = curve > _LOW_SUN * curve.max(axis=1, keepdims=True)
    return np.asarray(high.ravel()[power.slots - first])
