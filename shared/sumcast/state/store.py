"""A node's SQLite file: records about spans of time, kept on named shelves."""

import json
import sqlite3
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from sumcast.core.arrays import Floats
from sumcast.core.errors import InputError
from sumcast.wire.arrays import pack_all, unpack_stored

STATE = "state.db"
EVER = 2**62

# Entry n takes a file from format n to n + 1. Append to this list; never edit an entry.
MIGRATIONS = (
    """
    CREATE TABLE settings (name TEXT PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID;
    CREATE TABLE records (
        shelf TEXT NOT NULL, first INTEGER NOT NULL, last INTEGER NOT NULL,
        written REAL NOT NULL, note TEXT NOT NULL, content BLOB NOT NULL, UNIQUE (shelf, last)
    );
    CREATE INDEX records_by_age ON records (written);
    CREATE TABLE forgotten (shelf TEXT PRIMARY KEY, last INTEGER NOT NULL) WITHOUT ROWID;
    CREATE TABLE ledger (
        number INTEGER PRIMARY KEY AUTOINCREMENT, sent TEXT NOT NULL, kind TEXT NOT NULL,
        recipient TEXT NOT NULL, size INTEGER NOT NULL, digest TEXT NOT NULL, chain TEXT NOT NULL
    );
    """,
)
FORMAT = len(MIGRATIONS)


@dataclass(frozen=True)
class Record:
    """A JSON note and some bytes about the times from `first` to `last`, both included."""

    first: int
    last: int
    note: dict[str, Any]
    content: bytes = b""

    @classmethod
    def of(
        cls, first: int, last: int, note: dict[str, Any], arrays: Mapping[str, ArrayLike]
    ) -> "Record":
        """A record whose bytes are named arrays."""
        return cls(first, last, note, pack_all(arrays).SerializeToString())

    @cached_property
    def arrays(self) -> dict[str, Floats]:
        """The named arrays. They are read-only."""
        return unpack_stored(self.content)


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Turn a failure to write a node's store into one clear message."""
    try:
        yield
    except sqlite3.OperationalError as error:
        raise InputError(
            f"{folder / STATE}: cannot be written ({error}). Free some disk space."
        ) from None


class Store:
    """The records of one node. The spans on one shelf do not overlap. Use it from one thread."""

    def __init__(self, folder: Path, *, read_only: bool = False, sync: bool = True):
        """Without `sync` nothing waits for the disk, which is enough for a simulation."""
        self.path = folder / STATE
        self.sync = sync
        if read_only and not self.path.exists():
            raise InputError(
                f"{self.path}: does not exist, so no node has run here. Check the path."
            )
        try:
            if not read_only:
                self.path.touch(mode=0o600)
            self.sql = sqlite3.connect(self.path, timeout=30, isolation_level=None)
            self._open(read_only)
        except sqlite3.DatabaseError as error:
            raise InputError(
                f"{self.path}: cannot be opened ({error}). Check the disk, or restore a backup."
            ) from None

    @classmethod
    def scratch(cls) -> "Store":
        """An empty store in memory."""
        store = cls.__new__(cls)
        store.path = Path(":memory:")
        store.sync = False
        store.sql = sqlite3.connect(store.path, isolation_level=None)
        store._open(read_only=False)
        return store

    def close(self) -> None:
        """Close the file."""
        self.sql.close()

    @property
    def writes(self) -> int:
        """A count that rises with every change made through this store."""
        return self.sql.total_changes

    @contextmanager
    def atomically(self) -> Iterator[None]:
        """Write all or nothing. Like any write, it survives a crash but maybe not a power cut."""
        with self.sql:
            self.sql.execute("BEGIN IMMEDIATE")
            yield

    @contextmanager
    def durably(self) -> Iterator[None]:
        """Write all or nothing, and wait for the disk."""
        self._synchronous("FULL")
        try:
            with self.atomically():
                yield
        finally:
            self._synchronous("NORMAL")

    def setting(self, name: str) -> bytes | None:
        """A value that is kept for good."""
        row = self.sql.execute("SELECT value FROM settings WHERE name = ?", (name,)).fetchone()
        return row[0] if row else None

    def set(self, name: str, value: bytes) -> None:
        """Keep a value for good."""
        self.sql.execute("INSERT OR REPLACE INTO settings VALUES (?, ?)", (name, value))

    def put(self, shelf: str, record: Record) -> None:
        """Add a record, or replace the one for the same span."""
        self.sql.execute(
            "INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?, ?, ?)",
            (
                shelf,
                record.first,
                record.last,
                time.time(),
                json.dumps(record.note),
                record.content,
            ),
        )

    def remove(self, shelf: str, last: int) -> None:
        """Remove the record that ends at `last`."""
        self.sql.execute("DELETE FROM records WHERE shelf = ? AND last = ?", (shelf, last))

    def get(self, shelf: str, first: int, last: int) -> Record | None:
        """The record for exactly this span."""
        found = self._select("shelf = ? AND last = ? AND first = ?", shelf, last, first)
        return found[0] if found else None

    def overlapping(self, shelf: str, first: int = -EVER, last: int = EVER) -> list[Record]:
        """The records that share a time with this span, oldest first."""
        # Spans are disjoint, so nothing past the first record that reaches `last` can overlap.
        bound = "coalesce((SELECT min(last) FROM records WHERE shelf = ?1 AND last >= ?3), ?3)"
        condition = f"shelf = ?1 AND last BETWEEN ?2 AND {bound} AND first <= ?3 ORDER BY last"
        return self._select(condition, shelf, first, last)

    def spans(self, shelf: str, first: int = -EVER, last: int = EVER) -> list[tuple[int, int]]:
        """The first and last time of each of those records."""
        query = "SELECT first, last FROM records WHERE shelf = ? AND last >= ? AND first <= ?"
        return self.sql.execute(f"{query} ORDER BY last", (shelf, first, last)).fetchall()

    def newest(self, shelf: str, until: int = EVER, count: int = 1) -> list[Record]:
        """Up to `count` records that end by `until`, newest first."""
        return self._select(
            "shelf = ? AND last <= ? ORDER BY last DESC LIMIT ?", shelf, until, count
        )

    def forgotten(self, shelf: str) -> int:
        """The last time that retention has removed a record about."""
        row = self.sql.execute("SELECT last FROM forgotten WHERE shelf = ?", (shelf,)).fetchone()
        return row[0] if row else -EVER

    def forget(self, shelf: str, last: int) -> None:
        """Count the shelf's records up to `last` as removed by retention."""
        last = max(last, self.forgotten(shelf))
        self.sql.execute("INSERT OR REPLACE INTO forgotten VALUES (?, ?)", (shelf, last))

    def prune(self, retention: int) -> None:
        """Remove what was written over `retention` seconds ago, and note how far that reached."""
        before = (time.time() - retention,)
        if not self.sql.execute("SELECT 1 FROM records WHERE written < ?", before).fetchone():
            return
        with self.durably():
            self.sql.execute(
                "INSERT INTO forgotten SELECT shelf, max(last) FROM records WHERE written < ? "
                "GROUP BY shelf ON CONFLICT (shelf) DO UPDATE SET last = max(last, excluded.last)",
                before,
            )
            self.sql.execute("DELETE FROM records WHERE written < ?", before)

    def _select(self, condition: str, *values: object) -> list[Record]:
        query = f"SELECT first, last, note, content FROM records WHERE {condition}"
        return [
            Record(first, last, json.loads(note), content)
            for first, last, note, content in self.sql.execute(query, values)
        ]

    def _synchronous(self, level: str) -> None:
        if self.sync:
            self.sql.execute(f"PRAGMA synchronous = {level}")

    def _open(self, read_only: bool) -> None:
        self.sql.execute(f"PRAGMA synchronous = {'NORMAL' if self.sync else 'OFF'}")
        (found,) = self.sql.execute("PRAGMA user_version").fetchone()
        if found > FORMAT:
            raise InputError(
                f"{self.path}: has format {found}, and this Sumcast reads up to {FORMAT}. Upgrade."
            )
        if read_only:
            if found < FORMAT:
                raise InputError(f"{self.path}: is not up to date. Start the node once.")
            self.sql.execute("PRAGMA query_only = ON")
            return
        self.sql.execute("PRAGMA journal_mode = WAL")
        self.sql.execute("PRAGMA cache_size = -512")
        self.sql.execute("PRAGMA journal_size_limit = 4194304")
        if not self.sync:  # A simulation may hold thousands of stores, so each stays small.
            self.sql.execute("PRAGMA cache_size = 8")
            self.sql.execute("PRAGMA shrink_memory")
            self.sql.execute("PRAGMA wal_autocheckpoint = 25")
        for version in range(found, FORMAT):
            self.sql.executescript(
                f"BEGIN; {MIGRATIONS[version]} PRAGMA user_version = {version + 1}; COMMIT;"
            )
