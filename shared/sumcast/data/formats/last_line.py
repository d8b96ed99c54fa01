"""Judge a last line that has no line end, in a file that another program is writing.

Time proves nothing: a writer that crashed or buffers its output leaves half a line for hours.
"""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

from sumcast.data.cells.shapes import shape_of

_COMPARED = 200
_FEWEST = 2


@dataclass(frozen=True)
class OpenEnd:
    """What is known of a file that may be cut short."""

    still: bool
    """It has not changed for a while."""
    by_habit: bool = False
    """Its writer has moved on to a newer file, and ends none of its files with a line end."""


def is_whole(line: bytes, above: bytes, separator: str, last_read: int, end: OpenEnd) -> bool:
    """Whether the columns up to `last_read` are whole in a `line` under the rows `above`."""
    try:
        (cells,) = csv.reader([line.decode(errors="replace")], delimiter=separator, strict=True)
        lines = above.decode(errors="replace").splitlines()[-_COMPARED:]
        rows = list(csv.reader(lines, delimiter=separator))
    except (csv.Error, ValueError):
        return False
    last = len(cells) - 1
    # A cut can harm only the cell in which it falls, and those that it takes away.
    if last != last_read:
        return last > last_read
    if line.endswith(b'"'):
        return True
    others = [row[last].strip() for row in rows if len(row) > last]
    return _ends_like(cells[last].strip(), others, by_habit=end.by_habit)


def _ends_like(cell: str, others: Sequence[str], *, by_habit: bool) -> bool:
    """Whether a cell ends as the longest of its column do: 14.794 under 12.250, but not 14.7."""
    tails = [_tail(other) for other in others if re.search(r"\w", other)]
    tail = _tail(cell)
    longer = [other.startswith(tail) and other != tail for other in tails]
    if by_habit:
        return len(tails) < _FEWEST or not all(longer)
    # Whole numbers have no end to compare, but none goes on after a first 0.
    has_end = bool(tail) or cell == "0"
    return has_end and len(tails) >= _FEWEST and tail in tails and not any(longer)


def _tail(cell: str) -> str:
    """The shape of what follows a number's first digits."""
    return shape_of(cell).lstrip("+-−").lstrip("0")
