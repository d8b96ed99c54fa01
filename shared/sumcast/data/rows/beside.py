"""Check what the times of power mark, against a meter's counter in the same table."""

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
from sumcast.data.table.layout import Layout
from sumcast.data.values.counter import is_named_counter


def counter_beside(layout: Layout, numeric: Sequence[int], column: int) -> int | None:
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
    mw: Floats, times: Ints, counter: pa.Array, layout: Layout, column: int, decimal: str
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
