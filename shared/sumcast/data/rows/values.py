"""Read the chosen columns of a table as numbers in standard units."""

from collections.abc import Mapping

import pyarrow as pa

from sumcast.config.source import Source
from sumcast.core.errors import InputError
from sumcast.data.cells.numbers import parse_numbers
from sumcast.data.cells.shapes import Shapes
from sumcast.data.cells.units import unit_in
from sumcast.data.rows.nodes import (
    refuse_infinite,
)
from sumcast.data.rows.select import (
    Selection,
    weather_headings,
)
from sumcast.data.table.layout import Table
from sumcast.data.values.convert import Values, power_values, side_by_side, weather_values
from sumcast.data.values.decimal import decimal_mark


def parse_values(
    cells: Mapping[int, pa.Array],
    selection: Selection,
    table: Table,
    source: Source,
    first_time: str,
    hint: str | None,
) -> tuple[Values, str, bool]:
    """The values, the decimal mark, and whether the file proves that mark.

    `hint` is the mark of the source's other files.
    """
    shapes = [Shapes(cells[column]) for column in selection.values]
    decimal: str = source.decimal or "."
    proven = False
    if not source.decimal and len(shapes[0]):
        decimal, proven = decimal_mark(shapes, table, selection.numeric, first_time, hint)
    if selection.node is not None:
        for column in selection.values:
            refuse_infinite(cells[column])
    numbers = [parse_numbers(column, decimal, source.missing) for column in shapes]
    if selection.quantity == "weather":
        headings = weather_headings(table.layout, list(selection.values), source)
        return weather_values(numbers, headings, table, source), decimal, proven

    row_units = [] if selection.unit is None else list(Shapes(cells[selection.unit]))
    columns = {}
    for own, (column, name) in zip(numbers, selection.values.items(), strict=True):
        if not unit_in(table.layout.headings[column]):
            own.units.extend((unit, rows) for unit, rows in row_units if unit)
        columns[name] = power_values(own, table, column, source, selection.quantity)
        if selection.node is not None and columns[name].measures != ("power",):
            raise InputError(f"{columns[name].described} is energy. Give mean power, in W to GW.")
    return side_by_side(columns), decimal, proven
