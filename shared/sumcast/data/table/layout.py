"""Find the table among the titles, metadata and comments at the top of a file."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

import pyarrow as pa

from sumcast.core.arrays import Ints
from sumcast.data.cells.names import BRACKETS, SUMMARY, names_time, plain, words
from sumcast.data.cells.numbers import is_missing, is_number
from sumcast.data.cells.shapes import shape_of
from sumcast.data.cells.units import is_unit

Row = list[str]
PADDING = " \t\u00a0\u200b\"'="
"""What may surround a cell's text, with the quotes that keep it text in a spreadsheet."""

_MOST_ROWS = 1000
_SAMPLE = 30
_TALLEST_HEADER = 6


def loose_spelling(cell: str) -> str:
    """A cell without its case, its Unicode form and the marks that spreadsheets put around it."""
    return unicodedata.normalize("NFKC", cell).strip(PADDING).casefold()


@dataclass(frozen=True)
class TableLayout:
    """The top of a table."""

    notes: list[Row]
    """The rows above the header."""
    headings: list[tuple[str, ...]]
    """For each column, its text in each row of the header."""
    first: int
    """The number of rows before the data."""
    sample: list[Row]
    """The first rows of data, each with one cell for each heading."""
    labels: frozenset[int] = frozenset()
    """Columns that say whose a row is. They hold no values, even if they hold numbers."""
    periods: int = 0
    """If the file has a row for each day, into how many rows each is unfolded."""
    passed_over: str = ""
    """The time of a row above the header that looks like data."""

    @property
    def names(self) -> list[str]:
        """One name for each column."""
        return [
            " ".join(" ".join(parts).split()) or f"column {number}"
            for number, parts in enumerate(self.headings, 1)
        ]


@dataclass(frozen=True)
class Table:
    """An open file of any format, as text."""

    layout: TableLayout
    fetch: Callable[[Sequence[int]], tuple[Ints, list[pa.Array]]]
    """Reads the line number of every row, and the cells of the given columns. Call it once."""
    description: str
    """The format in words."""
    separator: str | None = None
    decimal: str | None = None
    """The decimal mark, if the format fixes it."""
    footer: str = ""
    """The end of a text file, where a legend may give units."""
    warnings: list[str] = field(default_factory=list)
    """About rows that `fetch` has left out."""


@dataclass
class _Block:
    """Rows that follow each other and have their first date in one column."""

    column: int
    rows: list[int]


def find_layout(top: Iterable[Row], is_stamp: Callable[[str], bool]) -> TableLayout | None:
    """Find the header and the first row of data. None if the rows hold no table of times.

    The data is found first, as a block of rows with dates, and the header by looking up from it.
    """
    rows, blocks = _dated_blocks(top, is_stamp)
    blocks = [block for block in blocks if _has_values(rows, block) or _is_headed(rows, block)]
    if not blocks:
        return _undated_layout(rows)
    main = _main(rows, blocks)
    if len(main.rows) == 1 and not _is_headed(rows, main):
        # A lone date may be metadata, above a table whose times are plain numbers.
        undated = _undated_layout(rows)
        if undated and undated.sample:
            return undated
    sample = [n for block in blocks if block.column == main.column for n in block.rows]
    layout = _layout(rows, main.rows[0], main.column, [n for n in sample if n >= main.rows[0]])
    earlier = [n for n in sample if n < main.rows[0] and _alike(rows[n], rows[main.rows[0]])]
    return replace(layout, passed_over=rows[earlier[0]][main.column] if earlier else "")


def _dated_blocks(
    top: Iterable[Row], is_stamp: Callable[[str], bool]
) -> tuple[list[Row], list[_Block]]:
    """The trimmed rows, until one block is long enough to be the data, and their blocks."""
    rows: list[Row] = []
    blocks: list[_Block] = []
    current = None
    for number, raw in enumerate(islice(top, _MOST_ROWS)):
        row = [plain(cell).strip(PADDING) for cell in raw]
        rows.append(row)
        if not any(row):
            continue
        dated = (place for place, cell in enumerate(row) if is_stamp(cell))
        column = None if len(row) < 2 or _is_comment(row) else next(dated, None)
        if column is None:
            current = None
        elif current and current.column == column:
            current.rows.append(number)
            if len(current.rows) >= _SAMPLE:
                break
        else:
            current = _Block(column, [number])
            blocks.append(current)
    return rows, blocks


def _main(rows: list[Row], blocks: list[_Block]) -> _Block:
    """The first block of the largest table. Earlier dates are metadata."""
    main = max(reversed(blocks), key=lambda block: len(block.rows))
    # A bad row or a repeated header cuts a table into blocks, so go back to its first.
    for block in reversed(blocks[: blocks.index(main)]):
        if block.column == main.column and (
            not _is_headed(rows, main)
            or len(block.rows) > 2
            or _above(rows, block.rows[0])[:1] == _above(rows, main.rows[0])[:1]
            or _same_time_heading(rows, block, main)
        ):
            main = block
    return main


def _same_time_heading(rows: list[Row], block: _Block, main: _Block) -> bool:
    """Whether a short block is a table like the main one, as when an export changed its unit."""

    def names(block: _Block) -> set[str]:
        headers = (r for r in _above(rows, block.rows[0])[:2] if _is_header(r, block.column))
        return {words(row[block.column]) for row in headers}

    shapes = {shape_of(rows[each.rows[0]][each.column]) for each in (block, main)}
    return bool(names(block) & names(main)) and len(shapes) == 1


def _alike(row: Row, data: Row) -> bool:
    """Whether a row starts with a time that is written as that of a row of data."""
    return next(map(shape_of, filter(None, row))) == next(map(shape_of, filter(None, data)))


def _has_values(rows: list[Row], block: _Block) -> bool:
    cells = [c for n in block.rows for place, c in enumerate(rows[n]) if place != block.column]
    return any(map(is_number, cells)) or (len(block.rows) > 2 and all(map(is_missing, cells)))


def _is_headed(rows: list[Row], block: _Block) -> bool:
    return any(_is_header(row, block.column) for row in _above(rows, block.rows[0])[:2])


def _is_header(row: Row, column: int) -> bool:
    name = _cell(row, column)
    filled = sum(map(bool, row))
    # "Date:" and "Period 2024" are metadata.
    return filled > 1 and names_time(name) and not re.search(r"\d{4}|:$", name)


def _above(rows: list[Row], number: int) -> list[Row]:
    """The nearest rows above that are not empty."""
    return list(islice(filter(any, reversed(rows[:number])), _TALLEST_HEADER))


def _undated_layout(rows: list[Row]) -> TableLayout | None:
    """A table with times that are plain numbers or cannot be read, or with no rows yet."""
    found = None
    for number, row in enumerate(rows):
        column = next((place for place in range(len(row)) if _is_header(row, place)), None)
        if column is None or any(map(is_number, row)):
            continue
        below = [
            n for n in range(number + 1, len(rows)) if re.search(r"\d", _cell(rows[n], column))
        ]
        found = (below[0] if below else len(rows), column, below[:_SAMPLE])
    return _layout(rows, *found) if found else None


def _layout(rows: list[Row], first: int, column: int, sample: list[int]) -> TableLayout:
    """The layout of data that starts at row `first`, with its times in `column`."""
    header = _header(rows, first, column)
    if header:
        # Rows between the header and the first date are data that something is wrong with.
        first = header[-1] + 1
    # The header itself may be written as a comment.
    lines = [[rows[n][0].lstrip("#").strip(PADDING), *rows[n][1:]] for n in header]
    widths = [len(row) for row in lines] or [len(rows[n]) for n in sample]
    width = max(*widths, column + 1)
    if len(lines) > 1:
        lines[0] = _spread(lines[0], lines[1], column)
    headings = [tuple(filter(None, (_cell(row, c) for row in lines))) for c in range(width)]
    body = [[_cell(rows[n], c) for c in range(width)] for n in sample]
    return TableLayout(rows[: header[0] if header else first], headings, first, body)


def _header(rows: list[Row], first: int, column: int) -> list[int]:
    """The numbers of the header's rows: names, with any rows of plants above or units below."""
    above = [n for n in range(first) if any(rows[n][1:]) and not _is_data(rows[n])]
    # Comments and totals may stand between the header and the data.
    nearest = above[-_TALLEST_HEADER:]
    while any(_is_header(rows[n], column) for n in nearest[:-1]) and _is_comment_or_total(
        rows[nearest[-1]], column
    ):
        nearest.pop()
    header = nearest[-1:]
    while header and header[0] - 1 in nearest:
        if not _continues(rows[header[0] - 1], rows[header[0]], column):
            break
        header.insert(0, header[0] - 1)
    return header


def _continues(upper: Row, lower: Row, column: int) -> bool:
    """Whether a row is part of the header below it, rather than metadata."""
    if not _cell(upper, column).strip("# "):
        return True
    if _is_comment(upper) and not _is_header(upper, column):
        return False
    if not words(_cell(lower, column)) and _is_header(upper, column):
        return True
    others = [cell for place, cell in enumerate(lower) if place != column]
    units = any(is_unit(c) or BRACKETS.fullmatch(c) for c in others) or all(map(is_missing, others))
    named = _is_header(upper, column) or not _is_header(lower, column)
    return units and named and not is_number(upper[-1])


def _is_comment_or_total(row: Row, column: int) -> bool:
    if _is_header(row, column):
        return False
    return _is_comment(row) or bool(SUMMARY.search(_cell(row, column)))


def _is_data(row: Row) -> bool:
    return row[0][:1].isdigit() and (is_number(row[-1]) or is_missing(row[-1]))


def _spread(upper: Row, lower: Row, column: int) -> Row:
    """Repeat a merged cell over the columns that it spans, known by their repeating names."""
    named = list(filter(None, lower))
    if len(set(named)) == len(named):
        return upper
    spread = upper + [""] * (len(lower) - len(upper))
    for place in range(column + 2, len(lower)):
        spread[place] = spread[place] or (spread[place - 1] if lower[place] else "")
    return spread


def _is_comment(row: Row) -> bool:
    return row[0].startswith(("#", "//"))


def _cell(row: Row, column: int) -> str:
    return row[column] if column < len(row) else ""
