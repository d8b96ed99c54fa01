"""The rules of a table that has a row for each time and node, as `sumcast reconcile` takes."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sumcast.core.arrays import Bools, Ints
from sumcast.core.errors import InputError, did_you_mean
from sumcast.data.cells.names import words
from sumcast.data.cells.numbers import is_number
from sumcast.data.errors import CellError, listed, quoted
from sumcast.data.table.layout import TableLayout, loose_spelling

NO_NODE = -1

_HEADING = re.compile(r"(node|base|actual|error)(?: ?[kmg]?w)?")
# An exponent of 20 or more is some program's stand-in for infinity.
_INFINITE = r"^[-+−]?(inf(inity)?|∞|1\.#inf.*|[\d.,]+e\+?0*([2-9]\d|\d{3,}))$"


def node_columns(layout: TableLayout) -> tuple[int, dict[str, int]]:
    """The column of nodes, and whichever of "base", "actual" and "error" the table has."""
    columns: dict[str, int] = {}
    for column, name in enumerate(layout.names):
        match = _HEADING.fullmatch(words(name))
        if match and columns.setdefault(match[1], column) != column:
            raise InputError(f"two columns are named {match[1]}. Keep one.")
    if "node" not in columns or len(columns) < 2:
        raise InputError(
            f"the columns are {listed(layout.names)}. It needs time, node and base_mw."
        )
    return columns.pop("node"), columns


def node_numbers(names: pa.Array, nodes: Sequence[str]) -> Ints:
    """Each name's place in `nodes`, or `NO_NODE`. An exact match beats another spelling."""
    known = {loose_spelling(node): number for number, node in enumerate(nodes)}
    known |= {node: number for number, node in enumerate(nodes)}
    encoded = names.dictionary_encode()
    numbers = [
        known.get(name, known.get(loose_spelling(name), NO_NODE))
        for name in encoded.dictionary.to_pylist()
    ]
    return np.array(numbers, dtype=np.int64).take(np.asarray(encoded.indices, dtype=np.int64))


def rows_by_node(numbers: Ints) -> list[Ints]:
    """The rows of each node, in the order of the file."""
    order = np.argsort(numbers, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)


def refuse_unknown_nodes(
    unknown: Bools, names: pa.Array, values: Sequence[pa.Array], nodes: Sequence[str]
) -> None:
    """Refuse the first of the `unknown` rows that has more in it than a time."""
    for row in np.flatnonzero(unknown).tolist():
        name = names[row].as_py()
        if name or any(is_number(column[row].as_py()) for column in values):
            cure = did_you_mean(name, nodes, otherwise=f"Use one of {listed(nodes)}.")
            raise CellError(f"{quoted(name)} is no plant or group. {cure}", row)


def refuse_infinite(cells: pa.Array) -> None:
    """In a meter's export infinity marks a gap. Here a gap would make a group a plain sum."""
    row = pc.match_substring_regex(cells, _INFINITE, ignore_case=True).index(True).as_py()
    if row >= 0:
        raise CellError(f"{quoted(cells[row].as_py())} is not a finite power. Correct it.", row)
