"""Measured power, or a bought forecast, that does not fit the plant's capacity or its output."""

import numpy as np

from sumcast.core.grid import Grid
from sumcast.core.series import Runs, Series
from sumcast.data.plausibility.days import (
    by_day,
    newest_values,
    off_scale,
    stretch_of,
    times_of,
    unit_cure,
)
from sumcast.data.plausibility.leaks import is_measured
from sumcast.data.quality import FAR_ABOVE, FAR_BELOW, unit_warning
from sumcast.data.values.counter import looks_cumulative
from sumcast.models.site import Site

_OVER = 1.05
"""Output above this multiple of capacity is more than a meter's error."""
_OFTEN = 0.02
"""It gets a note if it comes in over this share of the intervals with output."""
_DAYS_TO_REACH_CAPACITY = {"wind": 60, "mixed": 300, "pv": 300}
"""Days with output within which a plant should come near its capacity. PV needs a summer."""
_DAYS_OF_NEARLY_NOTHING = {"wind": 14, "mixed": 14, "pv": 45}
"""Days of next to no output that suggest a wrong unit. Snow lets a trickle through for weeks."""

_FORECAST_CURE = "Check its `unit` and its `column`."
"""Ends a note on a bought forecast."""
_LOW_PEAK = 0.35
"""A plant that hardly passes this share of its capacity in `_DAYS_TO_REACH_CAPACITY` gets a note.
Energy for a quarter-hour, read as power, peaks at 0.25."""
_FORECAST_OVER = 1.5
"""A bought forecast that peaks above this multiple of capacity is taken to be in a wrong unit."""
_FORECAST_TOO_LOW = ((0.02, 2), (0.33, 7), (0.6, 30))
"""So is one that stays under such a share of the output for so many days. The nearer a ratio is to
1, the longer weather alone could explain it."""


def power_notes(site: Site, grid: Grid, power: Series) -> list[str]:
    """At most one note, as the later checks would only repeat the earlier."""
    share = power.values / site.capacity_mw
    peaks = by_day(share, power.slots, grid, "max")
    capacity = f"the capacity of {site.capacity_mw:g} MW"
    if len(peaks) > 2 and looks_cumulative(share, ""):
        return [
            "power keeps rising, like a meter's running total. If it is one, "
            "set `counter` to true, and `unit` to Wh, kWh or MWh."
        ]

    producing = peaks[peaks > 0]
    huge = stretch_of(producing > FAR_ABOVE, 2)
    tiny = stretch_of(producing < FAR_BELOW, _DAYS_OF_NEARLY_NOTHING[site.kind])
    # A meter that rests just above zero shows the same peak every day.
    if tiny and producing.loc[tiny.first : tiny.last].nunique() < 7:
        tiny = None
    for stretch, size in ((huge, "far above"), (tiny, "at most a thousandth of")):
        if stretch and not stretch.throughout:
            return [f"power is {size} {capacity}{stretch}. {unit_cure(stretch, '', '')}"]
    if mistake := unit_warning(power, site.capacity_mw):
        return [mistake]

    with_output = int((share > 0.01).sum())
    negative = int((share < -0.1).sum())
    if negative > max(with_output, 12):
        return [
            "power is mostly negative, so the meter likely counts export as negative. "
            "Change its sign, or set `column` to that of the export."
        ]
    over = int((share > _OVER).sum())
    if over > max(_OFTEN * with_output, 2):
        return [
            f"power is above {capacity} in {over / with_output:.0%} of the intervals with output. "
            "The capacity is likely too low, or the file holds more than this plant. "
            "Check `capacity_mw`, `column` and `unit`."
        ]
    long_enough = len(producing) >= _DAYS_TO_REACH_CAPACITY[site.kind]
    if long_enough and producing.quantile(0.99) < _LOW_PEAK:
        return [
            f"power hardly passes a third of {capacity} in {len(producing):,} days. It is likely "
            "energy under a heading of power, or a part of the plant. "
            "Check `unit`, `column` and `capacity_mw`."
        ]
    return []


def forecast_notes(site: Site, grid: Grid, power: Series, runs: Runs) -> list[str]:
    """At most one note, to follow the forecast's name."""
    if not len(runs.slots):
        return []
    slots, columns = newest_values(runs)
    share = next(iter(columns.values())) / site.capacity_mw
    peaks = by_day(share, slots, grid, "max")
    if len(peaks) > 2 and looks_cumulative(share, ""):
        return ["keeps rising, like a running total. Set `counter` and `unit`."]

    producing = peaks[peaks > 0]
    capacity = f"the capacity of {site.capacity_mw:g} MW"
    huge = stretch_of(producing > _FORECAST_OVER, least=2, least_in_all=1)
    tiny = stretch_of(producing < FAR_BELOW, least=30, least_in_all=3)
    for stretch in (huge, tiny):
        if stretch:
            size = times_of(stretch.median(producing))
            cure = unit_cure(stretch, "", _FORECAST_CURE)
            return [f"peaks at {size} {capacity}{stretch}. {cure}"]

    # Output can be far below its forecast for good reasons, but not far above it day after day.
    actual = power.at(slots) / site.capacity_mw
    both = np.isfinite(share) & (np.abs(actual) < 1.2)
    made = by_day(np.where(both, actual, np.nan), slots, grid, "mean")
    ratios = (by_day(np.where(both, share, np.nan), slots, grid, "mean") / made)[made > 0.05]
    ratios = ratios[ratios > 0]
    for limit, days in _FORECAST_TOO_LOW:
        if stretch := off_scale(ratios, limit, days):
            size = times_of(stretch.median(ratios))
            cure = unit_cure(
                stretch, ", or a share of capacity" * stretch.throughout, _FORECAST_CURE
            )
            return [f"is {size} the output{stretch}. {cure}"]
    if is_measured(share, slots, grid, power):
        return [
            "follows the output more closely than any forecast can, so it is "
            "likely measured power, and scores will be too good. Check its `column`."
        ]
    return []
