"""Decide whether a table's numbers have a decimal point or a decimal comma."""

import re
from collections.abc import Sequence

import pyarrow as pa

from sumcast.data.cells.numbers import marks_shown
from sumcast.data.cells.shapes import Shapes
from sumcast.data.errors import AmbiguousError, quoted, setting
from sumcast.data.table.layout import Table

_DECLARED = re.compile(
    r"de[cz]imal(?: ?(?:separator|mark))?\W{0,3}?(comma|komma|point|punkt)", re.I
)


def decimal_mark(
    columns: Sequence[Shapes], table: Table, numeric: Sequence[int], time: str, hint: str | None
) -> tuple[str, bool]:
    """The decimal mark of `columns`, and whether anything proves it.

    Only numbers such as 1.250 leave a doubt. The table's other `numeric` columns settle it, or its
    notes, or the `hint` from the source's other files, or a separator and a sample `time` that fit
    just one convention.
    """
    proofs, doubtful = marks_shown(columns)
    # A workbook may hold numbers that were typed as text, with a comma.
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
    if mark := hint or _customary_mark(columns, table.separator, time):
        return mark, False
    row = min(r for column in columns if (r := column.cells.index(doubtful).as_py()) >= 0)
    raise AmbiguousError(
        f"in {quoted(doubtful)} the mark could be a decimal mark or a thousands separator. "
        f"Set {setting('decimal')} to '.' or ','.",
        row,
    )


def _customary_mark(columns: Sequence[Shapes], separator: str | None, time: str) -> str | None:
    """The mark that goes with a file's separator and dates, if nothing speaks against it."""
    used = {mark for column in columns for shape in column.names for mark in ".," if mark in shape}
    # Dates with dots go with a decimal comma, and AM or PM with a point.
    dotted = bool(re.match(r"\d\d?\.\d\d?\.", time))
    american = bool(re.search(r"(?i)/.*[ap]m\b", time))
    # Beside 980, 1.250 is likely 1250.
    hundreds = any("000" in column.names for column in columns)
    if used == {"."} and separator == ",":
        return "."
    if used == {"."} and separator not in (";", None) and not dotted and not hundreds:
        return "."
    if used == {","} and (american or (separator == "," and not dotted and hundreds)):
        return "."
    if used == {","} and separator == ";" and dotted and not hundreds:
        return ","
    return None
