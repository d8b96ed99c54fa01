"""When a site can produce, and how much under a clear sky."""

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.core.grid import DAY, HOUR, Grid
from sumcast.core.series import Series
from sumcast.models.clear_sky import YEAR, ClearSky
from sumcast.models.site import Site

_TWILIGHT = np.sin(np.radians(-2.0))
"""Refraction and the bright sky give some output with the sun a little below the horizon."""
_LIT = 0.001
"""Output above this share of capacity shows that the sun was up."""
_FLOOR = 0.01
"""The least clear-sky output by day, so that it is safe to divide by."""
_NEARBY_DAYS = 10
"""Without coordinates, a day's nights are judged from the measured days within this many of the
nearest. More are safer against cloud, but blur the dawn."""
_DAWN_DRIFT = 240
"""Seconds a day by which sunrise moves in spring at 65° of latitude."""
_DAYS = 366
"""The most days in a year."""

_NOON_1_JANUARY_2000 = 946_728_000
_DAYS_FOR_A_CURVE = 3
"""With fewer days of output, the clear-sky curve comes from the sun's elevation or is flat."""
_SIGMA_HOUR = 0.003
"""The curve's kernel in time of day, about 13 minutes. The published 0.01 blurs the dawn."""
_SIGMA_DAY = 0.03
"""Its kernel in the year, about 10 days. With the published 0.01, a cloudy fortnight has no clear
day in reach."""
_OUTPUT_AT_ZENITH = 0.9
"""Per unit. Until there is a curve, the clear sky is this times the sine of the sun's elevation."""
_LEAST_LIT_SHARE = 0.1
"""A time of day is daytime if this share of its readings had output. Fewer are stray readings."""
_DAWN_LAG_DAYS = 2
"""Days of drift that are added, as the newest dawn is as rare as a stray reading for that long."""
_DEEP_NIGHT = 2 * HOUR
"""Seconds. A night that was learnt from under a year is sure only this far from its edges."""
_SUN_SAMPLE_STEP = 2 * HOUR // 3
"""Seconds between the instants within a slot at which the sun's elevation is computed."""
_MARGIN_DAYS = 14
"""The curve is computed this far beyond the slots asked for, so that later issues find it ready."""


class Daylight:
    """The nights and the clear-sky curve of a site, from its per-unit `history`."""

    def __init__(self, site: Site, grid: Grid, history: Series) -> None:
        self._site = site
        self._grid = grid
        self._margin = _MARGIN_DAYS * grid.per_day
        self._curve: ClearSky | None = None
        self._dark: Bools | None = None
        self._known: tuple[int, Bools, Floats] = (0, np.empty(0, dtype=bool), np.empty(0))
        """From a first slot on: the nights and the clear sky that were worked out."""
        if site.kind != "pv":
            return
        # A day without any output is an outage or snow, and says nothing about the sun.
        days = history.slots // grid.per_day
        seen = np.isfinite(history.values) & np.isin(days, days[history.values > _LIT])
        slots, values = history.slots[seen], history.values[seen]
        if len(slots) >= _DAYS_FOR_A_CURVE * grid.per_day:
            curve = ClearSky(sigma_hour=_SIGMA_HOUR, sigma_day=_SIGMA_DAY)
            self._curve = curve.fit(self._clock(slots), values)
            if site.latitude is None and grid.per_day > 1:
                self._dark = self._find_nights(slots, values > _LIT)

    @property
    def known(self) -> bool:
        """Whether the clear-sky curve is more than a constant."""
        return self._site.kind == "pv" and not (self._curve is None and self._site.latitude is None)

    def night(self, slots: Ints) -> Bools:
        """Whether a PV site is dark for the whole of each slot."""
        if not (self.known and slots.size):
            return np.zeros(slots.shape, dtype=bool)
        first, nights, _ = self._covering(slots)
        return nights[slots - first]

    def _night(self, slots: Ints) -> Bools:
        if self._dark is not None:
            return self._dark[self._day_of_year(slots), self._grid.time_of_day(slots)]
        if self._site.latitude is None or self._grid.per_day == 1:
            return np.zeros(slots.shape, dtype=bool)
        return np.asarray(self._sun(slots).max(axis=-1) < _TWILIGHT)

    def deep_night(self, slots: Ints) -> Bools:
        """The slots that stay dark even if more history moves the dawn. A fit can skip these."""
        if self._dark is None or len(slots) * self._grid.step >= YEAR:
            return self.night(slots)
        margin = max(_DEEP_NIGHT // self._grid.step, 1)
        return self.night(slots - margin) & self.night(slots) & self.night(slots + margin)

    def clear_sky(self, slots: Ints) -> Floats:
        """Per-unit output under a clear sky: 0 at night, above 0 by day, and 1 if not PV."""
        if not (self.known and slots.size):
            return np.ones(slots.shape)
        first, _, sky = self._covering(slots)
        return sky[slots - first]

    def _covering(self, slots: Ints) -> tuple[int, Bools, Floats]:
        """Each step of a fit or an issue asks for the same slots, so they are worked out once."""
        first, nights, sky = self._known
        start = int(slots.min())
        stop = int(slots.max()) + 1
        if start < first or start > first + len(sky) + _DAYS * self._grid.per_day:
            first, nights, sky = start - self._margin, nights[:0], sky[:0]
        if stop > first + len(sky):
            new = np.arange(first + len(sky), stop + self._margin)
            dark = self._night(new)
            nights = np.concatenate([nights, dark])
            sky = np.concatenate([sky, np.where(dark, 0.0, self._sky_by_day(new))])
            self._known = (first, nights, sky)
        return first, nights, sky

    def _sky_by_day(self, slots: Ints) -> Floats:
        if self._curve is not None:
            curve = self._curve.predict(self._clock(slots))
        else:
            curve = _OUTPUT_AT_ZENITH * np.maximum(self._sun(slots), 0).mean(axis=-1)
        return np.clip(curve, _FLOOR, 1)

    def _clock(self, slots: Ints) -> Ints:
        """Times that ignore clock changes, so that each slot of the day keeps one place."""
        return slots * self._grid.step

    def _day_of_year(self, slots: Ints) -> Ints:
        return self._clock(slots) % YEAR // DAY

    def _sun(self, slots: Ints) -> Floats:
        """The sine of the sun's elevation at instants across each slot, ends included."""
        start = self._grid.times(slots)[..., None]
        stop = self._grid.times(slots + 1)[..., None]
        through = np.linspace(0, 1, 2 + self._grid.step // _SUN_SAMPLE_STEP)
        times = through * (stop - start) + start
        return sine_of_elevation(times, self._site.latitude or 0, self._site.longitude or 0)

    def _find_nights(self, slots: Ints, lit: Bools) -> Bools:
        """Shape (day of year, time of day): where the nearest measured days were dark."""
        per_day = self._grid.per_day
        bins = self._day_of_year(slots) * per_day + self._grid.time_of_day(slots)
        seen = np.bincount(bins, minlength=_DAYS * per_day).reshape(_DAYS, per_day)
        shone = np.bincount(bins, lit, _DAYS * per_day).reshape(_DAYS, per_day)
        measured = np.flatnonzero(seen.any(axis=1))
        apart = _round_the_circle(np.arange(_DAYS)[:, None] - measured, _DAYS)
        gap = apart.min(axis=1, keepdims=True)
        nearby = (apart <= gap + _NEARBY_DAYS).astype(np.float64)
        # A time that was never measured counts as day.
        day = nearby @ shone[measured] >= _LEAST_LIT_SHARE * (nearby @ seen[measured])
        # Far from any measured day, dawn may have moved a long way.
        reach = np.ceil((gap + _DAWN_LAG_DAYS * (gap > 0)) * _DAWN_DRIFT / self._grid.step)
        clock = np.arange(per_day)
        to_day = _round_the_circle(clock[:, None] - clock, per_day)
        dark = np.empty_like(day)
        for slots_off in np.unique(reach):
            rows = reach[:, 0] == slots_off
            dark[rows] = day[rows] @ (to_day <= slots_off).astype(np.float64) == 0
        return np.asarray(dark)


def _round_the_circle(difference: Ints, period: int) -> Ints:
    return np.minimum(difference % period, -difference % period)


def sine_of_elevation(times: Floats | Ints, latitude: float, longitude: float) -> Floats:
    """The sine of the sun's elevation, without refraction, in the shape of `times`.

    These are the Astronomical Almanac's short formulae, good to 0.02° until 2050. pvlib would give
    the same, but importing it takes a quarter of an agent's memory.

    Args:
        times: Seconds since 1970 UTC.
        latitude: Degrees north.
        longitude: Degrees east.
    """
    days = (times - _NOON_1_JANUARY_2000) / DAY
    anomaly = np.radians(357.528 + 0.9856003 * days)
    ecliptic = np.radians(
        280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    )
    sidereal = np.radians(280.46062 + 360.98564737 * days + longitude)
    tilt = np.radians(23.437)
    north = np.radians(latitude)
    # The scalar product of the directions of the sun and of the zenith, in the equator's frame.
    x, y = np.cos(ecliptic), np.sin(ecliptic)
    level = x * np.cos(sidereal) + y * np.cos(tilt) * np.sin(sidereal)
    return np.asarray(np.cos(north) * level + np.sin(north) * np.sin(tilt) * y)
