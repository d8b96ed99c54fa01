"""What a node keeps on disk: one SQLite file in its folder, which one process at a time may run.

`store` has *settings*, which are kept for good, and *records*, which retention removes. A record is
about a span of time and lies on a named *shelf*, where spans do not overlap. The store remembers
how far retention has reached on each shelf, so a node can tell "never happened" from "forgotten".

    shelf        records as dataclasses. Their field names are the names on disk
    pages        long series that grow a slot at a time
    forecasts    published issues, with `scenarios` beside them
    outbox       the issues that still have to be delivered

`folder` has the lock, and lets commands such as `status` read the store of a running node.
`archive` writes and reads backups. Every later release must open what an earlier one stored, so
names on disk never change, and a new format is a new entry in `store.MIGRATIONS`.
"""
