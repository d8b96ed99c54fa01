"""A node's folder: the lock that one running process holds, and reading it from any other."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from sumcast.core.errors import InputError
from sumcast.state.store import STATE, Store


def lock_folder(folder: Path) -> sqlite3.Connection:
    """Hold the folder until the result is closed or the process dies.

    An SQLite transaction is a file lock that works on every platform.
    """
    try:
        lock = sqlite3.connect(folder / "node.lock", timeout=2, isolation_level=None)
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
        # In this mode the lock outlasts the transaction, whose 90 kB of cache can then be freed.
        lock.execute("PRAGMA locking_mode = EXCLUSIVE")
        lock.execute("ROLLBACK")
        lock.execute("PRAGMA shrink_memory")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise InputError(f"{folder}: this node is already running. Stop it first.") from None
        raise InputError(f"{folder}: cannot be written ({error}). Check its permissions.") from None
    return lock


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
