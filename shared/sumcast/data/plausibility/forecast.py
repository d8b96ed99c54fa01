"""A bought forecast that does not fit the plant's capacity or its output."""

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
from sumcast.data.values.counter import looks_cumulative
from sumcast.models.site import Site

_CURE = "Check its `unit` and its `column`."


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
    for stretch in (stretch_of(producing > 1.5, 2, 1), stretch_of(producing < 1.5e-3, 30, 3)):
        if stretch:
            size = times_of(stretch.median(producing))
            cure = unit_cure(stretch, "", _CURE)
            return [f"peaks at {size} {capacity}{stretch}. {cure}"]

    # Output can be far below its forecast for good reasons, but not far above it day after day.
    actual = power.at(slots) / site.capacity_mw
    both = np.isfinite(share) & (np.abs(actual) < 1.2)
    made = by_day(np.where(both, actual, np.nan), slots, grid, "mean")
    ratios = (by_day(np.where(both, share, np.nan), slots, grid, "mean") / made)[made > 0.05]
    ratios = ratios[ratios > 0]
    for limit, days in ((0.02, 2), (0.33, 7), (0.6, 30)):
        if stretch := off_scale(ratios, limit, days):
            size = times_of(stretch.median(ratios))
            cure = unit_cure(stretch, ", or a share of capacity" * stretch.throughout, _CURE)
            return [f"is {size} the output{stretch}. {cure}"]
    if is_measured(share, slots, grid, power):
        return [
            "follows the output more closely than any forecast can, so it is "
            "likely measured power, and scores will be too good. Check its `column`."
        ]
    return []
