"""Read one open table: from its cells to rows of UTC times and values in standard units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sumcast.config.source import Source
from sumcast.core.arrays import Ints
from sumcast.core.errors import InputError
from sumcast.data.cells.numbers import parse_numbers
from sumcast.data.cells.shapes import Shapes
from sumcast.data.cells.units import unit_in
from sumcast.data.errors import CellError, listed, quoted, setting
from sumcast.data.rows.footers import end_of_table
from sumcast.data.rows.nodes import (
    NO_NODE,
    node_numbers,
    refuse_infinite,
    refuse_unknown_nodes,
    rows_by_node,
)
from sumcast.data.rows.parts import check_parts, part_numbers
from sumcast.data.rows.select import (
    ChosenColumns,
    ReadRequest,
    fetch_cells,
    select_columns,
    weather_headings,
)
from sumcast.data.table.days import unfold_days
from sumcast.data.table.layout import Table, TableLayout
from sumcast.data.table.where import only_where
from sumcast.data.times.date_format import DateFormat
from sumcast.data.times.parse import Label, ParsedTimes, parse_times
from sumcast.data.times.stamps import ORDERS
from sumcast.data.times.utc import UtcTimes, ZoneOrigin, in_utc
from sumcast.data.values.convert import Values, power_values, side_by_side, weather_values
from sumcast.data.values.counter import label_warning
from sumcast.data.values.decimal import decimal_mark

Cells = Mapping[int, pa.Array]
"""The text of each column that is read."""


@dataclass(frozen=True)
class Conventions:
    """What a file proves about the way that its source writes dates and numbers."""

    order: str | None = None
    decimal: str | None = None
    period: int | None = None
    """The seconds of a settlement period."""


@dataclass(frozen=True)
class ParsedFile:
    """The rows of one file, in its own order."""

    path: Path
    lines: Ints
    nodes: Ints
    """Each row's place in `node_names`, or 0 if there are none."""
    node_names: Sequence[str]
    """The request's nodes, or the parts that are added up."""
    tags: dict[str, pa.Array]
    """The cells of columns that may explain why two rows have one time."""
    issued: Ints
    times: Ints
    lengths: Ints
    """Seconds, or 0 where a row does not state its end."""
    values: Values
    label: Label | None
    zone: tzinfo | None
    zone_from: ZoneOrigin
    conventions: Conventions
    detected: dict[str, str]
    """In words, for `sumcast inspect`."""
    warnings: list[str]


def parse_table(
    path: Path, table: Table, request: ReadRequest, dates: DateFormat, hints: Conventions
) -> ParsedFile:
    """Read the table of the file at `path`. `hints` come from the source's other files."""
    source = request.source
    table = only_where(table, source)
    # With `column`, numbered columns are turbines.
    table = table if source.column or request.nodes else unfold_days(table)
    layout = table.layout
    selection = select_columns(layout, request, dates)
    lines, cells = fetch_cells(table, selection)
    # A `CellError` counts within the rows at hand, so `lines` is narrowed along with them.
    try:
        nodes, node_names = _nodes(cells, selection, request)
        parsed = parse_times(
            cells,
            selection.times,
            layout,
            source,
            dates,
            hints.order,
            _sequences(nodes),
            hints.period,
        )
        rows, placeholders = _data_rows(parsed, cells, nodes, selection, layout, request)
        warnings = [
            f"line {line}: rows with a placeholder date are left out."
            for line in lines[placeholders[:1]]
        ]

        lines = lines[rows]
        nodes = None if nodes is None else nodes[rows]
        if selection.parts and nodes is not None:
            check_parts(nodes, node_names)
        tags = {layout.names[c]: cells[c].dictionary_encode().take(rows) for c in selection.tags}
        counter = None if selection.counter is None else cells[selection.counter].take(rows)
        cells = {c: cells[c].take(rows) for c in (*selection.values, selection.unit) if c in cells}
        first_time = parsed.text[rows[0]].as_py() if len(rows) else ""
        values, decimal, proven = parse_values(
            cells, selection, table, source, first_time, hints.decimal
        )
        # The text is most of a large file's memory, and placing the times needs room of its own.
        del cells
        pa.default_memory_pool().release_unused()

        utc = in_utc(
            parsed, rows, values.array, layout, source, request.fallback_zone, _sequences(nodes)
        )
    except CellError as error:
        raise type(error)(f"line {lines[error.row]}: {error}") from None

    warnings += table.warnings + _doubts_about_times(parsed, utc, lines, source)
    if layout.passed_over:
        warnings.append(
            f"the row of {quoted(layout.passed_over)} stands above the header and is left out. "
            "If it is data, move it below."
        )
    if counter is not None and selection.counter is not None and not parsed.label:
        mw = values.array[:, 0]
        warning = label_warning(mw, utc.times, counter, layout, selection.counter, decimal)
        warnings += filter(None, [warning])
    period = parsed.elapsed.period if parsed.elapsed and len(rows) else 0
    keep = utc.exists
    return ParsedFile(
        path=path,
        lines=lines[keep],
        nodes=np.zeros(keep.sum(), dtype=np.int64) if nodes is None else nodes[keep],
        node_names=node_names,
        tags={name: column.filter(pa.array(keep)) for name, column in tags.items()},
        issued=utc.issued[keep],
        times=utc.times[keep],
        lengths=utc.lengths[keep],
        values=replace(values, array=values.array[keep]),
        label=parsed.label,
        zone=utc.zone,
        zone_from=utc.zone_from,
        conventions=Conventions(parsed.time.order, decimal if proven else None, period or None),
        detected=_detected(table, selection, parsed.time.order, values, decimal),
        warnings=warnings,
    )


def _nodes(
    cells: Cells, selection: ChosenColumns, request: ReadRequest
) -> tuple[Ints | None, Sequence[str]]:
    """Whose each row is, as a place among some names, if the table has several series."""
    if selection.node is not None:
        return node_numbers(cells[selection.node], request.nodes), request.nodes
    if not selection.parts:
        return None, ()
    return part_numbers([cells[column] for column in selection.parts])


def parse_values(
    cells: Mapping[int, pa.Array],
    selection: ChosenColumns,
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


def _sequences(nodes: Ints | None) -> Sequence[Ints | slice]:
    """The sets of rows whose order says something about time: each node's, or else all."""
    return [slice(None)] if nodes is None else rows_by_node(nodes)


def _data_rows(
    parsed: ParsedTimes,
    cells: Cells,
    nodes: Ints | None,
    selection: ChosenColumns,
    layout: TableLayout,
    request: ReadRequest,
) -> tuple[Ints, Ints]:
    """The rows of data, and those that are left out because their date is a placeholder."""
    of_node = None if nodes is None or selection.parts else nodes != NO_NODE
    stop = end_of_table(parsed, cells, selection, layout, of_node)
    plausible = parsed.plausible[:stop]
    placeholders = np.flatnonzero(parsed.time.found[:stop] & ~plausible)
    if len(placeholders) > plausible.sum():
        raise CellError("the year is not between 1950 and 2200. Correct it.", placeholders[0])
    if of_node is not None and selection.node is not None:
        values = [cells[column] for column in selection.values]
        unknown = plausible & ~of_node[:stop]
        refuse_unknown_nodes(unknown, cells[selection.node], values, request.nodes)
        plausible &= of_node[:stop]
    return np.flatnonzero(plausible), placeholders


def _doubts_about_times(
    parsed: ParsedTimes, utc: UtcTimes, lines: Ints, source: Source
) -> list[str]:
    warnings = []
    if utc.unsure.any():
        warnings.append(
            f"line {lines[utc.unsure][0]}: the clock repeats this hour in {utc.zone}, but "
            f"the file has it once. It is read as the first. Check {setting('timezone')}."
        )
    has_hour_24 = pc.any(pc.match_substring(parsed.text[:3000], " 24:00")).as_py()
    if has_hour_24 and not parsed.elapsed and not parsed.label and not source.counter:
        warnings.append(
            f"times are read as starts, but 24:00 suggests ends. Set {setting('label')}."
        )
    return warnings


def _detected(
    table: Table, selection: ChosenColumns, order: str | None, values: Values, decimal: str
) -> dict[str, str]:
    names = table.layout.names
    times = selection.times
    detected = {
        "format": table.description,
        "times": listed(names[column] for column in dict.fromkeys(times.time + times.end)),
    }
    if order:
        detected["times"] += f", {ORDERS[order]}"
    if times.issued:
        detected["issued"] = quoted(names[times.issued[0]])
    if times.lead is not None:
        detected["issued"] = detected["times"]
        detected["times"] = f"the issue time plus {quoted(names[times.lead])}"
    if selection.parts:
        detected["added up over"] = listed(names[column] for column in selection.parts)
    return detected | {"values": values.described, "decimal mark": repr(decimal)}
