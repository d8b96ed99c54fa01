"""Open a spreadsheet."""

import io
import re
import zipfile
import zlib
from collections.abc import Callable, Sequence
from datetime import date, datetime, time, timedelta

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook

from sumcast.config.source import Source
from sumcast.core.arrays import Ints
from sumcast.core.errors import InputError
from sumcast.data.cells.names import squeezed
from sumcast.data.errors import listed, quoted, setting, too_large
from sumcast.data.table.layout import Table, TableLayout, find_layout

# A sheet is held whole, as Python objects, so its limits are lower than those of text.
_MOST_BYTES = 256 * 2**20
_MOST_CELLS = 20_000_000

Cells = Sequence[Sequence[object]]


def open_workbook(content: bytes, source: Source, is_stamp: Callable[[str], bool]) -> Table | None:
    """Open the sheet that the source names, or else the only one with a table of times."""
    decimal = source.decimal or "."
    found: dict[str, tuple[Cells, TableLayout]] = {}
    try:
        if content.startswith(b"PK"):
            _check_size(zipfile.ZipFile(io.BytesIO(content)))
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for name in _candidates(book.sheet_names, source.sheet):
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            texts = ([_text(cell, decimal) for cell in row] for row in rows)
            if layout := find_layout(texts, is_stamp):
                found[name] = (rows, layout)
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(f"the workbook cannot be opened ({error}). Save it again.") from None
    # A cover sheet may have a date or two.
    for least in (3, 1, 0):
        if names := [name for name, (_, layout) in found.items() if len(layout.sample) >= least]:
            break
    if not names:
        return None
    if len(names) > 1:
        raise InputError(f"the sheets {listed(names)} all hold times. Set {setting('sheet')}.")
    cells, top = found[names[0]]
    body = cells[top.first :]

    def fetch(columns: Sequence[int]) -> tuple[Ints, list[pa.Array]]:
        texts = [pa.array([_text(row[c], decimal) for row in body], pa.string()) for c in columns]
        return np.arange(len(body)) + top.first + 1, texts

    # Fractions that are stored as numbers got their mark from `_text`, so it is certain.
    typed = any(isinstance(cell, float) and cell % 1 for row in body for cell in row)
    description = f"workbook, sheet {quoted(names[0])}"
    return Table(top, fetch, description, decimal=decimal if typed else None)


def _candidates(names: list[str], wanted: str | None) -> list[str]:
    if wanted is None:
        return names
    if wanted in names:
        return [wanted]
    if alike := [name for name in names if squeezed(name) == squeezed(wanted)]:
        return alike
    raise InputError(
        f"there is no sheet {quoted(wanted)}. Set {setting('sheet')} to one of {listed(names)}."
    )


def _check_size(archive: zipfile.ZipFile) -> None:
    if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
        raise too_large(f"{_MOST_BYTES >> 20} MB of workbook, unpacked")
    # One stray cell in a far corner makes the whole rectangle up to it take memory.
    for name in archive.namelist():
        if "worksheets/" in name and name.endswith(".xml"):
            sheet = archive.read(name)
            letters = set(re.findall(rb'<c r="([A-Z]{1,3})\d+"[^>/]*>', sheet))
            width = max(map(_column_number, letters), default=0)
            # Cells are stored row by row, so the last one with content is in the last row.
            last = sheet.rfind(b'<c r="', 0, max(sheet.rfind(b"</c>"), 0))
            row = re.match(rb'<c r="[A-Z]+(\d{1,9})', sheet[last : last + 30])
            if row and width * int(row[1]) > _MOST_CELLS:
                raise too_large(f"{_MOST_CELLS:,} cells in a sheet, the empty ones included")


def _column_number(letters: bytes) -> int:
    """1 for A, and 27 for AA."""
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1]))


def _text(cell: object, decimal: str) -> str:
    """A cell as text, so that all formats share one set of rules."""
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal)
    if isinstance(cell, datetime | date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(cell)
