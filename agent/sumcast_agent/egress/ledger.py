"""Rule 5: a hash chain of every message that leaves the plant.

An entry has the message's kind, readers, size and digest, and not its content. The chain shows
damage and careless edits. It has no key, so whoever can write to the store could make a new one.
"""

import json
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from hashlib import sha256
from typing import NamedTuple

from sumcast.state.store import Store

RESTORED = "restored from the backup of "
"""How the kind of an entry begins that stands for the messages which a restore lost."""
_ANCHOR = "ledger anchor"


class Entry(NamedTuple):
    """One message. `chain` is the SHA-256 of the previous chain value and the other fields."""

    number: int
    sent: str
    kind: str
    recipient: str
    size: int
    digest: str
    chain: str


class Ledger:
    """An entry is on disk before its message is sent, so not even a power cut loses one."""

    def __init__(self, store: Store):
        self._store = store
        last = store.sql.execute("SELECT number, chain FROM ledger ORDER BY number DESC").fetchone()
        number, chain = last or self._anchor()
        self._chain: str = chain
        # Go on from the highest number ever used, so that removed entries stay evident.
        self._number: int = max(number, self._highest())

    def enter(self, kind: str, recipient: str, message: bytes) -> None:
        """Record a message that is about to leave, and wait for the disk.

        The store has one log, so all that was written before, such as a claim, is then safe too.
        """
        sent = datetime.now(UTC).isoformat(timespec="milliseconds")
        fields = (
            self._number + 1,
            sent,
            kind,
            recipient,
            len(message),
            sha256(message).hexdigest(),
        )
        chain = _link(self._chain, fields)
        with self._store.durably():
            self._store.sql.execute(
                "INSERT INTO ledger VALUES (?, ?, ?, ?, ?, ?, ?)", (*fields, chain)
            )
        self._number = self._number + 1
        self._chain = chain

    def entries(self) -> Iterator[Entry]:
        """The entries that retention has kept, oldest first."""
        return map(Entry._make, self._store.sql.execute("SELECT * FROM ledger ORDER BY number"))

    def first_broken(self) -> int | None:
        """The number of the first entry that was altered or removed, if any."""
        with self._store.sql:
            self._store.sql.execute("BEGIN")  # One snapshot, as the agent may be running.
            number, chain = self._anchor()
            for entry in self.entries():
                number += 1
                if entry.number != number or entry.chain != _link(chain, entry[:-1]):
                    return number
                chain = entry.chain
            return number + 1 if self._highest() > number else None

    def prune(self, retention: int) -> None:
        """Remove entries older than `retention` seconds. The last of them anchors the chain."""
        before = (datetime.now(UTC) - timedelta(seconds=retention)).isoformat()
        anchor = None
        for entry in self.entries():
            if entry.sent >= before:
                break
            anchor = (entry.number, entry.chain)
        if anchor:
            with self._store.durably():
                self._store.set(_ANCHOR, json.dumps(anchor).encode())
                self._store.sql.execute("DELETE FROM ledger WHERE number <= ?", anchor[:1])

    def _anchor(self) -> tuple[int, str]:
        number, chain = json.loads(self._store.setting(_ANCHOR) or '[0, ""]')
        return number, chain

    def _highest(self) -> int:
        query = "SELECT coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = 'ledger'"
        return int(self._store.sql.execute(query).fetchone()[0])


def _link(previous: str, fields: tuple[object, ...]) -> str:
    return sha256(json.dumps([previous, *fields], default=repr).encode()).hexdigest()
