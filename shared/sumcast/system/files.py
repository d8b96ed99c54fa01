"""Write files so that a crash or a full disk leaves the old one whole."""

import os
import shutil
import tempfile
from pathlib import Path

from sumcast.core.errors import InputError


def write_file(path: Path, content: bytes, *, private: bool = False, sync: bool = True) -> None:
    """Replace `path` in one step. A private file is never readable by anyone but its owner."""
    descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    draft = Path(name)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(content)
            file.flush()
            if sync:
                os.fsync(descriptor)
        if not private:
            draft.chmod(0o644)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def link_or_copy(file: Path, path: Path) -> None:
    """Give a file a second name. A file system may have no links, or a limit on them."""
    path.unlink(missing_ok=True)
    try:
        path.hardlink_to(file)
    except OSError:
        shutil.copy(file, path)


def read_file(path: Path, cure: str) -> bytes:
    """Read a file that a node needs. `cure` says how to get it."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). {cure}") from None


def stamp(*paths: Path) -> tuple[tuple[int, int, int] | None, ...]:
    """A value that changes when any of the files does."""
    stamps: list[tuple[int, int, int] | None] = []
    for path in paths:
        try:
            status = path.stat()
            stamps.append((status.st_ino, status.st_mtime_ns, status.st_size))
        except OSError:
            stamps.append(None)
    return tuple(stamps)
