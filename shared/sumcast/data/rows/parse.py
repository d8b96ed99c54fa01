"""Read one file: from its bytes to rows of UTC times and values in standard units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sumcast.arrays import Ints
from sumcast.config.source import Source
from sumcast.data.cells.names import words
from sumcast.data.cells.numbers import parse_numbers
from sumcast.data.cells.shapes import Shapes
from sumcast.data.cells.units import unit_in
from sumcast.data.errors import CellError, listed, quoted, setting
from sumcast.data.rows.footers import end_of_table
from sumcast.data.table.columns import find_column, numeric_columns, value_column
from sumcast.data.table.layout import PADDING, Layout, Table
from sumcast.data.times.columns import time_columns
from sumcast.data.times.parse import read_times
from sumcast.data.times.stamps import ORDERS, DateFormat
from sumcast.data.times.utc import in_utc
from sumcast.data.values.convert import (
    Values,
    decimal_mark,
    power_values,
    unit_columns,
    weather_values,
)
from sumcast.data.values.weather import variable_of

Quantity = Literal["power", "availability", "weather", "detect"]


@dataclass(frozen=True)
class Conventions:
    """What a file proves about the way that its source writes dates and numbers."""

    order: str | None = None
    decimal: str | None = None


@dataclass(frozen=True)
class Export:
    """The rows of one file, in its own order."""

    path: Path
    lines: Ints
    times: Ints
    lengths: Ints
    """Seconds, or 0 where a row does not state its end."""
    issued: Ints
    values: Values
    label: str | None
    zone: tzinfo | None
    zone_from: str
    conventions: Conventions
    found: dict[str, str]
    """What was detected, in words."""
    warnings: list[str]


def read_export(
    path: Path,
    table: Table,
    source: Source,
    quantity: Quantity,
    dates: DateFormat,
    fallback: str,
    hints: Conventions,
) -> Export:
    """Read an open table. `fallback` is the zone of last resort."""
    layout = table.layout
    timed = time_columns(layout, source, dates.is_stamp)
    numeric = numeric_columns(layout, timed.taken, source.missing)
    if quantity == "detect":
        quantity = "weather" if _is_weather(layout, numeric, source) else "power"
    chosen = numeric
    if quantity != "weather" or source.column or not numeric:
        chosen = [value_column(layout, numeric, source, quantity)]
    stated = quantity == "weather" or source.unit or unit_in(layout.headings[chosen[0]])
    units = [] if stated else unit_columns(layout)[:1]
    lines, cells = _fetch(
        table, [*timed.time, *timed.end, *timed.issued, *timed.zones, *chosen, *units]
    )
    heading = " ".join(layout.names[column] for column in timed.time)
    warnings = []
    try:
        written = read_times(cells, timed, layout, source, dates, hints.order)
        stop = end_of_table(written, cells, timed.time[0], chosen, layout)
        rows = np.flatnonzero(written.plausible[:stop])
        if len(odd := np.flatnonzero((written.time.found & ~written.plausible)[:stop])):
            if len(odd) > len(rows):
                raise CellError("the year is not between 1950 and 2200. Correct it.", odd[0])
            warnings.append(f"line {lines[odd[0]]}: rows with a placeholder date are left out.")
        lines, cells = lines[rows], {c: cells[c].take(rows) for c in chosen + units}
        shapes = [Shapes(cells[column]) for column in chosen]
        decimal: str = source.decimal or "."
        proven = False
        if not source.decimal and len(rows):
            time = written.text[rows[0]].as_py()
            decimal, proven = decimal_mark(shapes, table, numeric, time, hints.decimal)
        numbers = [parse_numbers(column, decimal, source.missing) for column in shapes]
        if quantity == "weather":
            values = weather_values(numbers, [layout.names[c] for c in chosen], source)
        else:
            numbers[0].units.extend(each for c in units for each in Shapes(cells[c]) if each[0])
            values = power_values(numbers[0], table, chosen[0], source, quantity)
        del cells, shapes, numbers
        pa.default_memory_pool().release_unused()
        timing = in_utc(written, rows, values.table, heading, layout, source, fallback)
    except CellError as error:
        raise type(error)(f"line {lines[error.row]}: {error}") from None

    if timing.unsure.any():
        warnings.append(
            f"line {lines[timing.unsure][0]}: the clock repeats this hour in {timing.zone}, but "
            f"the file has it once. It is read as the first. Check {setting('timezone')}."
        )
    if not written.label and not source.counter and _has_hour_24(written.text):
        warnings.append(
            f"times are read as starts, but 24:00 suggests ends. Set {setting('label')}."
        )
    order = written.time.order
    found = {
        "format": table.description,
        "times": listed(layout.names[c] for c in dict.fromkeys(timed.time + timed.end))
        + (f", {ORDERS[order]}" if order else ""),
        **({"issued": quoted(layout.names[timed.issued[0]])} if timed.issued else {}),
        "values": values.described,
        "decimal mark": repr(decimal),
    }
    keep = timing.exists
    return Export(
        path,
        lines[keep],
        timing.times[keep],
        timing.lengths[keep],
        timing.issued[keep],
        replace(values, table=values.table[keep]),
        written.label,
        timing.zone,
        timing.zone_from,
        Conventions(order, decimal if proven else None),
        found,
        warnings,
    )


def _fetch(table: Table, columns: Sequence[int]) -> tuple[Ints, dict[int, pa.Array]]:
    """Line numbers and trimmed cells. A table with no rows gets an empty one."""
    columns = list(dict.fromkeys(columns))
    lines, fetched = table.fetch(columns)
    if not len(lines):
        return np.zeros(1, dtype=np.int64), dict.fromkeys(columns, pa.array([""]))
    cells = {}
    for column in columns:
        text = fetched.pop(0)
        if not pc.all(pc.string_is_ascii(text)).as_py():
            wide = pc.match_substring_regex(text, "[\uff01-\uff5e\u3000]")
            text = pc.if_else(wide, pc.utf8_normalize(text, "NFKC"), text)
        cells[column] = pc.utf8_trim(text, PADDING)
    return lines, cells


def _has_hour_24(times: pa.Array) -> bool:
    return bool(pc.any(pc.match_substring(times[:3000], " 24:00")).as_py())


def _is_weather(layout: Layout, numeric: Sequence[int], source: Source) -> bool:
    columns = [find_column(layout, source.column, "column")] if source.column else numeric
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
