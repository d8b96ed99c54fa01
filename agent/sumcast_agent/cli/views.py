"""What `sumcast agent forecasts` and `ledger` show. Neither writes or connects."""

import csv
from collections import deque
from pathlib import Path
from typing import TextIO

from sumcast.commands.terminal import parse_time
from sumcast.core.errors import InputError
from sumcast.core.text import csv_text
from sumcast.enrolment.held import roster_in_use
from sumcast.state import forecasts
from sumcast.state.folder import looking_at
from sumcast.state.store import EVER
from sumcast_agent.config import load_config
from sumcast_agent.egress.ledger import RESTORED, Entry, Ledger


def check_product_name(product: str | None) -> None:
    """Refuse a `--product` that no federation has."""
    if product is not None and product not in forecasts.PRODUCTS:
        raise InputError(f"--product: there is no {product!r}. Use day-ahead or intraday.")


def forecasts_csv(
    folder: Path, product: str | None, at: str | None, since: str | None, until: str | None
) -> str:
    """The plant's adopted forecasts, issued at `at`, or from `since` up to `until`."""
    load_config(folder)
    check_product_name(product)
    if at is not None and (since, until) != (None, None):
        raise InputError("--at names one issue. Leave out --since and --until.")

    def read(option: str, text: str) -> int:
        return parse_time(option, text, roster_in_use(folder).federation.timezone)

    first = -EVER if since is None else read("--since", since)
    last = EVER if until is None else read("--until", until) - 1
    if at is not None:
        first = last = read("--at", at)
    with looking_at(folder) as store:
        products = [product] if product else forecasts.PRODUCTS
        runs = [run for p in products if store for run in forecasts.stored(store, p, first, last)]
    issues = (
        run.issue(issued)
        for run in runs
        for issued in sorted(set(run.issued.tolist()))
        if first <= issued <= last
    )
    return forecasts.as_csv(issues, with_best=True)


def write_ledger(folder: Path, out: TextIO, last: int | None, head: str | None) -> tuple[bool, str]:
    """Write the `last` entries, or all, as CSV. Returns whether the chain is whole, and a verdict.

    `head` is a chain value noted earlier, which exposes a ledger rewritten from end to end.
    """
    load_config(folder)
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(Entry._fields)
    tail: deque[Entry] = deque(maxlen=last)
    newest = None
    broken = None
    gaps = ""
    found = head is None
    with looking_at(folder) as store:
        try:
            ledger = store and Ledger(store)
            for newest in ledger.entries() if ledger else ():
                found = found or newest.chain == head
                if str(newest.kind).startswith(RESTORED):
                    gaps += (
                        f"At entry {newest.number} it was {_cell(newest.kind)}. "
                        "It lacks any message that was sent in between.\n"
                    )
                if last is None:
                    writer.writerow(map(_cell, newest))
                else:
                    tail.append(newest)
            broken = ledger.first_broken() if ledger else None
        except (ValueError, TypeError):
            return False, f"{folder}: the ledger is broken: the start of its chain was altered."
    writer.writerows(map(_cell, entry) for entry in tail)
    if broken is not None:
        cause = "it was altered or removed"
        return False, f"{folder}: the ledger is broken at entry {broken}: {cause}."
    if not found:
        cause = "it was rewritten or has aged out"
        return False, f"{gaps}{folder}: no entry has the --head value: {cause}."
    if newest is None:
        return True, "The ledger is empty."
    return True, f"{gaps}The chain is intact. Its head is entry {newest.number}: {newest.chain}"


def _cell(value: object) -> str:
    """An entry that was tampered with may hold anything."""
    return csv_text(text if (text := str(value)).isprintable() else repr(text))
