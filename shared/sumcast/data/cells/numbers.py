"""Read numbers as any locale writes them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sumcast.core.arrays import Floats, Ints
from sumcast.data.cells.shapes import Shapes, shape_of
from sumcast.data.errors import CellError, quoted, setting

_MISSING = re.compile(
    r"[\W_]*|[-+]?(nan|inf|infinity|1?\.#\w+)|#.*|<na>|n[./ ]?[acdev]\.?|k\.? ?a\.?|s/d|\\n|x+|"
    r"null|none|nil|nat|missing|no ?(data|value)|not available|unavailable|invalid|undefined|"
    r"unknown|bad|err(or)?|offline|(i/o )?timeout|comm fail",
    re.IGNORECASE,
)
_GROUPING = " \u00a0\u202f\u2009'’"
# This and `_WRITTEN_WITH` match shapes, in which every digit is 0.
_NUMBER = re.compile(
    rf"(?P<sign>[-+−–(]?)\s?(?P<digits>[.,]?0(?:[0.,]|[{_GROUPING}](?=00))*(?:[eE][-+]?0+)?)"
    r"(?P<after>[-)]?)\s?(?P<unit>(?:[^\W\d]|[%°])(?:[^\W\d]|/)*[²0]?)?"
)
_NEGATIVE = ("-", "−", "–", "(")
_WRITTEN_WITH = {
    mark: re.compile(
        rf"(0*|0{{1,3}}([{other}{_GROUPING}]00)*([{other}{_GROUPING}]000)+)"
        rf"([{mark}]0*)?([eE][-+]?0+)?"
    )
    for mark, other in (".,", ",.")
}
# Numbers that loggers write for "no value". The second kind could also be real.
_SENTINELS = [-999, -999.9, -999.99, -999.25, -9999, -9999.9, -9999.99, -99999, -999999, -9999999]
_SENTINELS += [-99999.9, -99999.99, -32767, -32768, -(2**31)]
_SENTINELS_IF_ALONE = [-99, -99.9, -99.99, 999, 999.9, 9999, 9999.9, 9999.99, 99999, 999999]
_SENTINELS_IF_ALONE += [-7777, -8888, 32767, 65535, 2**31 - 1, 2**32 - 1]


@dataclass(frozen=True)
class Numbers:
    """A column of numbers."""

    values: Floats
    units: list[tuple[str, Ints]]
    """The units that stand in the cells themselves, each with its rows."""


@lru_cache(maxsize=4096)
def _parts(shape: str) -> re.Match[str] | None:
    """A number's sign, digits and unit. Brackets, an accountant's minus, must come as a pair."""
    found = _NUMBER.fullmatch(shape) if len(shape) < 100 else None
    return found if found and (found["sign"] == "(") == (found["after"] == ")") else None


@lru_cache(maxsize=4096)
def _marks(shape: str) -> str:
    """The decimal marks with which a shape is a number."""
    found = _parts(shape)
    return "".join(m for m in ".," if found and _WRITTEN_WITH[m].fullmatch(found["digits"]))


def is_number(cell: str) -> bool:
    """Whether a cell is a number in some locale."""
    return bool(_marks(shape_of(cell)))


def is_missing(cell: str) -> bool:
    """Whether a cell is one of the usual ways to write "no value"."""
    return len(cell) < 100 and bool(_MISSING.fullmatch(cell))


def marks_shown(columns: Iterable[Shapes]) -> tuple[dict[str, int], str | None]:
    """How many cells prove each decimal mark, and a cell such as 1.250 that proves neither."""
    proofs: dict[str, int] = {}
    doubtful = None
    for column in columns:
        for shape, rows in column:
            marks = _marks(shape)
            found = _parts(shape)
            if not found or not (used := set(found["digits"]) & set(".,")):
                continue
            if len(marks) == 2:
                # No number with a thousands separator starts with 0, or has an exponent.
                start = len(shape[: found.start("digits")].encode())
                if (
                    "e" not in found["digits"].lower()
                    and column.number(rows, start, start + 1).all()
                ):
                    doubtful = doubtful or column.text(rows[0])
                    continue
                marks = used.pop()
            if marks:
                proofs[marks] = proofs.get(marks, 0) + len(rows)
    return proofs, doubtful


def parse_numbers(column: Shapes, decimal: str, missing: Sequence[str]) -> Numbers:
    """The numbers of a column, with NaN for missing values and sentinels."""
    values = np.full(len(column), np.nan)
    units = []
    words = pa.array([word.casefold() for word in missing], pa.string())
    for shape, rows in column:
        if missing:
            declared = pc.is_in(pc.utf8_lower(column.cells.take(rows)), words)
            rows = rows[~declared.to_numpy(zero_copy_only=False)]
        found = _parts(shape)
        if found and decimal in _marks(shape):
            values[rows] = _convert(column.cells.take(rows), found, decimal)
            if found["unit"]:
                # In a shape, the 2 of W/m2 has become 0.
                units.append((found["unit"].replace("0", "2"), rows))
        elif len(rows) and not is_missing(cell := column.text(rows[0])):
            raise CellError(_not_a_number(cell, decimal), rows[0])
    declared = [float(word) for word in missing if re.fullmatch(r"-?\d+(\.\d*)?", word)]
    values[np.isin(values, _SENTINELS + declared) | (np.abs(values) >= 1e19)] = np.nan
    # 9999 kW can be real, but not if it towers over everything else.
    if (suspect := np.isin(values, _SENTINELS_IF_ALONE)).any():
        others = values[~suspect & np.isfinite(values)]
        if others.any():
            towering = (values > 3 * max(others.max(), 0)) | (values < 3 * min(others.min(), 0))
            values[suspect & towering] = np.nan
    return Numbers(values, units)


def _convert(cells: pa.Array, found: re.Match[str], decimal: str) -> Floats:
    """Convert cells of one shape, whose parts are `found`."""
    if found.span("digits") != found.span():
        cells = pc.utf8_slice_codeunits(cells, *found.span("digits"))
    for separator in set(found["digits"]) & set(".," + _GROUPING) - {decimal}:
        cells = pc.replace_substring(cells, separator, "")
    if decimal == ",":
        cells = pc.replace_substring(cells, ",", ".")
    size: Floats = cells.cast(pa.float64()).to_numpy()
    return -size if found["sign"] in _NEGATIVE or found["after"] else size


def _not_a_number(cell: str, decimal: str) -> str:
    if is_number(cell):
        return (
            f"{quoted(cell)} is not a number with {decimal!r} as the decimal mark. "
            f"Write all numbers alike, or set {setting('decimal')}."
        )
    return f"{quoted(cell)} is not a number. Correct it, or list it under {setting('missing')}."
