"""Find a source's files and unpack them."""

import bz2
import glob
import gzip
import io
import lzma
import time
import zipfile
import zlib
from collections.abc import Hashable
from pathlib import Path
from typing import IO

from sumcast.config.source import Source
from sumcast.core.errors import InputError
from sumcast.data.errors import listed, too_large

_SETTLED = 60
"""Seconds without a write after which a last line with no line end counts as whole."""
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def files_of(source: Source) -> list[Path]:
    """The files of a source, sorted. A part of the path that exists is never read as a pattern."""
    path = source.path
    if path.is_file():
        return [path]
    if path.is_dir():
        raise InputError(f'{path}: this is a folder. Name its files, like "{path.name}/*.csv".')
    root = next((folder for folder in path.parents if folder.is_dir()), Path())
    pattern = str(path.relative_to(root))
    # Brackets further down may belong to a name too.
    for attempt in (pattern, pattern.replace("[", "[[]")):
        found = [root / name for name in glob.glob(attempt, root_dir=root, recursive=True)]  # noqa: PTH207
        # Excel keeps a lock file beside a workbook that is open.
        if files := sorted(f for f in found if f.is_file() and not f.name.startswith("~$")):
            return files
    cause = "no file matches this pattern" if set("*?") & set(pattern) else "there is no such file"
    raise InputError(f"{path}: {cause}. Check the path.")


def is_absent(source: Source) -> bool:
    """Whether nothing is at the source's path yet."""
    try:
        return not files_of(source)
    except (InputError, OSError):
        return not source.path.exists()


def fingerprint(source: Source) -> Hashable:
    """A cheap value that changes whenever reading the source again could give something new."""
    marks = []
    for path in files_of(source):
        try:
            stat = path.stat()
            # Time alone makes a last line whole, with no write.
            in_mid_line = _is_recent(stat.st_mtime) and not _ends_a_line(path, stat.st_size)
            marks.append((path, stat.st_ino, stat.st_size, stat.st_mtime_ns, in_mid_line))
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    return tuple(marks)


def just_written(path: Path) -> bool:
    """Whether the file changed so lately that its last line may be incomplete."""
    return _is_recent(path.stat().st_mtime)


def _is_recent(written: float) -> bool:
    return abs(time.time() - written) < _SETTLED


def _ends_a_line(path: Path, size: int) -> bool:
    with path.open("rb", buffering=0) as file:
        file.seek(max(size - 1, 0))
        return file.read(1) == b"\n"


def unpack(path: Path, room: int) -> bytes:
    """The content of a file, decompressed, if it is within `room` bytes."""
    if path.stat().st_size > room:
        raise too_large()
    content = path.read_bytes()
    packed = io.BytesIO(content)
    try:
        if content.startswith(b"\x1f\x8b"):
            return _read_within(gzip.GzipFile(fileobj=packed), room)
        if content.startswith(b"BZh") and content[4:10] == b"1AY&SY":
            return _read_within(bz2.BZ2File(packed), room)
        if content.startswith(b"\xfd7zXZ"):
            return _read_within(lzma.LZMAFile(packed), room)
        if content.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(packed)
            names = [name for name in archive.namelist() if not name.endswith("/")]
            names = [name for name in names if not name.startswith("__MACOSX")]
            # A workbook is a zip too, and is opened as it is.
            if {"[Content_Types].xml", "mimetype"} & set(names):
                return content
            if len(names) != 1:
                raise InputError(f"the archive holds {listed(names)}. Unpack it and use a glob.")
            if archive.getinfo(names[0]).file_size > room:
                raise too_large()
            return _read_within(archive.open(names[0]), room)
    except _DAMAGE as error:
        raise InputError(f"it cannot be unpacked ({error}). Copy or export it again.") from None
    return content


def head_of(path: Path) -> bytes:
    """The first bytes of a file's content. It is empty if they cannot be had."""
    with path.open("rb") as file:
        head = file.read(16)
    try:
        if head.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(path) as archive, archive.open(archive.infolist()[0]) as member:
                return member.read(16)
        for mark, module in ((b"\x1f\x8b", gzip), (b"BZh", bz2), (b"\xfd7zXZ", lzma)):
            if head.startswith(mark):
                with module.open(path) as stream:
                    return bytes(stream.read(16))
    except (*_DAMAGE, IndexError, ValueError):
        return b""
    return head


def _read_within(stream: IO[bytes] | io.BufferedIOBase, room: int) -> bytes:
    """Read in blocks, since a small archive can unpack to more than memory holds."""
    content = io.BytesIO()
    while block := stream.read(2**22):
        if content.tell() + len(block) > room:
            raise too_large()
        content.write(block)
    return content.getvalue()
