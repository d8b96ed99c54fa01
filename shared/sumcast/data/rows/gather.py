"""Read every file of a source, within the limits on its size."""

from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

from sumcast.core.errors import InputError
from sumcast.data.errors import (
    MOST_BYTES,
    AmbiguousError,
    NoRowsError,
    about,
    check_size,
    too_large,
)
from sumcast.data.formats.delimited import OpenEnd
from sumcast.data.formats.detect import open_table
from sumcast.data.rows.parse import Conventions, ParsedFile, parse_table
from sumcast.data.rows.select import ReadRequest
from sumcast.data.sources.files import just_written, unpack
from sumcast.data.times.date_format import DateFormat

T = TypeVar("T")

_PACKED = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"PK\x03\x04")


def parse_files(
    paths: Sequence[Path], request: ReadRequest, *, growing: bool = False
) -> list[ParsedFile]:
    """The files that have rows, in the order of `paths`, or else the first that has a header.

    With `growing`, a file may be empty or end in half a line.
    """
    source = request.source
    with about(source.path):
        dates = DateFormat(source.date_format)
        if sum(path.stat().st_size for path in paths) > MOST_BYTES:
            raise too_large()
        open_ends = _open_ends(paths) if growing else {}
    unmatched: list[NoRowsError] = []
    parsed: dict[Path, ParsedFile] = {}
    sizes: dict[Path, int] = {}
    total_bytes = 0
    total_rows = 0

    def parse_file(path: Path, hints: Conventions) -> None:
        try:
            parse_rows(path, hints)
        except NoRowsError as error:
            unmatched.append(error)

    def parse_rows(path: Path, hints: Conventions) -> None:
        nonlocal total_bytes, total_rows
        # A file that is read again counts once.
        total_bytes -= sizes.get(path, 0)
        with about(path):
            content = unpack(path, MOST_BYTES - total_bytes)
            sizes[path] = len(content)
            total_bytes += len(content)
            open_end = open_ends.get(path)
            if open_end and just_written(path):
                open_end = OpenEnd(still=False)
            table = open_table(content, source, dates.is_stamp, open_end=open_end)
            # Now only the table holds the bytes, and can let go of them.
            del content
            if table:
                parsed[path] = parse_table(path, table, request, dates, hints)
                total_rows += len(parsed[path].times)
                check_size(rows=total_rows)
            elif len(paths) == 1 and not growing:
                raise InputError("the file is empty. Export it again.")

    # The file of 3 April cannot say whether the day comes first, but that of the 13th can.
    doubtful = []
    for path in paths:
        try:
            parse_file(path, Conventions())
        except AmbiguousError:
            if len(paths) == 1:
                raise
            doubtful.append(path)
    hints = Conventions(
        order=_agreed({file.conventions.order for file in parsed.values()}),
        decimal=_agreed({file.conventions.decimal for file in parsed.values()}),
        period=_agreed({file.conventions.period for file in parsed.values()}),
    )
    for path in doubtful:
        parse_file(path, hints)
    files = [parsed[path] for path in paths if path in parsed]
    with_rows = [file for file in files if len(file.times)]
    if unmatched and not with_rows:
        raise unmatched[0]
    return with_rows or files[:1]


def _open_ends(paths: Sequence[Path]) -> dict[Path, OpenEnd]:
    """What is known of each file that could be cut unnoticed. An archive has a checksum."""
    lacks_end = {}
    for path in paths:
        with path.open("rb") as file:
            if not file.read(6).startswith(_PACKED):
                file.seek(max(path.stat().st_size - 4, 0))
                lacks_end[path] = not file.read().rstrip(b"\x00").endswith((b"\n", b"\r"))
    still = [lacks for path, lacks in lacks_end.items() if not just_written(path)]
    habit = len(still) > 1 and sum(still) >= 0.9 * len(still)
    newest = max(lacks_end, key=lambda path: (path.stat().st_mtime, path), default=None)
    return {path: OpenEnd(still=True, by_habit=habit and path != newest) for path in lacks_end}


def _agreed(shown: set[T | None]) -> T | None:
    """The convention of all files that show one, if they agree."""
    shown = shown - {None}
    return shown.pop() if len(shown) == 1 else None
