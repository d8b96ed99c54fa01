"""Read one file: from its bytes to rows of UTC times and values in standard units."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sumcast.arrays import Ints
from sumcast.config.source import Source
from sumcast.data import columns as choose
from sumcast.data.delimited import open_text
from sumcast.data.files import decode
from sumcast.data.layout import PADDING, Layout, Table
from sumcast.data.names import names_time, words
from sumcast.data.numbers import is_number, parse_numbers
from sumcast.data.problems import CellError, listed, quoted, setting
from sumcast.data.shapes import Shapes
from sumcast.data.stamps import ORDERS, DateFormat
from sumcast.data.timing import Written, in_utc, read_times
from sumcast.data.units import unit_in
from sumcast.data.values import Values, decimal_mark, power_values, unit_column, weather_values
from sumcast.data.weather import variable_of
from sumcast.errors import InputError

Quantity = Literal["power", "availability", "weather", "detect"]

_SUMMARY = re.compile(
    r"^(#|//)|total|\bsum|gesamt|average|\bavg|mean|mittel|\bm(in|ax)(imum)?\b|somme|suma|count",
    re.IGNORECASE,
)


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


def open_table(
    content: bytes, source: Source, dates: DateFormat, *, unfinished: bool
) -> Table | None:
    """Open content of any format, known by its first bytes. None if there is nothing in it."""
    if content.startswith(b"PAR1"):
        from sumcast.data.parquet import open_parquet

        return open_parquet(content, source.decimal or ".")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from sumcast.data.workbook import open_workbook

        table = open_workbook(content, source, dates.is_stamp)
    else:
        text, encoding = decode(content, source.encoding, unfinished=unfinished)
        if not text or text.isspace():
            return None
        table = open_text(text, encoding, dates.is_stamp)
    if table is None:
        raise InputError(
            "no table with a column of dates and a column of values was found. "
            f"If its dates are unusual, set {setting('date_format')}."
        )
    return table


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
    timed = choose.time_columns(layout, source, dates.is_stamp)
    numeric = choose.numeric_columns(layout, timed, source.missing)
    if quantity == "detect":
        quantity = "weather" if _is_weather(layout, numeric, source) else "power"
    chosen = numeric
    if quantity != "weather" or source.column or not numeric:
        chosen = [choose.value_column(layout, numeric, source, quantity)]
    units = None if quantity == "weather" or source.unit else unit_column(table)
    wanted = [*timed.time, *timed.end, *timed.issued, *chosen, *([] if units is None else [units])]
    wanted = list(dict.fromkeys(wanted))
    lines, fetched = table.fetch(wanted)
    cells = {c: pc.utf8_trim(text, PADDING) for c, text in zip(wanted, fetched, strict=True)}
    del fetched
    if not len(lines):
        lines, cells = np.zeros(1, dtype=np.int64), dict.fromkeys(wanted, pa.array([""]))
    heading = " ".join(layout.names[column] for column in timed.time)
    try:
        written = read_times(cells, timed, layout, source, dates, hints.order)
        stop = _check_other_rows(written, cells, timed.time[0], chosen, layout)
        rows = np.flatnonzero(written.plausible[:stop])
        placeholders = lines[:stop][(written.time.found & ~written.plausible)[:stop]]
        if len(placeholders) > len(rows):
            raise CellError(
                "the year is not between 1950 and 2200. Correct the dates.",
                int(np.argmax(written.time.found)),
            )
        lines = lines[rows]
        shapes = [Shapes(cells[column].take(rows)) for column in chosen]
        decimal, proven = source.decimal or ".", False
        if not source.decimal and len(rows):
            time = written.text[rows[0]].as_py()
            decimal, proven = decimal_mark(shapes, table, numeric, time, hints.decimal)
        numbers = [parse_numbers(column, decimal, source.missing) for column in shapes]
        if quantity == "weather":
            values = weather_values(numbers, [layout.names[c] for c in chosen], source)
        else:
            if units is not None and not unit_in(layout.headings[chosen[0]]):
                numbers[0].units.extend(each for each in Shapes(cells[units].take(rows)) if each[0])
            values = power_values(numbers[0], table, chosen[0], source, quantity)
        timing = in_utc(written, rows, values.table, heading, layout, source, fallback)
    except CellError as error:
        raise type(error)(f"line {lines[error.row]}: {error}") from None

    warnings = []
    if len(placeholders):
        warnings.append(f"line {placeholders[0]}: rows with a placeholder date are left out.")
    if timing.unsure.any():
        warnings.append(
            f"line {lines[timing.unsure][0]}: the clock repeats this hour in {timing.zone}, but the "
            f"file has it once. It is read as the first. Check {setting('timezone')}."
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


def _is_weather(layout: Layout, numeric: Sequence[int], source: Source) -> bool:
    columns = [choose.find_column(layout, source.column, "column")] if source.column else numeric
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


def _check_other_rows(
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
        if _SUMMARY.search(time):
            continue
        if any(map(is_number, values)):
            if row < last or re.match(r"\d", time) or (last < 0 and time):
                raise CellError(
                    f"{quoted(time)} is not a date and time. Correct it, or set {setting('date_format')}.",
                    row,
                )
        elif row < last and names_time(name) and name.lstrip("# ") in layout.headings[first]:
            if all(value in layout.headings[c] for c, value in zip(chosen, values, strict=True)):
                continue
            # Open-Meteo puts a table of days under the table of hours.
            clocks = written.time.wall % 86400
            if clocks[:row][found[:row]].any() and not clocks[row:][found[row:]].any():
                return row
            raise CellError(
                "another table with other columns starts here. Put it in a file of its own.", row
            )
    return len(found)
