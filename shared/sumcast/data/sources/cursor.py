"""Find the column by which a query's new rows can be told from its old ones."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, tzinfo
from decimal import Decimal
from typing import Any

from sumcast.config.source import Source
from sumcast.data.cells.names import names_time, words

_ISSUED = re.compile(r"\b(issued?\w*|init\w*|run|runtime|reference|reftime|publi\w+|as ?of)\b")
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d|$)")
_UNIX = (3e8, 8e9)
"""From 1979 to 2223. Units a thousand times finer do not overlap with this."""


def cursor_column(
    names: Sequence[str], rows: Sequence[Sequence[Any]], source: Source
) -> int | None:
    """The column of issue times, or else of times, judged by the first rows.

    Its values must sort as their times do, which dates written day first do not.
    """
    if len(set(names)) < len(names):
        return None
    named = (source.issued_column, source.time_column)
    dated = []
    for column, name in enumerate(names):
        values = [row[column] for row in rows if row[column] is not None]
        if not values or any(seconds_of(value, UTC) is None for value in values):
            continue
        # A meter's total can look like Unix time.
        wanted = name in named or names_time(name) or _ISSUED.search(words(name))
        if wanted or isinstance(values[0], date | str):
            dated.append(column)
    issued = [column for column in dated if names[column] == source.issued_column]
    issued += [column for column in dated if _ISSUED.search(words(names[column]))]
    chosen = [column for column in dated if names[column] == source.time_column]
    return next(iter(issued + chosen + dated), None)


def seconds_of(value: Any, zone: tzinfo) -> float | None:
    """The Unix time that a cell stands for, if any. A time without an offset is in `zone`."""
    try:
        if isinstance(value, str):
            value = datetime.fromisoformat(value) if _ISO.match(value) else None
        if isinstance(value, date):
            moment = value if isinstance(value, datetime) else datetime.combine(value, time())
            return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()
    except (ValueError, OverflowError):
        return None
    if isinstance(value, int | float | Decimal):
        readings = (float(value) / unit for unit in (1, 1e3, 1e6, 1e9))
        return next((each for each in readings if _UNIX[0] < each < _UNIX[1]), None)
    return None


def comparable(value: Any) -> Any:
    """A cell that sorts as in the database. Within one zone, Python would compare the clocks."""
    return value.astimezone(UTC) if isinstance(value, datetime) and value.tzinfo else value


def onwards_from(values: Sequence[Any], zone: tzinfo, now: float, overlap: int) -> Any:
    """The value from which to read again: `overlap` seconds before the newest, or None.

    It is one of the database's own values, so that it compares rightly whatever their type. Rows
    dated after `now` do not count, or one wrong date would hide all that is still to come.
    """
    try:
        ordered = sorted({value for value in values if value is not None}, reverse=True)
    except TypeError:
        return None  # SQLite lets a column mix numbers and text.
    newest = None
    found = None
    for value in ordered:
        seconds = seconds_of(value, zone)
        if seconds is None:
            continue
        found = value
        if newest is None and seconds <= now:
            newest = seconds
        if newest is not None and seconds <= newest - overlap:
            break
    return None if newest is None else found
