"""Keep two processes from running the same node."""

import sqlite3
from pathlib import Path

from sumcast.core.errors import InputError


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
