"""Open JSON, as one document or as a document on each line."""

import json
import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from sumcast.config.source import Source
from sumcast.core.arrays import Ints
from sumcast.core.errors import InputError
from sumcast.data.cells.names import squeezed
from sumcast.data.errors import MOST_BYTES, listed, quoted, setting, too_large
from sumcast.data.formats.json_tables import MOST_JSON_CELLS, Found, Path, Record, find_tables
from sumcast.data.table.layout import Table, TableLayout

# A document is held whole, as Python objects, so its limit is lower than that of text.
_MOST_BYTES = 64 * 2**20
_SAMPLE = 30
_MOST_COLUMNS = 10_000
_VAGUE = ("value", "speed", "deg", "direction", "gust", "all", "mean", "avg")
"""Keys that say little without the one above them, as in `wind.speed`."""


def is_json(text: bytes) -> bool:
    """Whether a text starts as JSON does. A heading like "[Time]" does not."""
    return bool(re.match(rb'\s*(\{\s*["}]|\[\s*[\[{\]])', text))


def open_json(
    text: bytes, source: Source, is_stamp: Callable[[str], bool], *, growing: bool
) -> Table | None:
    """Open the table that `sheet` names, or else the only one. Its rows are numbered from 1."""
    if len(text) > _MOST_BYTES:
        raise too_large(f"{_MOST_BYTES >> 20} MB of JSON")
    decimal = source.decimal or "."
    by_name: dict[str, list[Found]] = {}
    for found in find_tables(_parse(text.decode(), decimal, growing=growing), is_stamp):
        by_name.setdefault(".".join(filter(None, found.path)), []).append(found)
    if not by_name:
        return None
    name = _choose(by_name, source.sheet)
    tables = by_name[name]
    facts = tables[0].facts | tables[0].labels
    keys = list(dict.fromkeys(key for table in tables for key in table.columns))
    count = sum(table.rows for table in tables)
    # Several meters or runs become one long table, with what tells them apart as columns.
    labels = dict.fromkeys(key for table in tables for key in table.labels if key not in keys)
    facts = {k: v for k, v in facts.items() if all(t.labels.get(k, v) == v for t in tables)}
    labels = {k: None for k in labels if k not in facts or not re.search("zone|_units", k[0])}
    keys += labels
    if len(keys) > _MOST_COLUMNS or len(keys) * count > MOST_JSON_CELLS:
        raise too_large(f"{_MOST_COLUMNS:,} columns and {MOST_JSON_CELLS:,} cells of JSON")
    if sum(t.rows * len(str(label)) for t in tables for label in t.labels.values()) > MOST_BYTES:
        raise too_large()

    def cells(key: Path, most: int) -> list[str]:
        column: list[str] = []
        for table in tables:
            if len(column) >= most:
                break
            own = table.columns.get(key) or [table.labels.get(key)] * table.rows
            column += map(_text, own[:most])
        return column[:most]

    def fetch(columns: Sequence[int]) -> tuple[Ints, list[pa.Array]]:
        return np.arange(1, count + 1), [
            pa.array(cells(keys[c], count), pa.string()) for c in columns
        ]

    layout = TableLayout(
        notes=[
            [_text(key[-1]), _text(v)] for key, v in facts.items() if not _is_unit_of_column(key)
        ],
        headings=[(heading,) for heading in _headings(keys, facts, name)],
        first=0,
        sample=[list(row) for row in zip(*(cells(key, _SAMPLE) for key in keys), strict=True)],
        labels=frozenset(range(len(keys) - len(labels), len(keys))),
    )
    return Table(layout, fetch, f"JSON, under {quoted(name)}" if name else "JSON", decimal=decimal)


def _parse(text: str, decimal: str, *, growing: bool) -> Any:
    """Numbers stay text, which keeps every digit, so that all formats share one set of rules."""
    decoder = json.JSONDecoder(
        parse_float=lambda number: number.replace(".", decimal), parse_int=str, parse_constant=str
    )
    documents = []
    spaces = re.compile(r"\s*")
    place = 0
    try:
        while (gap := spaces.match(text, place)) and gap.end() < len(text):
            place = gap.end()
            document, place = decoder.raw_decode(text, place)
            documents.append(document)
    except json.JSONDecodeError as error:
        # A line of JSON shows by itself whether it is whole.
        if not (growing and documents and "\n" not in text[place:]):
            raise InputError(
                f"line {error.lineno}: the JSON is broken or cut short at character {error.colno}. "
                "Export it again."
            ) from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply. Export a table.") from None
    (first, *others) = documents
    is_row = isinstance(first, dict) and not any(isinstance(v, dict | list) for v in first.values())
    return documents if others or (is_row and not next(iter(first), "")[:1].isdigit()) else first


def _choose(by_name: dict[str, list[Found]], wanted: str | None) -> str:
    names = list(by_name)
    if wanted is not None:
        named = [n for n in names if squeezed(wanted) in map(squeezed, (n, n.rpartition(".")[2]))]
        if len(named) == 1:
            return named[0]
        raise InputError(
            f"there is no one table {quoted(wanted)}. "
            f"Set {setting('sheet')} to one of {listed(names)}."
        )
    # Weather services put a summary of the days beside the hours.
    names = [name for name in names if not re.search(r"(daily|days?)$", name)] or names
    if len(names) > 1:
        raise InputError(f"{listed(names)} all hold times. Set {setting('sheet')}.")
    return names[0]


def _is_unit_of_column(key: Path) -> bool:
    return any(part.lower().endswith("units") for part in key[:-1])


def _headings(keys: list[Path], facts: Record, table: str) -> list[str]:
    """Each column's shortest clear name, with the unit that an object of units gives it."""
    own = ("units", f"{table.rpartition('.')[2]}_units")
    units = {key[-1]: unit for key, unit in facts.items() if len(key) > 1 and key[-2] in own}
    counts = Counter(key[-1] for key in keys)
    headings = []
    for key in keys:
        shown = key if counts[key[-1]] > 1 else key[-2:] if key[-1] in _VAGUE else key[-1:]
        unit = units.get(key[-1])
        headings.append(
            _text(".".join(shown) + (f" ({unit})" if unit and key[-1] != "time" else ""))
        )
    return headings


def _text(cell: Any) -> str:
    if cell is None:
        return ""
    if not isinstance(cell, str):
        return str(cell).lower() if isinstance(cell, bool) else "[a list or an object]"
    # JSON can spell half of a surrogate pair, which UTF-8 cannot hold.
    return cell if cell.isascii() else cell.encode(errors="replace").decode()
