"""Measured power that does not fit the plant's capacity."""

from sumcast.core.grid import Grid
from sumcast.core.series import Series
from sumcast.data.plausibility.days import by_day, stretch_of, unit_cure
from sumcast.data.quality import unit_warning
from sumcast.data.values.counter import looks_cumulative
from sumcast.models.site import Site

_OVER = 1.05
_OFTEN = 0.02
"""Of the intervals with output."""
_DAYS_TO_REACH_CAPACITY = {"wind": 60, "mixed": 300, "pv": 300}
_DAYS_OF_NEARLY_NOTHING = {"wind": 14, "mixed": 14, "pv": 45}
"""Snow lets a trickle through for weeks."""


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
    huge = stretch_of(producing > 30, 2)
    tiny = stretch_of(producing < 1.5e-3, _DAYS_OF_NEARLY_NOTHING[site.kind])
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
    if len(producing) >= _DAYS_TO_REACH_CAPACITY[site.kind] and producing.quantile(0.99) < 0.35:
        return [
            f"power hardly passes a third of {capacity} in {len(producing):,} days. It is likely "
            "energy under a heading of power, or a part of the plant. "
            "Check `unit`, `column` and `capacity_mw`."
        ]
    return []
