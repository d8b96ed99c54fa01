"""Read a file with a row for each time and node, in any form that `sumcast.data` knows."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sumcast.arrays import Floats, Ints
from sumcast.config.source import Source
from sumcast.data.cells.names import words
from sumcast.data.cells.numbers import is_number, parse_numbers
from sumcast.data.cells.shapes import Shapes
from sumcast.data.errors import MOST_BYTES, MOST_CELLS, CellError, about, quoted, setting
from sumcast.data.formats.detect import open_table
from sumcast.data.sources.files import unpack
from sumcast.data.table.layout import PADDING, Table
from sumcast.data.times.columns import time_columns
from sumcast.data.times.parse import Written, read_times
from sumcast.data.times.stamps import DateFormat
from sumcast.data.times.utc import in_utc
from sumcast.data.values.convert import decimal_mark, power_values
from sumcast.errors import InputError
from sumcast.grid import Grid, iso
from sumcast.reconcile.problem import listed, nearest

_HEADING = re.compile(r"(node|base|actual|error)(?: ?[kmg]?w)?")
_INFINITE = r"^[-+−]?(inf(inity)?|∞|1\.#inf.*|[\d.,]+e\+?0*([2-9]\d|\d{3,}))$"


@dataclass(frozen=True)
class NodeTable:
    """Whichever of the columns `base`, `actual` and `error` a file has."""

    times: Ints
    """Sorted, in UTC."""
    columns: Mapping[str, Floats]
    """In MW, shape (times, nodes). NaN marks a gap."""


def read_node_table(source: Source, nodes: Sequence[str], grid: Grid) -> NodeTable:
    """Read `source`. Times that show no zone are in the grid's."""
    with about(source.path):
        dates = DateFormat(source.date_format)
        table = open_table(
            unpack(source.path, MOST_BYTES), source, dates.is_stamp, unfinished=False
        )
        if table is None:
            raise InputError("the file is empty. Give it the columns time, node and base_mw.")
        places = _find_columns(table)
        timed = time_columns(table.layout, source, dates.is_stamp)
        wanted = list(dict.fromkeys([*timed.time, *timed.end, *timed.issued, *places.values()]))
        lines, fetched = table.fetch(wanted)
        if not len(lines):
            raise InputError("there are no rows under the header. Add some.")
        cells = {c: pc.utf8_trim(text, PADDING) for c, text in zip(wanted, fetched, strict=True)}
        labels = cells[places.pop("node")]
        try:
            written = read_times(cells, timed, table.layout, source, dates, None)
            rows, node = _data_rows(written, labels, [cells[c] for c in places.values()], nodes)
            lines = lines[rows]
            texts = {column: cells[column].take(rows) for column in places.values()}
            values = _megawatts(texts, table, source, written.text[rows[0]].as_py())
            heading = " ".join(table.layout.names[column] for column in timed.time)
            times = np.empty(len(rows), dtype=np.int64)
            # A repeated clock hour can be told apart only within one node's rows.
            for own in np.split(np.argsort(node, kind="stable"), np.bincount(node).cumsum()[:-1]):
                if len(own):
                    times[own] = _in_utc(written, rows, own, heading, table, source, grid)
        except CellError as error:
            raise InputError(f"line {lines[error.row]}: {error}") from None
        unique, row = np.unique(times, return_inverse=True)
        if len(unique) * len(nodes) > MOST_CELLS:
            raise InputError(f"there are over {MOST_CELLS:,} pairs of time and node. Split it.")
        if clash := _first_clash(row * len(nodes) + node, values):
            first, second = clash
            raise InputError(
                f"lines {lines[first]} and {lines[second]} give {nodes[node[first]]!r} different "
                f"values at {iso(times[first])}. Keep one."
            )
    wide = np.full((len(places), len(unique), len(nodes)), np.nan)
    wide[:, row, node] = values.T
    return NodeTable(unique, dict(zip(places, wide, strict=True)))


def _find_columns(table: Table) -> dict[str, int]:
    places: dict[str, int] = {}
    for column, name in enumerate(table.layout.names):
        found = _HEADING.fullmatch(words(name))
        if found and places.setdefault(found[1], column) != column:
            raise InputError(f"two columns are named {found[1]}. Keep one.")
    if "node" not in places or len(places) < 2:
        raise InputError(
            f"the columns are {listed(table.layout.names)}. It needs time, node and base_mw."
        )
    return places


def _data_rows(
    written: Written, labels: pa.Array, values: Sequence[pa.Array], nodes: Sequence[str]
) -> tuple[Ints, Ints]:
    """The rows that are not blanks, notes, totals or repeated headers, and the node of each."""
    known = {_spelling(name): k for k, name in enumerate(nodes)}
    known |= {name: k for k, name in enumerate(nodes)}
    encoded = labels.dictionary_encode()
    texts = encoded.dictionary.to_pylist()
    seen = [known.get(text, known.get(_spelling(text), -1)) for text in texts]
    node = np.array(seen, dtype=np.int64)[encoded.indices.to_numpy()]
    dated = written.plausible
    for row in np.flatnonzero(dated != (node >= 0)).tolist():
        label = labels[row].as_py()
        filled = any(is_number(column[row].as_py()) for column in values)
        if dated[row] and (label or filled):
            raise CellError(f"{quoted(label)} is no plant or group. {nearest(label, nodes)}", row)
        if filled:
            raise CellError(
                f"{quoted(written.text[row].as_py())} is not a date and time. "
                f"Correct it, or set {setting('date_format')}.",
                row,
            )
    rows = np.flatnonzero(dated & (node >= 0))
    if not len(rows):
        raise InputError("no row has both a time and a node. Add some.")
    return rows, node[rows]


def _spelling(name: str) -> str:
    """A name without its case, its Unicode form and the marks that spreadsheets put before it."""
    return unicodedata.normalize("NFKC", name).strip(PADDING).casefold()


def _megawatts(texts: Mapping[int, pa.Array], table: Table, source: Source, time: str) -> Floats:
    """The given columns, shape (rows, columns). `time` is a sample, which hints at the locale."""
    shapes = [Shapes(text) for text in texts.values()]
    decimal = source.decimal or decimal_mark(shapes, table, list(texts), time, None)[0]
    columns = []
    for (column, text), shape in zip(texts.items(), shapes, strict=True):
        # In a meter's export this marks a gap. Here it would make a group a plain sum unnoticed.
        row = pc.match_substring_regex(text, _INFINITE, ignore_case=True).index(True).as_py()
        if row >= 0:
            raise CellError(f"{quoted(text[row].as_py())} is not a finite power. Correct it.", row)
        numbers = parse_numbers(shape, decimal, source.missing)
        values = power_values(numbers, table, column, source, "power")
        if values.measures != ("power",):
            raise InputError(f"{values.described} is energy. Give mean power, in W to GW.")
        columns.append(values.table)
    return np.hstack(columns)


def _in_utc(
    written: Written, rows: Ints, own: Ints, heading: str, table: Table, source: Source, grid: Grid
) -> Ints:
    """The starts of `rows[own]`. An error's row counts within `rows`."""
    # Values of one mark every row as real, so that none passes for the filler of a skipped hour.
    real = np.ones((len(own), 1))
    try:
        timing = in_utc(written, rows[own], real, heading, table.layout, source, grid.timezone)
    except CellError as error:
        raise CellError(str(error), own[error.row]) from None
    return grid.times(grid.slots(timing.times - 1)) if written.label == "end" else timing.times


def _first_clash(keys: Ints, values: Floats) -> tuple[int, int] | None:
    """Two rows with the same key and different values."""
    distinct = pd.DataFrame(values).assign(key=keys).drop_duplicates()
    again = distinct.index[distinct["key"].duplicated()]
    return (int(np.argmax(keys == keys[again[0]])), int(again[0])) if len(again) else None
