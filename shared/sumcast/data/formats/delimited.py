"""Split CSV and its relatives into cells, keeping each row's line number.

Another program may be writing the file, so a last line without a line end may be half written.
Waiting proves nothing: a writer that crashed or buffers its output leaves half a line for hours.
Such a line is read only if `is_whole` finds that it ends as the lines above it do.
"""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from sumcast.core.arrays import Ints
from sumcast.core.errors import InputError
from sumcast.data.cells.shapes import shape_of
from sumcast.data.errors import check_size
from sumcast.data.table.layout import Row, Table, TableLayout, find_layout

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_HEAD = 2**21
"""Bytes at the top of a text in which the table is looked for."""
_BLOCK = 2**22
"""Bytes that are split into cells at once."""
_TAIL = 2**16
"""Bytes above a last line that it may be compared with."""
_DECLARED = re.compile(r'"?sep=(.)', re.IGNORECASE)
# Spaces part columns, but not a date from its time or a name from its unit.
_SPACES = re.compile(
    rb"(?im)(?<=\S)(?:(?<!date) +|(?<=date) +(?!time))(?=\S)(?![(\[]|\d\d?:\d\d|[ap]m\b)"
)
_WIDE_SPACES = re.compile(rb"(?<=\S)  +(?=\S)")

_COMPARED = 200
"""The most lines that it is compared with."""
_FEWEST = 2
"""The fewest cells that can show how the cells of a column end."""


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


@dataclass(frozen=True)
class _Split:
    """The top of a text, split at one separator."""

    separator: str
    layout: TableLayout
    lines_above: int
    """The lines before the data. A quoted cell may span several, so these are not rows."""


def open_text(
    text: bytes, encoding: str, is_stamp: Callable[[str], bool], open_end: OpenEnd | None = None
) -> Table | None:
    """Find the separator under which `text` is a table of times.

    The text is UTF-8 by now. `encoding` is what the file had, for the description. With an
    `open_end`, a last line without a line end is read only if it can be shown to be whole.
    """
    check_size(rows=text.count(b"\n"))
    if re.match(rb"\s*(<[!?a-zA-Z]+[ >]\s*[<a-z])", text):
        raise InputError("this is HTML or XML, not a table. Export it as CSV, JSON or xlsx.")
    last_line = text[text.rfind(b"\n") + 1 :] if open_end else b""
    text = text.removesuffix(last_line)
    head = _head(text)
    declared = _DECLARED.match(head)
    separators = [declared[1]] if declared else []
    separators += [mark for mark in _SEPARATORS if mark in head and mark not in separators]
    splits = [split for mark in separators if (split := _try(head, mark, is_stamp))]
    described = None
    # Spaces also stand within cells, so they are the last resort.
    if not any(split.layout.sample for split in splits):
        for spaces in (_WIDE_SPACES, _SPACES):
            split = _try(_head(spaces.sub(b"\t", text[:_HEAD])), "\t", is_stamp)
            if split and split.layout.sample and any(map(is_stamp, split.layout.sample[0])):
                text = spaces.sub(b"\t", text)
                last_line = spaces.sub(b"\t", last_line)
                splits = [split]
                described = "spaces"
                break
    if not splits:
        return None

    def merit(split: _Split) -> tuple[int, int]:
        sample = split.layout.sample
        return sum(any(map(is_stamp, row)) for row in sample), len(sample)

    # Of equals the first wins, which is why the comma, also a decimal mark, is tried last.
    best = max(splits, key=merit)
    start = 0
    for _ in range(best.lines_above):
        start = text.find(b"\n", start) + 1 or len(text)
    described = described or _SEPARATORS.get(best.separator, repr(best.separator))
    file = io.BytesIO(text)
    above = text[max(start, len(text) - _TAIL) :] if last_line else b""
    warnings: list[str] = []

    def fetch(columns: Sequence[int]) -> tuple[Ints, list[pa.Array]]:
        if open_end and open_end.still and last_line.strip():
            if is_whole(last_line, above, best.separator, max(columns), open_end):
                file.seek(0, io.SEEK_END)
                file.write(last_line)
            elif re.search(rb"\d", last_line):
                warnings.append(
                    "the last line has no line end, so it may be half written and is left out. "
                    "If it is whole, end it with a new line."
                )
        return _fetch(file, start, best, columns)

    return Table(
        layout=best.layout,
        fetch=fetch,
        warnings=warnings,
        description=f"text in {encoding}, separated by {described}",
        separator=best.separator,
        footer=text[-2000:].decode(errors="ignore"),
    )


def _head(text: bytes) -> str:
    """The first whole lines."""
    stop = len(text) if len(text) < _HEAD else text.rfind(b"\n", 0, _HEAD) + 1
    return text[:stop].decode()


def _try(head: str, separator: str, is_stamp: Callable[[str], bool]) -> _Split | None:
    """The table that a separator gives, if any."""
    reader = csv.reader(io.StringIO(head), delimiter=separator, skipinitialspace=separator != " ")
    lines_above = [0]

    def rows() -> Iterator[Row]:
        try:
            for row in reader:
                lines_above.append(reader.line_num)
                yield row
        except csv.Error:
            return

    layout = find_layout(rows(), is_stamp)
    return _Split(separator, layout, lines_above[layout.first]) if layout else None


def _fetch(
    file: io.BytesIO, start: int, split: _Split, columns: Sequence[int]
) -> tuple[Ints, list[pa.Array]]:
    """The line of each row from the byte `start` on, and the cells of `columns`."""
    # Closing lets go of the text, which may be a third of all memory.
    with file:
        text = file.getvalue()
    check_size(cells=text.count(b"\n") * len(columns))
    separator = split.separator
    width = len(split.layout.headings)
    line = split.lines_above + 1
    lines = [np.empty(0, dtype=np.int64)]
    parts = [[pa.array([], pa.string())] for _ in columns]
    for block in _blocks(text, start):
        count = block.count(b"\n") + (not block.endswith(b"\n"))
        cells = _split_regular(block, separator, width, columns)
        # Arrow gives no line numbers, so its result serves only if each line is one row.
        if cells and len(cells[0]) == count:
            lines.append(np.arange(line, line + count))
        else:
            numbers, cells = _split_ragged(block, line, separator, width, columns)
            lines.append(numbers)
        for part, piece in zip(parts, cells, strict=True):
            part.append(piece)
        line += count
    return np.concatenate(lines), [pa.concat_arrays(part) for part in parts]


def _blocks(text: bytes, start: int) -> Iterator[bytes]:
    """Whole rows, a few megabytes at a time, so that a ragged one slows only its own block."""
    while start < len(text):
        stop = text.find(b"\n", start + _BLOCK) + 1 or len(text)
        # After an odd number of quotes, the block would end inside a cell.
        if text.count(b'"', start, stop) % 2 and (close := text.find(b'"', stop, stop + 4096)) > 0:
            stop = text.find(b"\n", close) + 1 or len(text)
        yield text[start:stop]
        start = stop


def _split_regular(
    block: bytes, separator: str, width: int, columns: Sequence[int]
) -> list[pa.Array] | None:
    """Split with Arrow, which needs rows of one width."""
    names = [str(column) for column in columns]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(block),
            arrow_csv.ReadOptions(
                column_names=[str(column) for column in range(width)],
                use_threads=False,
                block_size=len(block) + 1,
            ),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                include_columns=names, column_types=dict.fromkeys(names, pa.string())
            ),
        )
    except ValueError:
        return None
    return [column.combine_chunks() for column in table.columns]


def _split_ragged(
    block: bytes, first_line: int, separator: str, width: int, columns: Sequence[int]
) -> tuple[Ints, list[pa.Array]]:
    """Split in Python, which is slow but takes short rows and cells of several lines."""
    text = io.StringIO(block.decode())
    reader = csv.reader(text, delimiter=separator, skipinitialspace=separator != " ")
    lines = []
    rows = []
    line = first_line
    open_quote = "a quotation mark is never closed. Close or remove it."
    try:
        for row in reader:
            # A cell with a date at the start of a line has swallowed the rows below it.
            spans_lines = first_line + reader.line_num > line + 1
            if spans_lines and any(re.search(r"\n\d+[-/.:]?\d+[-/.:]?\d\d", c) for c in row):
                raise InputError(f"line {line}: {open_quote}")
            if len(row) < width:
                row += [""] * (width - len(row))
            elif "".join(row[width:]).strip() and row[columns[0]].strip()[:1].isdigit():
                raise InputError(
                    f"line {line}: there are {len(row)} cells but {width} columns. If numbers hold "
                    "the separator as their decimal mark, quote them or export with semicolons."
                )
            lines.append(line)
            rows.append(row)
            line = first_line + reader.line_num
    except csv.Error:
        raise InputError(f"line {line}: a cell is far too long, or {open_quote}") from None
    cells = [pa.array([row[column] for row in rows], pa.string()) for column in columns]
    return np.array(lines, dtype=np.int64), cells
