"""The turbines or meters that `sum_over` adds up, and the columns that tell rows apart."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sumcast.core.arrays import Ints
from sumcast.core.errors import InputError
from sumcast.data.cells.names import words
from sumcast.data.cells.numbers import is_missing, is_number
from sumcast.data.errors import CellError, quoted, setting
from sumcast.data.table.layout import TableLayout

MOST_PARTS = 2000

_MOST_TAGS = 8
_LONGEST_TAG = 80
_IDENTIFIES = re.compile(
    r"(id|code|\bn[or]|number|turb(ine)?|wtg|wea|unit|meter|inverter|zone|site|plant|farm|station|"
    r"member|anlage)$"
)
_TOTAL = re.compile(r"(grand )?totale?|sum|summe|gesamt|all")


def tag_columns(layout: TableLayout, taken: Collection[int]) -> list[int]:
    """The columns that may say whose a row is: short text, or numbers named like an identifier."""
    tags = []
    for column, name in enumerate(layout.names):
        cells = {row[column] for row in layout.sample}
        if column in taken or max(map(len, cells), default=0) > _LONGEST_TAG:
            continue
        text = any(not is_number(cell) and not is_missing(cell) for cell in cells)
        if (
            text
            or _IDENTIFIES.search(words(name))
            or any(re.search("^\\d+[A-Z]", c) for c in cells)
        ):
            tags.append(column)
    return tags[:_MOST_TAGS]


def part_numbers(columns: Sequence[pa.Array]) -> tuple[Ints, list[str]]:
    """Each row's place among the names of the parts, and those names."""
    encoded = pc.binary_join_element_wise(*columns, " / ").dictionary_encode()
    if len(encoded.dictionary) > MOST_PARTS:
        raise InputError(
            f"there are over {MOST_PARTS:,} parts to add up. "
            f"Set {setting('sum_over')} to the column that names the turbines or meters."
        )
    return encoded.indices.to_numpy().astype(np.int64), encoded.dictionary.to_pylist()


def check_parts(numbers: Ints, names: Sequence[str]) -> None:
    """Refuse rows of data that should not be added to the others."""
    used, first_rows = np.unique(numbers, return_index=True)
    for number, row in zip(used, first_rows, strict=True):
        name = names[number]
        pieces = [words(piece) for piece in name.split(" / ")]
        if len(used) > 1 and (not name.strip(" /") or any(map(_TOTAL.fullmatch, pieces))):
            raise CellError(
                f"the rows of {quoted(name)} may be the total of the others, which would then "
                f"count twice. Name the rows to read under {setting('where')}.",
                row,
            )
