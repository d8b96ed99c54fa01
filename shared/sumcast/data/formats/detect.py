"""Tell a file's format and its encoding from its content, and open it."""

import codecs
from collections.abc import Callable

from sumcast.config.source import Source
from sumcast.core.errors import InputError
from sumcast.data.errors import setting
from sumcast.data.formats.delimited import OpenEnd, open_text
from sumcast.data.formats.json_text import is_json, open_json
from sumcast.data.table.layout import Table

# UTF-32's marks come first, as one of them starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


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


def decode(content: bytes, encoding: str | None) -> tuple[bytes, str]:
    """Text as UTF-8 with plain line ends, and the name of the encoding that it had."""
    if content.startswith(codecs.BOM_UTF8):
        content = content.removeprefix(codecs.BOM_UTF8)
        encoding = None
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_encoding(content)
    if encoding:
        # Legacy pages leave a few bytes undefined, and those never stand in times or numbers.
        errors = "replace" if encoding == "cp1252" else "strict"
        try:
            text = codecs.getincrementaldecoder(encoding)(errors).decode(content)
        except UnicodeError:
            raise InputError(f"it is not {encoding} text. Set {setting('encoding')}.") from None
        content = text.encode(errors="replace")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # Loggers pad with these, and files that were joined keep their byte-order marks.
    content = content.rstrip(b"\x00\x1a").replace(codecs.BOM_UTF8, b"")
    if b"\x00" in content[:1024]:
        raise InputError("this is not text, a workbook or Parquet. Export it as CSV.")
    return content, encoding or "utf-8"


def _unmarked_encoding(content: bytes) -> str | None:
    """None for UTF-8, which needs no conversion."""
    head = content[:1024]
    # In UTF-16, every other byte of digits and Latin letters is zero.
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if content.isascii():
        return None
    try:
        whole = codecs.utf_8_decode(content, "strict", False)[1] == len(content)
    except UnicodeDecodeError:
        return "cp1252"
    # A file that ends in the middle of a letter goes through the decoder, which drops the rest.
    return None if whole else "utf-8"
