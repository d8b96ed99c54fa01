"""Decode text, whatever its encoding and line ends."""

import codecs

from sumcast.core.errors import InputError
from sumcast.data.errors import setting

# UTF-32's marks come first, as one of them starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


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
