"""Read a table's values in the right decimal mark and unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from sumcast.arrays import Floats
from sumcast.config.source import Source
from sumcast.data.cells.names import words
from sumcast.data.cells.numbers import Numbers, marks_shown
from sumcast.data.cells.shapes import Shapes
from sumcast.data.cells.units import Unit, unit_in, unit_in_notes, unit_named
from sumcast.data.errors import AmbiguousError, CellError, listed, quoted, setting
from sumcast.data.table.layout import Layout, Table
from sumcast.data.values.weather import variable_of
from sumcast.errors import InputError

_DECLARED = re.compile(
    r"de[cz]imal(?: ?(?:separator|mark))?\W{0,3}?(comma|komma|point|punkt)", re.I
)
_CHOICES = {
    "power": "W, kW, MW or GW, or for energy Wh, kWh, MWh or GWh",
    "availability": "kW, MW, % or share",
}


@dataclass(frozen=True)
class Values:
    """Columns of values in standard units."""

    names: tuple[str, ...]
    table: Floats
    """Shape (rows, columns)."""
    measures: tuple[str, ...]
    """For each column "power" (MW), "energy" (MWh), "share", "weather" or "accumulated" (J/m²)."""
    described: str


def decimal_mark(
    columns: Sequence[Shapes], table: Table, numeric: Sequence[int], time: str, hint: str | None
) -> tuple[str, bool]:
    """The decimal mark, and whether anything proves it.

    Only numbers such as 1.250 leave a doubt. The rest of the file settles it, or the `hint` from
    the source's other files, or a separator and a sample `time` that fit just one convention.
    """
    proofs, doubtful = marks_shown(columns)
    if table.decimal and "," not in proofs and "," not in (doubtful or ""):
        return table.decimal, False
    if doubtful and not proofs:
        others = [row[column] for row in table.layout.sample for column in numeric]
        proofs, _ = marks_shown([Shapes(pa.array([*others, ""], pa.string()))])
        proofs = proofs if len(proofs) == 1 else {}
    if proofs:
        return max(proofs, key=proofs.__getitem__), True
    if not doubtful:
        return ".", False
    if declared := _DECLARED.search(" ".join(map(" ".join, table.layout.notes))):
        return "," if "mma" in declared[1].lower() else ".", True
    if hint:
        return hint, False
    used = {mark for column in columns for shape in column.names for mark in ".," if mark in shape}
    dotted = bool(re.match(r"\d\d?\.\d\d?\.", time))
    american = bool(re.search(r"(?i)/.*[ap]m\b", time))
    # Beside 980, 1.250 is likely 1250.
    hundreds = any("000" in column.names for column in columns)
    if used == {"."} and table.separator == ",":
        return ".", False
    if used == {"."} and table.separator not in (";", None) and not dotted and not hundreds:
        return ".", False
    if used == {","} and (american or (table.separator == "," and not dotted and hundreds)):
        return ".", False
    if used == {","} and table.separator == ";" and dotted and not hundreds:
        return ",", False
    row = min(r for column in columns if (r := column.cells.index(doubtful).as_py()) >= 0)
    raise AmbiguousError(
        f"in {quoted(doubtful)} the mark could be a decimal mark or a thousands separator. "
        f"Set {setting('decimal')} to '.' or ','.",
        row,
    )


def unit_columns(layout: Layout) -> list[int]:
    """The columns that give each row's unit."""
    names = ("unit", "units", "uom", "einheit")
    return [column for column, name in enumerate(layout.names) if words(name) in names]


def power_values(
    numbers: Numbers, table: Table, column: int, source: Source, quantity: str
) -> Values:
    """A column of "power" or "availability", in MW, MWh or as a share."""
    name = table.layout.names[column]
    cure = f"Set {setting('unit')} to {_CHOICES[quantity]}."
    if source.unit:
        unit, origin = unit_named(source.unit), "the `unit` key"
        if not unit:
            raise InputError(f"the unit {quoted(source.unit)} is not known. {cure}")
    else:
        unit, origin = unit_in(table.layout.headings[column]), "the heading"
        if not unit:
            unit, origin = unit_in_notes(table.layout.notes, table.footer, name), "the notes"
    sizes = np.full(len(numbers.values), unit.size if unit else np.nan)
    for text, rows in numbers.units:
        own = unit_named(text)
        if not own and source.unit:
            continue
        if not own or (unit and own.measures != unit.measures):
            raise CellError(f"the unit {quoted(text)} does not fit {quoted(name)}. {cure}", rows[0])
        unit, origin, sizes[rows] = own, "the cells", own.size
    if not np.isfinite(numbers.values).any():
        unit = unit or Unit("no values", "power", 1.0)
    if not unit or np.isnan(sizes[np.isfinite(numbers.values)]).any():
        raise InputError(f"the column {quoted(name)} does not state its unit. {cure}")
    if unit.measures == ("share" if quantity == "power" else "energy"):
        raise InputError(
            f"{quoted(name)} is in {unit.name}, which is no unit of {quantity}. {cure}"
        )
    if (
        unit.name == "%"
        and origin == "the heading"
        and 0 < np.nanmax(numbers.values, initial=0) <= 1
    ):
        # Spreadsheets store 95% as 0.95.
        raise InputError(f"{quoted(name)} is headed % but never exceeds 1. {cure}")
    # Dividing by 1000 rounds as the written number would; multiplying by 0.001 does not.
    values = np.where(
        sizes < 1, numbers.values / np.rint(1 / sizes).clip(1), numbers.values * sizes
    )
    described = f"{quoted(name)} in {unit.name}, from {origin}"
    return Values((quantity,), values[:, None], (unit.measures,), described)


def weather_values(numbers: Sequence[Numbers], headings: Sequence[str], source: Source) -> Values:
    """Weather columns under their standard names."""
    names: list[str] = []
    columns, measures = [], []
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
