"""Pick the rows of a long table, which holds several plants or quantities under each other."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sumcast.config.source import Source
from sumcast.core.arrays import Bools, Ints
from sumcast.data.errors import NoRowsError, listed, quoted, setting
from sumcast.data.table.columns import find_column
from sumcast.data.table.layout import PADDING, Table, loose_spelling


def only_where(table: Table, source: Source) -> Table:
    """The rows that the `where` key asks for. Fetching them fails if the table has only others."""
    if not source.where:
        return table
    layout = table.layout
    wanted = [(find_column(layout, name, "where"), values) for name, values in source.where]

    def fetch(columns: Sequence[int]) -> tuple[Ints, list[pa.Array]]:
        needed = list(dict.fromkeys([*columns, *(column for column, _ in wanted)]))
        lines, fetched = table.fetch(needed)
        cells = dict(zip(needed, fetched, strict=True))
        chosen = np.ones(len(lines), dtype=bool)
        headers = np.ones(len(lines), dtype=bool)
        for column, values in wanted:
            text = pc.utf8_trim(cells[column], PADDING)
            # A repeated header stays, as it may change the unit of the rows below it.
            headers &= _is_in(text, layout.headings[column])
            candidates = text.filter(pa.array(chosen & ~headers))
            among = [cell for cell in candidates.unique().to_pylist() if cell]
            chosen &= _is_in(text, _spellings(values, among))
            if not chosen.any() and (among or column != wanted[0][0]):
                raise NoRowsError(
                    f"no row has {listed(values)} under {quoted(layout.names[column])}. "
                    f"Set {setting('where')} to one of {listed(sorted(among) or [''])}."
                )
        keep = chosen | headers
        return lines[keep], [cells[column].filter(pa.array(keep)) for column in columns]

    labels = layout.labels | {column for column, _ in wanted}
    return replace(table, layout=replace(layout, labels=labels), fetch=fetch)


def _is_in(text: pa.Array, values: Sequence[str]) -> Bools:
    return np.asarray(pc.is_in(text, pa.array(values, pa.string())), dtype=bool)


def _spellings(values: Sequence[str], among: Sequence[str]) -> list[str]:
    """The cells that stand for `values`. Other spellings count only if a value's own is absent."""
    exact = set(among)
    absent = {_loosely(value) for value in values if value not in exact}
    return [*values, *(cell for cell in among if absent and _loosely(cell) in absent)]


def _loosely(text: str) -> str:
    """A value without its case, and a whole number without its padding: 07 and 7.0 are 7."""
    text = loose_spelling(text)
    number = re.fullmatch(r"0*(\d{1,20})([.,]0+)?", text)
    return number[1] if number else text
