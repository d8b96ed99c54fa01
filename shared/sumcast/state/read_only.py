"""Look into a node's folder from another process, whether or not the node runs or ever has."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from sumcast.core.errors import InputError
from sumcast.state.store import STATE, Store


def is_running(folder: Path) -> bool:
    """Whether a process holds the folder's lock."""
    uri = f"{(folder / 'node.lock').absolute().as_uri()}?mode=ro"
    try:
        with closing(sqlite3.connect(uri, uri=True, timeout=0)) as lock:
            lock.execute("SELECT 1 FROM sqlite_master")
    except sqlite3.OperationalError as error:
        return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
    return False


@contextmanager
def looking_at(folder: Path) -> Iterator[Store | None]:
    """The node's store, read-only, or None before its first start."""
    path = folder / STATE
    try:
        if path.exists() and _has_tables(path):
            with closing(Store(folder, read_only=True)) as store:
                yield store
        else:
            yield None
    except sqlite3.DatabaseError as error:
        raise InputError(
            f"{path}: cannot be read ({error}). Run this as the node's user, or restore a backup."
        ) from None


def _has_tables(path: Path) -> bool:
    """A node that is starting for the first time makes the file before its tables."""
    with closing(sqlite3.connect(path, timeout=30)) as sql:
        return bool(sql.execute("SELECT 1 FROM sqlite_master").fetchone())
