"""Ask a database through SQLAlchemy, for reading only and within a time limit."""

import re
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from sumcast.core.errors import InputError
from sumcast.data.sources.feed import UnavailableError, too_slow

_ROWS_AT_ONCE = 10_000
_ENDING = re.compile(r";\s*(--[^\n']*\s*+)*+$")
"""A last semicolon, and the comments after it."""


@contextmanager
def select(
    url: str, query: str, seconds: int, onwards: tuple[str, Any] | None = None
) -> Iterator[tuple[list[str], Iterator[Sequence[Any]]]]:
    """The names and rows of a query. `onwards` is a column, and the least value wanted of it."""
    deadline = time.monotonic() + seconds
    # SQLAlchemy would take the :30 of 'at :30' for a parameter.
    text = _ENDING.sub("", query.strip()).replace(":", r"\:")
    statement: sa.Executable = sa.text(text)
    if onwards:
        column: sa.ColumnClause[Any] = sa.column(sa.quoted_name(onwards[0], quote=True))
        # The line ends keep a comment in the query from swallowing what follows.
        inner = sa.text(f"(\n{text}\n) all_rows")
        least = sa.bindparam("least", onwards[1], type_=sa.types.NullType())
        statement = sa.select(sa.text("*")).select_from(inner).where(column >= least)

    def rows(result: sa.Result[Any]) -> Iterator[Sequence[Any]]:
        for part in result.partitions(_ROWS_AT_ONCE):
            if time.monotonic() > deadline:
                raise too_slow(seconds)
            yield from part

    try:
        with _engine(url, seconds).connect() as connection:
            _restrict(connection, seconds, deadline)
            result = connection.execute(statement, execution_options={"stream_results": True})
            with result:
                yield list(result.keys()), rows(result)
    except sa.exc.DBAPIError as error:
        if time.monotonic() > deadline:
            raise too_slow(seconds) from None
        cause = str(error.orig).strip().partition("\n")[0]
        if isinstance(error, sa.exc.ProgrammingError | sa.exc.DataError):
            raise InputError(f"the database refused the query ({cause}). Correct it.") from None
        raise UnavailableError(f"the query failed ({cause}).") from None
    except sa.exc.ResourceClosedError:
        raise InputError("the query returns no table. Use a SELECT.") from None


def _engine(text: str, seconds: int) -> sa.Engine:
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        raise InputError(
            'the address is malformed. Write it like "postgresql://USER:${PASSWORD}@HOST/DATABASE".'
        ) from None
    if url.drivername in ("postgres", "postgresql"):
        older = find_spec("psycopg2") and not find_spec("psycopg")
        url = url.set(drivername="postgresql+psycopg2" if older else "postgresql+psycopg")
    options: dict[str, int] = {}
    if url.drivername.startswith(("postgresql+psycopg", "mysql+pymysql", "mysql+mysqldb")):
        options["connect_timeout"] = seconds
    # SQLite would make an empty database of any name.
    name = url.database or ""
    if url.get_backend_name() == "sqlite" and "uri" not in url.query and not Path(name).is_file():
        raise InputError("there is no such file. Check the path.")
    try:
        return sa.create_engine(url, poolclass=sa.NullPool, connect_args=options)
    except sa.exc.NoSuchModuleError:
        raise InputError(f"SQLAlchemy knows no {url.drivername!r}. Install its dialect.") from None
    except ImportError as error:
        cure = "Sumcast's extra `postgres`" if error.name == "psycopg" else "it"
        raise InputError(f"the driver {error.name} is missing. Install {cure}.") from None


def _restrict(connection: sa.Connection, seconds: int, deadline: float) -> None:
    """Have the database itself refuse to write, and stop a query that nobody waits for."""
    raw = connection.connection.dbapi_connection
    if isinstance(raw, sqlite3.Connection):
        raw.execute("PRAGMA query_only = ON")
        raw.set_progress_handler(lambda: time.monotonic() > deadline, 100_000)
    elif connection.dialect.name == "postgresql":
        connection.exec_driver_sql("SET TRANSACTION READ ONLY")
        connection.exec_driver_sql(f"SET LOCAL statement_timeout = {seconds * 1000:d}")
