"""Measured power among the features. A backtest would look perfect, and a live node lack it."""

import re
from dataclasses import replace

import numpy as np

from sumcast.core.arrays import Floats, Ints
from sumcast.core.grid import Grid
from sumcast.core.series import ALWAYS, Runs, Series
from sumcast.data.errors import listed
from sumcast.data.plausibility.days import correlation, newest_values

_OUTPUT = re.compile(
    r"power|output|production|generation|yield|energy|leistung|ertrag|erzeugung|(^|_)[km]wh?$"
)
_NOT_MEASURED = re.compile(
    r"forecast|fcst|(^|_)fc|pred|progno|vorhersage|expect|estimat|model|nwp|sim|vendor|ahead|"
    r"avail|capacity|limit|rated|nominal|setpoint|schedul|plan(ned)?($|_)|price|load|demand|"
    r"density|potential|convective|kinetic|clear|theor|curve|m2|solar_?energy|_[pq]\d\d?($|_)"
)
_WEATHER = re.compile(
    r"[uv]\d+|wind_(speed|direction|gusts)\w*|ghi|dni|dhi|poa_\w+|temp_air|relative_humidity"
)
_TOO_CLOSE = 0.98
"""A column whose surprises correlate with the output's beyond this is taken to be measured."""
_FEWEST = 24
"""With fewer pairs of surprises, such a correlation could be chance."""


def without_measurements(runs: Runs, grid: Grid, power: Series) -> tuple[Runs, list[str]]:
    """Weather without its columns of measured power, and a note if it had any."""
    others = [name for name in runs.columns if not _WEATHER.fullmatch(name)]
    if not len(runs.slots):
        return runs, []
    slots, columns = newest_values(runs)
    notes = [
        f"{listed([name])} follows the output more closely than any forecast can, so it was likely "
        "measured at the plant, and scores will be too good. Give the forecasts of that time."
        for name in ("ghi", "wind_speed")
        if name in columns and is_measured(columns[name], slots, grid, power)
    ]
    # A group's weather may hold one plant's power, which only its name gives away. With issue
    # times, or with no weather beside it, a column of power is more likely a forecast.
    by_name = (runs.issued == ALWAYS).all() and len(runs.columns) > 1
    leaks = [
        name
        for name in others
        if (by_name and _OUTPUT.search(name) and not _NOT_MEASURED.search(name))
        or is_measured(columns[name], slots, grid, power)
    ]
    if not leaks:
        return runs, notes
    kept = [column for column, name in enumerate(runs.columns) if name not in leaks]
    note = (
        f"{listed(leaks)} is likely measured power, which is not known in advance, so it is kept "
        "out. Remove it from the file or, if it is a forecast, put 'forecast' in its name."
    )
    names = tuple(runs.columns[column] for column in kept)
    return replace(runs, columns=names, values=runs.values[:, kept]), [note, *notes]


def is_measured(values: Floats, slots: Ints, grid: Grid, power: Series) -> bool:
    """Whether values follow even the output's surprises, in any unit and up to a slot off.

    A surprise is a change from one slot to the next, less the same change on the day before. That
    takes out the sun's course and the slow swings of the wind, which a forecast does know.
    """
    if not len(power.values):
        return False
    column = Series(power.start, np.full(len(power.values), np.nan))
    inside = (slots >= power.start) & (slots < power.stop)
    column.values[slots[inside] - power.start] = values[inside]

    def surprises(series: Floats) -> Floats:
        changes = np.diff(series)
        return changes[grid.per_day :] - changes[: -grid.per_day]

    own, made = surprises(column.values), surprises(power.values)
    pairs = ((own, made), (own[1:], made[:-1]), (own[:-1], made[1:]))
    return any(abs(correlation(*pair, _FEWEST)) > _TOO_CLOSE for pair in pairs)
