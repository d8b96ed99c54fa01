"""Choose the columns of a table that answer a request, and fetch their cells."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sumcast.arrays import Ints
from sumcast.config.source import Source
from sumcast.data.cells.names import words
from sumcast.data.cells.units import unit_in
from sumcast.data.rows.nodes import node_columns
from sumcast.data.table.columns import find_column, numeric_columns, unit_column, value_column
from sumcast.data.table.layout import PADDING, Layout, Table
from sumcast.data.times.columns import TimeColumns, time_columns
from sumcast.data.times.date_format import DateFormat
from sumcast.data.values.weather import variable_of

Quantity = Literal["power", "availability", "weather", "detect"]
"""What to read. "detect" is power or weather, whichever the headings suggest."""


@dataclass(frozen=True)
class Request:
    """What a caller wants from every file of a source."""

    source: Source
    quantity: Quantity
    fallback_zone: str
    """For times whose zone neither the file nor the source states."""
    nodes: Sequence[str] = ()
    """If there are any, each row is about one of them, named in a column "node"."""


@dataclass(frozen=True)
class Selection:
    """The columns of one table that are read."""

    quantity: Quantity
    """Never "detect"."""
    times: TimeColumns
    values: dict[int, str]
    """Each column of values with the name that it gets. Weather is named as it is converted."""
    numeric: list[int]
    """All columns of numbers. Those that are not read may still show the decimal mark."""
    unit: int | None
    """Gives each row's unit."""
    node: int | None

    @property
    def columns(self) -> list[int]:
        """Every column to fetch, once."""
        times = self.times
        wanted = [*times.time, *times.end, *times.issued, *times.zones, *self.values]
        wanted += [column for column in (self.unit, self.node) if column is not None]
        return list(dict.fromkeys(wanted))


def select_columns(layout: Layout, request: Request, dates: DateFormat) -> Selection:
    """Decide from the top of a table which columns to read."""
    source = request.source
    times = time_columns(layout, source, dates.is_stamp)
    numeric = numeric_columns(layout, times.taken, source.missing)
    quantity = request.quantity
    if quantity == "detect":
        quantity = "weather" if _is_weather(layout, numeric, source) else "power"

    node = None
    if request.nodes:
        node, named = node_columns(layout)
        values = {column: name for name, column in named.items()}
    elif quantity == "weather" and numeric and not source.column:
        values = dict.fromkeys(numeric, quantity)
    else:
        values = {value_column(layout, numeric, source, quantity): quantity}

    unit = None
    in_headings = all(unit_in(layout.headings[column]) for column in values)
    if quantity != "weather" and not source.unit and not in_headings:
        unit = unit_column(layout)
    return Selection(quantity, times, values, numeric, unit, node)


def fetch_cells(table: Table, selection: Selection) -> tuple[Ints, dict[int, pa.Array]]:
    """The line of each row, and the trimmed cells of each column."""
    columns = selection.columns
    lines, fetched = table.fetch(columns)
    if not len(lines):
        # One blank row spares every later step the case of no rows. It is dropped like any other.
        return np.zeros(1, dtype=np.int64), dict.fromkeys(columns, pa.array([""]))
    cells = {}
    for column in columns:
        # Popping frees each column as soon as its trimmed copy exists.
        text = fetched.pop(0)
        if not pc.all(pc.string_is_ascii(text)).as_py():
            full_width = pc.match_substring_regex(text, "[\uff01-\uff5e\u3000]")
            text = pc.if_else(full_width, pc.utf8_normalize(text, "NFKC"), text)
        cells[column] = pc.utf8_trim(text, PADDING)
    return lines, cells


def _is_weather(layout: Layout, numeric: Sequence[int], source: Source) -> bool:
    columns = [find_column(layout, name, "column") for name in source.columns] or numeric
    units = [unit_in(layout.headings[column]) for column in columns]
    if source.counter or any(unit and unit.measures != "share" for unit in units):
        return False
    if source.unit and unit_in([source.unit]):
        return False
    names = [layout.names[column] for column in columns]
    # "Wind" alone is as often a column of output.
    known = [
        name for name in names if words(name) != "wind" and variable_of(name, source.unit).known
    ]
    return bool(known) and not any(re.search("power|output|leistung", words(n)) for n in names)
