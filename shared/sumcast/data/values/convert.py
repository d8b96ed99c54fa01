"""Convert a table's numbers to standard units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sumcast.arrays import Floats
from sumcast.config.source import Source
from sumcast.data.cells.numbers import Numbers
from sumcast.data.cells.units import Unit, unit_in, unit_in_notes, unit_named
from sumcast.data.errors import CellError, listed, quoted, setting
from sumcast.data.table.layout import Table
from sumcast.data.values.weather import variable_of
from sumcast.errors import InputError

_CHOICES = {
    "power": "W, kW, MW or GW, or for energy Wh, kWh, MWh or GWh",
    "availability": "kW, MW, % or share",
}


Measure = Literal["power", "energy", "share", "weather", "accumulated"]
"""MW, MWh, a share of capacity, weather in its standard unit, or J/m² over the interval."""


@dataclass(frozen=True)
class Values:
    """Columns of values in standard units."""

    names: tuple[str, ...]
    array: Floats
    """Shape (rows, columns)."""
    measures: tuple[Measure, ...]
    described: str
    """In words, for messages."""


def side_by_side(columns: Mapping[str, Values]) -> Values:
    """Join single columns, under new names."""
    return Values(
        names=tuple(columns),
        array=np.hstack([column.array for column in columns.values()]),
        measures=tuple(column.measures[0] for column in columns.values()),
        described="; ".join(column.described for column in columns.values()),
    )


def power_values(
    numbers: Numbers, table: Table, column: int, source: Source, quantity: str
) -> Values:
    """A column of "power" or "availability", in MW, MWh or as a share."""
    name = table.layout.names[column]
    cure = f"Set {setting('unit')} to {_CHOICES[quantity]}."
    unit, origin = _unit_of_column(table, column, source)
    if source.unit and not unit:
        raise InputError(f"the unit {quoted(source.unit)} is not known. {cure}")
    sizes = np.full(len(numbers.values), unit.size if unit else np.nan)
    # A portal may switch from "950 W" to "1.2 kW", so a cell's own unit wins.
    for text, rows in numbers.units:
        own = unit_named(text)
        if not own and source.unit:
            continue
        if not own or (unit and own.measures != unit.measures):
            raise CellError(f"the unit {quoted(text)} does not fit {quoted(name)}. {cure}", rows[0])
        unit = own
        origin = "the cells"
        sizes[rows] = own.size

    present = np.isfinite(numbers.values)
    if not present.any():
        unit = unit or Unit("no values", "power", 1.0)
    if not unit or np.isnan(sizes[present]).any():
        raise InputError(f"the column {quoted(name)} does not state its unit. {cure}")
    if unit.measures == ("share" if quantity == "power" else "energy"):
        raise InputError(
            f"{quoted(name)} is in {unit.name}, which is no unit of {quantity}. {cure}"
        )
    # Spreadsheets store 95% as 0.95.
    headed_percent = unit.name == "%" and origin == "the heading"
    if headed_percent and 0 < np.nanmax(numbers.values, initial=0) <= 1:
        raise InputError(f"{quoted(name)} is headed % but never exceeds 1. {cure}")
    # Dividing by 1000 rounds as the written number would; multiplying by 0.001 does not.
    values = np.where(
        sizes < 1, numbers.values / np.rint(1 / sizes).clip(1), numbers.values * sizes
    )
    described = f"{quoted(name)} in {unit.name}, from {origin}"
    return Values((quantity,), values[:, None], (unit.measures,), described)


def _unit_of_column(table: Table, column: int, source: Source) -> tuple[Unit | None, str]:
    """The unit that is stated for a whole column, and where."""
    layout = table.layout
    if source.unit:
        return unit_named(source.unit), "the `unit` key"
    if unit := unit_in(layout.headings[column]):
        return unit, "the heading"
    return unit_in_notes(layout.notes, table.footer, layout.names[column]), "the notes"


def weather_values(numbers: Sequence[Numbers], headings: Sequence[str], source: Source) -> Values:
    """Weather columns under their standard names."""
    names: list[str] = []
    columns = []
    measures: list[Measure] = []
    for column, heading in zip(numbers, headings, strict=True):
        units = sorted({unit for unit, _ in column.units})
        if len(units) > 1:
            raise InputError(f"{quoted(heading)} mixes the units {listed(units)}. Use one.")
        variable = variable_of(heading, source.unit, "".join(units))
        name = variable.name
        while name in names:
            name += "_again"
        names.append(name)
        columns.append(column.values * variable.factor + variable.offset)
        measures.append("accumulated" if variable.accumulated else "weather")
    return Values(tuple(names), np.column_stack(columns), tuple(measures), listed(headings))
