"""Keep a copy of a query's rows, and follow the database as it changes.

The first fetch reads every row. Later ones ask only for the rows from `overlap` before the newest,
and put the answer in place of that part of the copy. Twice a day every row is read again, just as
at a start, so that corrected, late and deleted rows reach the copy however old they are.
"""

import csv
import io
import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from itertools import chain, compress, islice
from pathlib import Path
from typing import Any

from sumcast.config.source import Source, zone_named
from sumcast.core.errors import InputError
from sumcast.core.grid import HOUR
from sumcast.data.errors import MOST_BYTES, too_large
from sumcast.data.sources.cursor import comparable, cursor_column, onwards_from
from sumcast.data.sources.feed import Feed, Needs, UnavailableError, within
from sumcast.data.sources.secrets import public_part
from sumcast.system.files import stamp

log = logging.getLogger(__name__)

MOST_ROWS = 5_000_000
"""Fewer than in a file, as each row passes through Python."""
REREAD_EVERY = 12 * HOUR
"""Seconds between readings of every row. Half a day lets a change arrive within a day even if the
database is down for some hours. A shorter time would put more load on the database."""
REREAD_RETRY = HOUR
"""Seconds before a failed reading of every row is tried again. It may have failed from overload."""


@dataclass(frozen=True)
class _Answer:
    """Rows as lines of CSV, each with its value of the cursor column."""

    names: list[str]
    column: int | None
    lines: list[bytes]
    cursors: list[Any]


@dataclass(frozen=True)
class _Place:
    """Where reading goes on. The copy holds the settled rows, and then those to read again."""

    names: list[str]
    column: int
    value: Any
    settled: int
    """Bytes."""
    rest: bytes
    copy: object
    """The stamp of the copy that this describes."""


class Sql(Feed):
    """The copy is one CSV file."""

    pattern = "rows.csv"
    every = 60
    on_demand = True

    def __init__(self, source: Source, folder: Path, needs: Needs) -> None:
        super().__init__(source, folder, needs, public_part(source.sql or ""))
        self._place: _Place | None = None
        self._reread_at = 0.0
        """When to read every row again, by `time.monotonic`."""
        self._nesting_works = False
        self._nesting_failures = 0
        # Limits are few, and a row that began long ago is changed when its limit ends.
        self._always_whole = needs.role == "availability"

    def _fetch(self) -> None:
        place = self._place
        if not place or place.copy != stamp(self.folder / self.pattern):
            self._read_all()
            return
        try:
            answer = self._ask(place)
        except InputError as error:
            if self._nesting_works and isinstance(error, UnavailableError):
                raise
            # Some databases cannot nest some queries. If that is not the cause, this fails too.
            self._read_all()
            self._nesting_failures += 1
            if self._nesting_failures == 2:
                self._stop_following("the database cannot nest its query")
            return
        self._nesting_works = True
        self._nesting_failures = 0
        if answer.names != place.names:
            self._read_all()
            return
        # New rows are stored first, so that they arrive even if reading every row fails.
        self._store(answer, place)
        if time.monotonic() >= self._reread_at:
            self._read_all()

    def _read_all(self) -> None:
        self._reread_at = time.monotonic() + REREAD_RETRY
        self._store(self._ask(None), None)
        self._reread_at = time.monotonic() + REREAD_EVERY

    def _ask(self, place: _Place | None) -> _Answer:
        from sumcast.data.sources.database import select

        source = self.source
        url = self.secrets.address(source.sql or "")
        onwards = (place.names[place.column], place.value) if place else None

        def read() -> _Answer:
            with select(url, source.query or "", source.timeout, onwards) as (names, rows):
                top = list(islice(rows, 100))
                column = place.column if place and names == place.names else None
                if not place:
                    column = cursor_column(names, top, source)
                answer = _Answer(names, column, [], [])
                size = place.settled if place else 0
                for row in chain(top, rows):
                    answer.lines.append(line := _line(row, source.decimal))
                    answer.cursors.append(None if column is None else comparable(row[column]))
                    size += len(line)
                    if size > MOST_BYTES:
                        raise too_large(f"{MOST_BYTES >> 20} MB")
                    if len(answer.lines) > MOST_ROWS:
                        raise too_large(f"{MOST_ROWS:,} rows")
                return answer

        return within(source.timeout, read)

    def _store(self, answer: _Answer, before: _Place | None) -> None:
        """Put the answer in place of all that was to be read again."""
        path = self.folder / self.pattern
        if before and b"".join(answer.lines) == before.rest:
            return
        zone = zone_named(self.source.timezone or self.needs.timezone)
        value = onwards_from(answer.cursors, zone, time.time(), self.source.overlap)
        if value is None and before:
            value = before.value
        again = [
            value is not None and cursor is not None and cursor >= value
            for cursor in answer.cursors
        ]
        settled = path.read_bytes()[: before.settled] if before else _line(answer.names, None)
        settled += b"".join(compress(answer.lines, (not each for each in again)))
        rest = b"".join(compress(answer.lines, again))
        self._keep(self.pattern, settled + rest)
        self._place = None
        if answer.column is None and answer.lines:
            self._stop_following("no column holds times as timestamps, Unix time or ISO 8601")
        elif answer.column is not None and value is not None and not self._always_whole:
            self._place = _Place(
                answer.names, answer.column, value, len(settled), rest, stamp(path)
            )

    def _stop_following(self, cause: str) -> None:
        if not self._always_whole:
            log.info("reading every row each time", extra={"source": self.name, "cause": cause})
        self._always_whole = True
        self._place = None


def _line(row: Sequence[Any], decimal: str | None) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(_cell(value, decimal) for value in row)
    return text.getvalue().encode(errors="replace")


def _cell(value: Any, decimal: str | None) -> str:
    """A value as text that keeps every digit."""
    if isinstance(value, float | Decimal):
        return str(value).replace(".", decimal or ".")
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, timedelta):
        # MySQL gives a time of day so.
        minutes, seconds = divmod(int(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, bool):
        return str(int(value))
    if value is None or isinstance(value, bytes | memoryview):
        return ""
    return " ".join(str(value).splitlines())
