"""Tell the rows that are not data from data that something is wrong with."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sumcast.data.cells.names import SUMMARY, names_time
from sumcast.data.cells.numbers import is_number
from sumcast.data.errors import CellError, quoted, setting
from sumcast.data.table.layout import Layout
from sumcast.data.times.parse import Written
from sumcast.grid import DAY


def end_of_table(
    written: Written,
    cells: Mapping[int, pa.Array],
    first: int,
    chosen: Sequence[int],
    layout: Layout,
) -> int:
    """Refuse rows without a time that may be data, and return the row at which the table stops.

    Empty rows, comments, totals, repeated headers and the notes below the table pass.
    """
    found = written.time.found
    last = len(found) - 1 - int(np.argmax(found[::-1])) if found.any() else -1
    if found.all():
        return len(found)
    filled = np.any(
        [pc.not_equal(cells[c], "").to_numpy(zero_copy_only=False) for c in chosen], axis=0
    )
    for row in map(int, np.flatnonzero(~found & filled)):
        time = written.text[row].as_py().removesuffix("?").strip()
        name = cells[first][row].as_py()
        values = [cells[column][row].as_py() for column in chosen]
        if SUMMARY.search(time):
            continue
        if any(map(is_number, values)):
            if row < last or re.match(r"\d", time) or (last < 0 and time):
                raise CellError(
                    f"{quoted(time)} is not a date and time. "
                    f"Correct it, or set {setting('date_format')}.",
                    row,
                )
        elif row < last and names_time(name) and name.lstrip("# ") in layout.headings[first]:
            if all(value in layout.headings[c] for c, value in zip(chosen, values, strict=True)):
                continue
            # Open-Meteo puts a table of days under the table of hours.
            clocks = written.time.wall % DAY
            if clocks[:row][found[:row]].any() and not clocks[row:][found[row:]].any():
                return row
            raise CellError(
                "another table with other columns starts here. Put it in a file of its own.", row
            )
    return len(found)
