"""Tell totals, notes and repeated headers from data that something is wrong with."""

import re
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sumcast.core.arrays import Bools
from sumcast.core.grid import DAY
from sumcast.data.cells.names import SUMMARY, names_time
from sumcast.data.cells.numbers import is_number
from sumcast.data.errors import CellError, quoted, setting
from sumcast.data.rows.select import ChosenColumns
from sumcast.data.table.layout import TableLayout
from sumcast.data.times.parse import ParsedTimes
from sumcast.data.times.stamps import Stamps


def end_of_table(
    parsed: ParsedTimes,
    cells: Mapping[int, pa.Array],
    selection: ChosenColumns,
    layout: TableLayout,
    of_node: Bools | None,
) -> int:
    """Refuse rows without a time that may be data, and return the row at which the table stops.

    Empty rows, comments, totals, repeated headers and the notes below the table pass.
    In a table of nodes, `of_node` marks the rows that name one.
    """
    dated = parsed.time.found
    if dated.all():
        return len(dated)
    last_dated = int(np.flatnonzero(dated).max(initial=-1))
    filled = np.any(
        [pc.not_equal(cells[c], "").to_numpy(zero_copy_only=False) for c in selection.values],
        axis=0,
    )
    time_column = selection.times.time[0]
    for row in map(int, np.flatnonzero(~dated & filled)):
        # The "?" stands for an empty cell among several columns of time.
        time = parsed.text[row].as_py().removesuffix("?").strip()
        if SUMMARY.search(time):
            continue
        values = {column: cells[column][row].as_py() for column in selection.values}
        if any(map(is_number, values.values())):
            if of_node is None:
                # Below the last time, a number may be part of a note.
                among_data = row < last_dated or (last_dated < 0 and time)
            else:
                among_data = of_node[row]
            if among_data or re.match(r"\d", time):
                raise CellError(
                    f"{quoted(time)} is not a date and time. "
                    f"Correct it, or set {setting('date_format')}.",
                    row,
                )
            continue
        name = cells[time_column][row].as_py()
        is_header = names_time(name) and name.lstrip("# ") in layout.headings[time_column]
        if row > last_dated or not is_header:
            continue
        if all(value in layout.headings[column] for column, value in values.items()):
            continue
        if of_node is None and _days_follow_hours(parsed.time, row):
            return row
        raise CellError(
            "another table with other columns starts here. Put it in a file of its own.", row
        )
    return len(dated)


def _days_follow_hours(stamps: Stamps, row: int) -> bool:
    """Open-Meteo puts a table of days under the table of hours."""
    has_clock = stamps.found & (stamps.wall % DAY != 0)
    return bool(has_clock[:row].any() and not has_clock[row:].any())
