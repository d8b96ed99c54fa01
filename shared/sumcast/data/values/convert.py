"""Convert a table's numbers to standard units."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sumcast.config.source import Source
from sumcast.core.arrays import Floats
from sumcast.core.errors import InputError
from sumcast.data.cells.names import words
from sumcast.data.cells.numbers import Numbers
from sumcast.data.cells.units import Unit, unit_in, unit_in_notes, unit_named, units_noted
from sumcast.data.errors import CellError, listed, quoted, setting
from sumcast.data.table.layout import Table
from sumcast.data.values.names import SSRD, is_radiation
from sumcast.data.values.weather import Variable, own_name, variable_of

_CHOICES = {
    "power": "W, kW, MW or GW, or for energy Wh, kWh, MWh or GWh",
    "availability": "kW, MW, % or share",
}
_MOST_IRRADIANCE = 1500
_OF_OPEN_METEO = re.compile(
    r"(shortwave|direct|diffuse|terrestrial)_radiation(?!_sum)|"
    r"(direct_normal|global_tilted)_irradiance"
)
_SAYS_PRECEDING = re.compile(
    r"(?i)\b(mean|average|sum|integrated|accumulated)\w* (of|over|during) the (preceding|previous)"
)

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
    preceding: frozenset[str] = frozenset()
    """Columns of radiation that describe the interval before their time."""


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


def weather_values(
    numbers: Sequence[Numbers], headings: Sequence[str], table: Table, source: Source
) -> Values:
    """Weather columns under their standard names."""
    variables = [_variable(*pair, table, source) for pair in zip(numbers, headings, strict=True)]
    said = _SAYS_PRECEDING.search(" ".join(map(" ".join, table.layout.notes)))
    names: list[str] = []
    columns = []
    measures: list[Measure] = []
    preceding = set()
    for column, heading, variable in zip(numbers, headings, variables, strict=True):
        name = variable.name
        rivals = [other for other in variables if other.known and other.name == name]
        if variable.rank and (name in names or any(each.rank < variable.rank for each in rivals)):
            name = own_name(heading)
        while name in names:
            name += "_again"
        names.append(name)
        columns.append(column.values * variable.factor + variable.offset)
        measures.append("accumulated" if variable.accumulated else "weather")
        by_name = _OF_OPEN_METEO.match(heading) or _is_ssrd(heading)
        if (by_name or (said and is_radiation(name))) and "instant" not in heading:
            preceding.add(name)
    array = np.column_stack(columns)
    return Values(tuple(names), array, tuple(measures), listed(headings), frozenset(preceding))


def _variable(column: Numbers, heading: str, table: Table, source: Source) -> Variable:
    units = sorted({unit for unit, _ in column.units})
    if len(units) > 1:
        raise InputError(f"{quoted(heading)} mixes the units {listed(units)}. Use one.")
    noted = units_noted(table.layout.notes, table.footer, heading)
    # ECMWF's name implies its unit, unless someone has already divided by the seconds.
    if _is_ssrd(heading) and not 0 < np.nanmax(column.values, initial=0) <= _MOST_IRRADIANCE:
        noted.append("J/m2")
    return variable_of(heading, source.unit, "".join(units), noted)


def _is_ssrd(heading: str) -> bool:
    return bool(re.match(rf"({SSRD})\b", words(heading)))
