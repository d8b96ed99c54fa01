"""Meter readings that add up energy over time.

A counter can be the source of power itself. One that merely stands beside a column of power still
shows whether that table's times mark the starts or the ends of intervals.
"""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from sumcast.core.arrays import Floats, Ints
from sumcast.core.grid import HOUR
from sumcast.data.cells.numbers import parse_numbers
from sumcast.data.cells.shapes import Shapes
from sumcast.data.cells.units import unit_in
from sumcast.data.errors import CellError, setting
from sumcast.data.table.columns import choices
from sumcast.data.table.layout import TableLayout

_NAMED = re.compile(
    r"counter|cumul|accum|lifetime|register|reading|index|total|z.{1,2}hler|gesamt|today", re.I
)


def is_named_counter(heading: str) -> bool:
    """Whether a heading of energy sounds like that of a running total."""
    return bool(_NAMED.search(heading) or re.search(r"(?i)meter|yield|ertrag", heading))


def increments(readings: Floats) -> Floats:
    """The energy from each reading to the next. NaN across a reset, whose moment is unknown."""
    steps = np.diff(readings)
    unknown = steps < 0
    # A meter that drops out reads 0 for a while, and then jumps back to where it was.
    moves = np.flatnonzero(steps)
    down = moves[:-1]
    up = moves[1:]
    dropout = (steps[down] < 0) & (readings[up + 1] >= readings[down])
    for start, stop in zip(down[dropout], up[dropout], strict=True):
        unknown[start : stop + 1] = True
    return np.where(unknown, np.nan, steps)


def is_running_total(values: Floats) -> bool:
    """Like `looks_cumulative`, for a total that rounding makes waver while it stands still."""
    peak = np.nanmax(values, initial=0)
    return bool(peak) and looks_cumulative(np.round(500 * values / peak), "")


def looks_cumulative(energy: Floats, heading: str) -> bool:
    """Whether values rise as a counter's do, and fall only to start again."""
    energy = energy[np.isfinite(energy)]
    steps = np.diff(energy)
    rises = (steps > 0).sum()
    falls = (steps < 0).sum()
    # A reset falls nearly to zero, while the output of an afternoon falls by degrees.
    gentle_falls = ((steps < 0) & (energy[1:] > energy[:-1] / 5)).sum()
    if gentle_falls > rises / 100 or rises < 4 * falls:
        return False
    # A morning rises too, so a few rises count only with a meter's name or a lifetime's total.
    enough_rises = 2 if _NAMED.search(heading) else 30
    total_dwarfs_steps = rises >= 3 and energy[0] > 200 * steps.max()
    return bool(rises >= enough_rises or total_dwarfs_steps)


def counter_beside(layout: TableLayout, numeric: Sequence[int], column: int) -> int | None:
    """The first column that may be a counter, if `column` holds power."""
    own = unit_in(layout.headings[column])
    if not own or own.measures != "power":
        return None
    for other in numeric:
        unit = unit_in(layout.headings[other])
        if unit and unit.measures == "energy" and is_named_counter(layout.names[other]):
            return other
    return None


def label_warning(
    mw: Floats, times: Ints, counter: pa.Array, layout: TableLayout, column: int, decimal: str
) -> str | None:
    """Say so if each power is what the counter gained before its time, and not after.

    `counter` has the cells of the `column`.
    """
    unit = unit_in(layout.headings[column])
    try:
        totals = parse_numbers(Shapes(counter), decimal, ()).values * (unit.size if unit else 1)
    except CellError:
        return None
    order = np.argsort(times, kind="stable")
    seconds = np.diff(times[order])
    gained = np.diff(totals[order]) * HOUR / np.maximum(seconds, 1)
    as_start, as_end = mw[order][:-1], mw[order][1:]
    known = (seconds > 0) & (seconds <= HOUR) & (gained > 0) & np.isfinite(as_start + as_end)
    if known.sum() < 3:
        return None
    off_as_start = np.abs(gained - as_start)[known].sum()
    off_as_end = np.abs(gained - as_end)[known].sum()
    if off_as_end >= off_as_start / 2 or off_as_end > gained[known].sum() / 5:
        return None
    return (
        f"times are read as starts, but by the counter {choices(layout, [column])} each power is "
        f"the mean of the interval that ends at its time. Set {setting('label')} to 'end'."
    )
