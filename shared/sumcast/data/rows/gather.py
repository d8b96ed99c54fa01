"""Read every file of a source, within the limits on its size."""

from collections.abc import Sequence
from pathlib import Path

from sumcast.data.errors import MOST_BYTES, MOST_ROWS, AmbiguousError, about, too_large
from sumcast.data.formats.detect import open_table
from sumcast.data.rows.parse import Conventions, ParsedFile, parse_table
from sumcast.data.rows.select import Request
from sumcast.data.sources.files import just_written, unpack
from sumcast.data.times.date_format import DateFormat
from sumcast.errors import InputError


def parse_files(
    paths: Sequence[Path], request: Request, *, growing: bool = False
) -> list[ParsedFile]:
    """The files that have rows, in the order of `paths`, or else the first that has a header.

    With `growing`, a file may be empty or end in half a line.
    """
    source = request.source
    with about(source.path):
        dates = DateFormat(source.date_format)
        if sum(path.stat().st_size for path in paths) > MOST_BYTES:
            raise too_large()
    parsed: dict[Path, ParsedFile] = {}
    sizes: dict[Path, int] = {}
    total_bytes = 0
    total_rows = 0

    def parse_file(path: Path, hints: Conventions) -> None:
        nonlocal total_bytes, total_rows
        # A file that is read again counts once.
        total_bytes -= sizes.get(path, 0)
        with about(path):
            content = unpack(path, MOST_BYTES - total_bytes)
            sizes[path] = len(content)
            total_bytes += len(content)
            unfinished = growing and just_written(path)
            table = open_table(content, source, dates.is_stamp, unfinished=unfinished)
            # Now only the table holds the bytes, and can let go of them.
            del content
            if table:
                parsed[path] = parse_table(path, table, request, dates, hints)
                total_rows += len(parsed[path].times)
                if total_rows > MOST_ROWS:
                    raise too_large(f"{MOST_ROWS:,} rows")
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
    )
    for path in doubtful:
        parse_file(path, hints)
    files = [parsed[path] for path in paths if path in parsed]
    return [file for file in files if len(file.times)] or files[:1]


def _agreed(shown: set[str | None]) -> str | None:
    """The convention of all files that show one, if they agree."""
    shown = shown - {None}
    return shown.pop() if len(shown) == 1 else None
