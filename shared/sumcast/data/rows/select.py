"""Choose the columns of a table that answer a request, and fetch their cells."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sumcast.config.source import Source
from sumcast.core.arrays import Ints
from sumcast.core.errors import InputError
from sumcast.data.cells.names import words
from sumcast.data.cells.units import unit_in
from sumcast.data.errors import setting
from sumcast.data.rows.nodes import node_columns
from sumcast.data.rows.parts import tag_columns
from sumcast.data.table.columns import find_column, numeric_columns, unit_column, value_column
from sumcast.data.table.layout import PADDING, Table, TableLayout
from sumcast.data.times.columns import TimeColumns, time_columns
from sumcast.data.times.date_format import DateFormat
from sumcast.data.values.counter import counter_beside
from sumcast.data.values.weather import variable_of

Quantity = Literal["power", "availability", "weather", "detect"]
"""What to read. "detect" is power or weather, whichever the headings suggest."""


@dataclass(frozen=True)
class ReadRequest:
    """What a caller wants from every file of a source."""

    source: Source
    quantity: Quantity
    fallback_zone: str
    """For times whose zone neither the file nor the source states."""
    nodes: Sequence[str] = ()
    """If there are any, each row is about one of them, named in a column "node"."""


@dataclass(frozen=True)
class ChosenColumns:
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
    parts: list[int]
    """Those of `sum_over`."""
    tags: list[int]
    """Columns that may explain why two rows have one time."""
    counter: int | None
    """A counter beside the power, which shows what its times mark."""

    @property
    def columns(self) -> list[int]:
        """Every column to fetch, once."""
        times = self.times
        wanted = [*times.time, *times.end, *times.issued, *times.zones, *self.values]
        wanted += [*self.parts, *self.tags]
        single = (self.unit, self.node, self.counter, times.lead)
        wanted += [column for column in single if column is not None]
        return list(dict.fromkeys(wanted))


def select_columns(layout: TableLayout, request: ReadRequest, dates: DateFormat) -> ChosenColumns:
    """Decide from the top of a table which columns to read."""
    source = request.source
    times = time_columns(layout, source, dates.is_stamp)
    parts = [find_column(layout, name, "sum_over") for name in source.sum_over]
    layout = replace(layout, labels=layout.labels | set(parts))
    numeric = numeric_columns(layout, times.taken, source.missing)
    quantity = request.quantity
    if quantity == "detect":
        quantity = "weather" if _is_weather(layout, numeric, source) else "power"

    if quantity == "weather" and parts:
        raise InputError(
            f"weather is not added up. Use {setting('where')} in place of {setting('sum_over')}, "
            "with a source for each place."
        )

    node = None
    if request.nodes:
        node, named = node_columns(layout)
        values = {column: name for name, column in named.items()}
    elif source.columns:
        values = _named_values(layout, source.columns, quantity)
    elif quantity == "weather" and numeric:
        values = dict.fromkeys(numeric, quantity)
    else:
        values = {value_column(layout, numeric, source, quantity): quantity}

    unit = None
    in_headings = all(unit_in(layout.headings[column]) for column in values)
    if quantity != "weather" and not source.unit and not in_headings:
        unit = unit_column(layout)
    tags = tag_columns(layout, {*times.taken, *parts}) if node is None else []
    counter = None
    if quantity == "power" and len(values) == 1 and not (source.label or parts or request.nodes):
        counter = counter_beside(layout, numeric, *values)
    return ChosenColumns(quantity, times, values, numeric, unit, node, parts, tags, counter)


def _named_values(layout: TableLayout, names: Sequence[str], quantity: str) -> dict[int, str]:
    """The columns that the `column` key names. Several keep those names until they are added."""
    values = {find_column(layout, name, "column"): name for name in names}
    if len(values) < len(names):
        raise InputError(f"{setting('column')} names one column twice. Name each once.")
    return values if len(values) > 1 else dict.fromkeys(values, quantity)


def weather_headings(layout: TableLayout, columns: Sequence[int], source: Source) -> list[str]:
    """The names of weather columns. A lone "value" is named by the variable that `where` picks."""
    names = [layout.names[column] for column in columns]
    if len(names) == 1 and words(names[0]) in ("value", "values", "wert"):
        picked = [values[0] for _, values in source.where if len(values) == 1]
        known = (name for name in picked if words(name) != "wind" and variable_of(name).known)
        return [next(known, names[0])]
    return names


def fetch_cells(table: Table, selection: ChosenColumns) -> tuple[Ints, dict[int, pa.Array]]:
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


def _is_weather(layout: TableLayout, numeric: Sequence[int], source: Source) -> bool:
    columns = [find_column(layout, name, "column") for name in source.columns] or numeric
    units = [unit_in(layout.headings[column]) for column in columns]
    if any(unit and unit.measures != "share" for unit in units):
        return False
    if source.sum_over or (source.unit and unit_in([source.unit])):
        return False
    names = weather_headings(layout, columns, source)
    # "Wind" alone is as often a column of output.
    known = [
        name for name in names if words(name) != "wind" and variable_of(name, source.unit).known
    ]
    known += [name for name in names if words(name) == "u" and "v" in map(words, names)]
    return bool(known) and not any(re.search("power|output|leistung", words(n)) for n in names)
