"""Output or weather that comes at the wrong time: a wrong place, or a wrong time zone."""

from dataclasses import replace

import numpy as np

from sumcast.config.fields import format_duration
from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.core.grid import DAY, HOUR, Grid
from sumcast.core.series import Runs, Series
from sumcast.data.errors import setting
from sumcast.data.intervals.reading import Reading
from sumcast.data.plausibility.days import Stretch, by_day, correlation, newest_values, stretch_of
from sumcast.data.plausibility.weather import hub_speed
from sumcast.data.values.counter import is_running_total
from sumcast.models.daylight import sine_of_elevation
from sumcast.models.site import Site

_COARSEST = 3 * HOUR
"""Seconds. Longer intervals do not show the time of day well enough to check it."""
_DUSK = np.sin(np.radians(-3))
"""The sine of the sun's elevation below which it is too dark for any real output."""
_AT_NIGHT = 0.03
"""The share of a day's energy that may come at night. Times that are an hour off stay below it."""
_PEAKED = 0.4
"""How closely energy must gather about one time of day, from 0 to 1, to have a peak."""
_FARTHEST_HOURS = 14
"""The largest shift between wind and output that is tried: that of the furthest time zone."""
_LEAST_SUN_LAG = 2.75
"""Hours between the peaks of sunshine and output that get a note. Panels that face east or west
peak up to two hours from noon."""
_LEAST_WIND_LAG = 3
"""Hours by which the wind must be out of step. Forecasts are often an hour or two early or late."""
_BETTER_FIT = 0.04
"""Moving the wind must raise its correlation with the output by this much, and to over 0.5."""


def night_note(site: Site, grid: Grid, power: Series) -> str | None:
    """Say so if a PV plant produces at night, for its coordinates or else for its zone."""
    if site.kind != "pv" or grid.step > _COARSEST or is_running_total(power.values):
        return None
    slots = power.slots
    output = _lit(power.values)
    days = len(by_day(np.where(output > 0, output, np.nan), slots, grid, "max"))
    if days < 2:
        return None
    peak, gathered = _peak(output, _middles(slots, grid))
    if days >= 14 and gathered < 0.1:
        return "it produces as much at night as by day, unlike PV. Check its `kind` and `column`."
    if site.latitude is None or site.longitude is None:
        local, _ = _peak(output, grid.to_wall(_middles(slots, grid)))
        # UTC is the default, and says nothing of the place.
        if grid.timezone == "UTC" or gathered < _PEAKED or 7.5 < local < 17.5:
            return None
        return (
            f"it produces at night for the zone {grid.timezone}, with its peak near "
            f"{round(local) % 24:02}:00. Its times are likely in another zone. Set its `timezone`."
        )

    north, east = site.latitude, site.longitude
    if not (stretch := _nights(output, slots, grid, north, east)):
        return None
    within = (grid.days(slots) >= stretch.first) & (grid.days(slots) <= stretch.last)
    peak_then, _ = _peak(output[within], _middles(slots[within], grid))
    # Times that are always a little off reach into the night only in some seasons.
    if abs(_hours_apart(peak_then, peak)) < 0.5 and abs(_hours_apart(peak, 12 - east / 15)) > 1:
        stretch = replace(stretch, throughout=True)
    seen = f"it produces at night for its coordinates ({north:g}, {east:g}){stretch}."
    # A small longitude with the other sign mimics a zone that is an hour or two off.
    slips = [(north, -east)] * (abs(east) > 25) + [(-north, east), (-north, -east)]
    slips += [(east, north)] * (abs(east) <= 90)
    for place in slips:
        late = _hours_apart(peak, 12 - place[1] / 15)
        if abs(late) < 0.75 and not _nights(output, slots, grid, *place):
            return (
                f"{seen} They likely have a wrong sign or order, as ({place[0]:g}, {place[1]:g}) "
                "would fit. Correct `latitude` and `longitude`, or else the power's `timezone`."
            )
    late = _hours_apart(peak_then, 12 - east / 15)
    if abs(late) < 1:
        return f"{seen} The meter may include a battery. Check `column` and `latitude`."
    return (
        f"{seen} Its peak is {_span(late)} the sun's, so its times are likely in another zone. "
        "Set its `timezone`, or correct `longitude`."
    )


def timing_notes(site: Site, grid: Grid, power: Series, runs: Runs) -> list[str]:
    """Say so if the weather is hours out of step with the sun or with the output."""
    if grid.step > _COARSEST or not len(runs.slots):
        return []
    slots, columns = newest_values(runs)
    cure = "so one of them is likely in another zone. Set the `timezone` of each."
    if site.kind == "wind" and (speed := hub_speed(columns)) is not None:
        late = _lag(speed, slots, grid, power)
        return [f"the wind comes {_span(late)} the output, {cure}"] if late else []
    if "ghi" not in columns or is_running_total(columns["ghi"]):
        return []
    ghi = _lit(columns["ghi"])
    if site.latitude is not None and site.longitude is not None:
        stretch = _nights(ghi, slots, grid, site.latitude, site.longitude)
        cause = "Its times are likely in another zone. Set its `timezone`, or check its place."
        return [f"the sun shines at night for the coordinates{stretch}. {cause}"] * bool(stretch)
    output = _lit(power.at(slots))
    both = np.isfinite(ghi + output)
    if site.kind != "pv" or both.sum() < 3 * grid.per_day:
        return []
    middles = _middles(slots[both], grid)
    (sun, sun_gathered), (made, made_gathered) = (_peak(v[both], middles) for v in (ghi, output))
    late = _hours_apart(sun, made)
    if min(sun_gathered, made_gathered) < _PEAKED or abs(late) < _LEAST_SUN_LAG:
        return []
    return [f"the sun peaks {_span(late)} the output, {cure}"]


def offset_note(reading: Reading, grid: Grid) -> str | None:
    """Say so if the intervals of measured power straddle the edges of the federation's."""
    rows = np.isfinite(reading.values[:, 0])
    if rows.sum() < 4:
        return None
    starts = reading.starts[rows]
    # Ten-minute rows meet quarter-hours as well as they can if they keep to five minutes.
    shared = np.gcd(reading.steps[rows], min(grid.step, HOUR))
    late = (starts - grid.times(grid.slots(starts))) % shared
    offset = np.minimum(late, shared - late) * 12 >= grid.step
    if offset.mean() < 0.5:
        return None
    usual = int(np.quantile(late[offset], 0.5, method="lower"))
    return (
        f"its intervals start {format_duration(usual)} after the federation's, which last "
        f"{format_duration(grid.step)} from midnight in {grid.timezone}, so each mean is partly of "
        f"another time. Its zone is likely wrong. "
        f"Check {setting('timezone')}, or export finer data."
    )


def _lit(values: Floats) -> Floats:
    """Values without the trickle that sensors show in the dark, and without spikes."""
    positive = values[values > 0]
    peak = np.quantile(positive, 0.95) if len(positive) else 0
    return np.where(values < 0.03 * peak, 0, np.minimum(values, peak))


def _nights(
    values: Floats, slots: Ints, grid: Grid, latitude: float, longitude: float
) -> Stretch | None:
    """The days on which much of the energy comes while the sun is down."""
    edges = (grid.times(slots), _middles(slots, grid), grid.times(slots + 1))
    dark: Bools = np.all([sine_of_elevation(t, latitude, longitude) < _DUSK for t in edges], axis=0)
    daily = by_day(values, slots, grid, "sum")
    share = (by_day(values * dark, slots, grid, "sum") / daily)[daily > 0]
    return stretch_of(share > _AT_NIGHT, 5, 2)


def _lag(speed: Floats, slots: Ints, grid: Grid, power: Series) -> float:
    """The hours by which the wind is late, if moving it by three or more fits clearly better."""
    # An hour's rows say as much as any finer ones.
    hourly = slots % max(HOUR // grid.step, 1) == 0
    speed, slots = speed[hourly], slots[hourly]
    hours = range(-_FARTHEST_HOURS, _FARTHEST_HOURS + 1)
    fits = {
        hour: correlation(speed, power.at(slots - round(hour * HOUR / grid.step)), 500)
        for hour in hours
    }
    best = max(fits, key=fits.__getitem__)
    clearly_better = fits[best] > max(fits[0] + _BETTER_FIT, 0.5)
    return best if abs(best) >= _LEAST_WIND_LAG and clearly_better else 0


def _middles(slots: Ints, grid: Grid) -> Ints:
    return grid.times(slots) + grid.step // 2


def _peak(values: Floats, times: Ints) -> tuple[float, float]:
    """The hour about which values gather on the clock's circle, and how closely, from 0 to 1."""
    weights = np.nan_to_num(values)
    centre = weights @ np.exp(2j * np.pi * (times % DAY) / DAY) / (weights.sum() or 1)
    return float(np.angle(centre) * 12 / np.pi % 24), float(abs(centre))


def _hours_apart(hour: float, other: float) -> float:
    return (hour - other + 12) % 24 - 12


def _span(late: float) -> str:
    return f"about {abs(late):.0f} h {'after' if late > 0 else 'before'}"
