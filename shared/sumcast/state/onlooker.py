"""Look into a node's folder from another process, whether or not the node runs or ever has."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from sumcast.enrolment.credentials import AUTHORITY_CERTIFICATE, SIGNED_FEDERATION, read_certificate
from sumcast.enrolment.roster import Roster, verify_roster
from sumcast.errors import InputError
from sumcast.files import read_file
from sumcast.state.roster import held_roster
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


def roster_in_use(folder: Path) -> Roster:
    """The signed federation file that the node last took up, or else the one it will start with."""
    root, path = read_certificate(folder / AUTHORITY_CERTIFICATE), folder / SIGNED_FEDERATION
    with looking_at(folder) as store:
        if held := store and held_roster(store, root):
            return held
    return verify_roster(read_file(path, "Install the one from the authority."), root, path)


def parse_time(option: str, text: str, timezone: str) -> int:
    """Read an ISO 8601 time from the command line. Without an offset it is in `timezone`."""
    try:
        moment = datetime.fromisoformat(text.strip())
        zone = moment.tzinfo or ZoneInfo(timezone)
        early, late = (moment.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
    except (ValueError, OverflowError):
        raise InputError(
            f"{option}: {text!r} is not a time. Write it like 2025-06-01T12:00, which is in "
            f"{timezone}, or like 2025-06-01T12:00Z."
        ) from None
    if early != late:
        raise InputError(
            f"{option}: the clocks of {timezone} {'repeat' if early < late else 'skip'} {text!r}. "
            "Add an offset from UTC, such as Z or +01:00."
        )
    return int(early.timestamp())


def _has_tables(path: Path) -> bool:
    """A node that is starting for the first time makes the file before its tables."""
    with closing(sqlite3.connect(path, timeout=30)) as sql:
        return bool(sql.execute("SELECT 1 FROM sqlite_master").fetchone())
