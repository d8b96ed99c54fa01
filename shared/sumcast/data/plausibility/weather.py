"""Weather in a unit that its heading does not state."""

from collections.abc import Mapping

import numpy as np

from sumcast.core.arrays import Floats, Ints
from sumcast.core.grid import Grid
from sumcast.core.series import Runs, Series
from sumcast.data.plausibility.days import (
    Stretch,
    by_day,
    newest_values,
    off_scale,
    stretch_of,
    times_of,
    unit_cure,
)
from sumcast.data.values.counter import is_running_total
from sumcast.models.site import Site
from sumcast.models.weather import SHEAR

_BRIGHTEST = 1600
"""W/m². No mean over minutes passes it."""
_SPEED_OFF_SCALE = ((2.4, 5), (1.6, 30), (0.36, 14))
"""Ratios of the given wind speed to the one that fits the output, each with the days for which it
must hold. Km/h gives 3.6 and knots 1.9. A ratio nearer 1 needs longer, as a site could explain
it."""
_CURE = "Set `unit`, or put the unit in the heading."
"""Ends a note on a wrong unit."""


def unit_notes(site: Site, grid: Grid, power: Series, runs: Runs) -> list[str]:
    """At most one note for each of wind speed, direction, radiation and temperature."""
    if not len(runs.slots):
        return []
    slots, columns = newest_values(runs)
    output = _share_of_peak(power).at(slots)
    unknown = np.full(len(slots), np.nan)
    notes = []
    if (speed := hub_speed(columns)) is not None:
        notes.append(_speed(speed, output if site.kind == "wind" else unknown, slots, grid))
    if "ghi" in columns:
        notes.append(
            _radiation(columns["ghi"], output if site.kind == "pv" else unknown, slots, grid)
        )
    if "temp_air" in columns:
        notes.append(_temperature(columns["temp_air"], slots, grid))
    if "wind_direction" in columns:
        widest = by_day(np.abs(columns["wind_direction"]), slots, grid, "max")
        if len(widest) >= 7 and 0 < widest.max() < 6.3:
            notes.append(
                "the wind direction never passes 6.3 degrees, so it is likely in radians. "
                "Put '(rad)' in its heading."
            )
    return [note for note in notes if note]


def hub_speed(columns: Mapping[str, Floats]) -> Floats | None:
    """The wind speed that the models go by."""
    if "u100" in columns and "v100" in columns:
        return np.asarray(np.hypot(columns["u100"], columns["v100"]))
    if "wind_speed" in columns:
        return columns["wind_speed"]
    if "u10" in columns and "v10" in columns:
        return np.asarray(SHEAR * np.hypot(columns["u10"], columns["v10"]))
    return None


def _share_of_peak(power: Series) -> Series:
    """Output against the plant's own peak, which holds even if its unit or capacity is wrong."""
    producing = power.values[power.values > 0]
    peak = np.quantile(producing, 0.995) if len(producing) else np.nan
    return Series(power.start, power.values / peak)


def _speed(speed: Floats, output: Floats, slots: Ints, grid: Grid) -> str | None:
    # On the steep part of a power curve, output tells the speed whatever the turbine.
    steep = np.where((output > 0.15) & (output < 0.85), output, np.nan)
    ratios = by_day(speed / (9 * np.cbrt(-np.log(1 - steep / 0.95))), slots, grid, "median")
    ratios = ratios[ratios > 0]
    for limit, days in _SPEED_OFF_SCALE:
        if stretch := off_scale(ratios, limit, days):
            ratio = stretch.median(ratios)
            likely = " (km/h)" if ratio > 2.5 else " (knots or mph)" if ratio > 1 else ""
            return (
                f"the wind speed is {times_of(ratio)} what fits the output{stretch}. "
                + unit_cure(stretch, likely, _CURE)
            )
    means = by_day(speed, slots, grid, "mean")
    stretch = stretch_of(means > 35, 3, 1) or stretch_of(means > 22, 7)
    if len(means) >= 60 and min(means.iloc[:30].mean(), means.iloc[-30:].mean()) > 14.5:
        stretch = Stretch(0, 0, throughout=True)
    if stretch:
        return f"the wind is a gale day after day{stretch}. {unit_cure(stretch, ' (km/h)', _CURE)}"
    return None


def _radiation(ghi: Floats, output: Floats, slots: Ints, grid: Grid) -> str | None:
    # The reader names a running total.
    if is_running_total(ghi):
        return None
    peaks = by_day(ghi, slots, grid, "max")
    peaks = peaks[peaks > 0]
    if stretch := stretch_of(peaks > _BRIGHTEST, 2, 1):
        likely = " (J/m2)" if stretch.median(peaks) > 2e4 else " (kJ/m2)"
        return (
            f"radiation is more than the sun can give{stretch}. {unit_cure(stretch, likely, _CURE)}"
        )
    # Polar winters are dark too, so darkness counts only throughout, or while the plant works.
    works = by_day(output, slots, grid, "max").reindex(peaks.index) > 0.2
    stretch = stretch_of(peaks[works] < 5, 3)
    if len(peaks) >= 3 and peaks.max() < 5:
        stretch = Stretch(0, 0, throughout=True)
    if stretch:
        likely = " (kW/m2 or MJ/m2)"
        return f"radiation stays under 5 W/m²{stretch}. {unit_cure(stretch, likely, _CURE)}"
    if len(peaks) >= 300 and peaks.max() < 400 and grid.per_day >= 8:
        return (
            "radiation never reaches 400 W/m² in any season. It is likely in the wrong unit, "
            f"J/cm2 or the Wh/m2 of part of an hour. {_CURE}"
        )
    return None


def _temperature(temperature: Floats, slots: Ints, grid: Grid) -> str | None:
    peaks = by_day(temperature, slots, grid, "max")
    if stretch := stretch_of(peaks > 180, 2, 1):
        return f"the air is hotter than 180 °C{stretch}. {unit_cure(stretch, ' (kelvin)', _CURE)}"
    # Winter in Fahrenheit passes for summer in Celsius, so the stretch says nothing of a change.
    if stretch_of(peaks > 60, 3, 1):
        return f"the air is hotter than 60 °C. It is likely in the wrong unit (Fahrenheit). {_CURE}"
    return None
