"""Tell a file's format from its content, and open it."""

from collections.abc import Callable

from sumcast.config.source import Source
from sumcast.core.errors import InputError
from sumcast.data.errors import setting
from sumcast.data.formats.delimited import open_text
from sumcast.data.formats.encoding import decode
from sumcast.data.formats.json_text import is_json, open_json
from sumcast.data.formats.last_line import OpenEnd
from sumcast.data.table.layout import Table


def open_table(
    content: bytes,
    source: Source,
    is_stamp: Callable[[str], bool],
    *,
    open_end: OpenEnd | None = None,
) -> Table | None:
    """Open content of any format, known by its first bytes. None if there is nothing in it.

    With an `open_end`, a last line of text that has no line end may be half written.
    """
    # The libraries for Parquet and workbooks load only for those who have such files.
    if content.startswith(b"PAR1"):
        from sumcast.data.formats.parquet import open_parquet

        return open_parquet(content, source.decimal or ".")
    # A zip that is still packed is an xlsx. The other mark is that of the older xls.
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from sumcast.data.formats.workbook import open_workbook

        table = open_workbook(content, source, is_stamp)
    else:
        text, encoding = decode(content, source.encoding)
        if is_json(text):
            table = open_json(text, source, is_stamp, growing=open_end is not None)
        elif not text or text.isspace() or (open_end and b"\n" not in text.lstrip()):
            return None
        else:
            table = open_text(text, encoding, is_stamp, open_end)
    if table is None:
        raise InputError(
            "no table with a column of dates and a column of values was found. "
            f"If its dates are unusual, set {setting('date_format')}."
        )
    return table
