"""The same cases on SQLite and on a real PostgreSQL."""

import sqlite3
import time
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace
from urllib.parse import quote

import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa

from sumcast.core.errors import InputError
from sumcast.core.grid import HOUR
from sumcast.data import read_power
from sumcast.data.reader import read
from sumcast.data.sources import database, poller, sql
from sumcast.data.sources.feed import Needs, UnavailableError
from tests.support.deployment import free_addresses, refusal, sumcast_here
from tests.support.servers import PASSWORD, postgresql
from tests.support.waiting import until

START = datetime(2024, 10, 20, tzinfo=UTC)
QUERY = "SELECT t AS time, kw AS power_kw FROM meter"


@pytest.fixture(scope="module")
def postgres():
    with postgresql() as address:
        yield address


class Database:
    def __init__(self, url, own_url):
        self.url = url
        self.is_sqlite = url.startswith("sqlite")
        self._engine = sa.create_engine(own_url, poolclass=sa.NullPool)
        self.do("DROP TABLE IF EXISTS meter")

    def do(self, statement, rows=None):
        with self._engine.begin() as connection:
            result = connection.execute(sa.text(statement), rows)
            return result.all() if result.returns_rows else None

    def fill(self, hours, kind="timestamptz", written=datetime.isoformat):
        self.do(f"CREATE TABLE IF NOT EXISTS meter (t {kind}, kw double precision)")
        rows = [{"t": written(START + timedelta(hours=h)), "kw": h + 0.5} for h in hours]
        self.do("INSERT INTO meter VALUES (:t, :kw)", rows)


@pytest.fixture(params=["sqlite", "postgresql"])
def db(request, tmp_path, monkeypatch):
    if request.param == "sqlite":
        return Database(*[f"sqlite:///{tmp_path}/scada.db"] * 2)
    address = request.getfixturevalue("postgres")
    monkeypatch.setenv("SCADA", PASSWORD)
    own = f"postgresql+psycopg://plant:{quote(PASSWORD, safe='')}@{address}/postgres"
    return Database(f"postgresql://plant:${{SCADA}}@{address}/postgres", own)


@pytest.fixture
def rows_read(monkeypatch):
    """How many rows each query has given."""
    counts = []
    select = database.select

    @contextmanager
    def counting(*arguments):
        with select(*arguments) as (names, rows):
            rows = list(rows)
            counts.append(len(rows))
            yield names, iter(rows)

    monkeypatch.setattr(database, "select", counting)
    return counts


def kw(feed):
    feed.fetch()
    return list(read(feed.copy(feed.source), "power").values[:, 0] * 1000)


KINDS_OF_TIME = pytest.mark.parametrize(
    ("kind", "written"),
    [
        ("timestamptz", datetime.isoformat),
        ("timestamp", lambda t: f"{t:%Y-%m-%d %H:%M:%S}"),
        ("text", lambda t: f"{t:%Y-%m-%dT%H:%MZ}"),
        ("bigint", lambda t: int(t.timestamp() * 1000)),
    ],
    ids=["zoned", "naive", "text", "unix"],
)


@KINDS_OF_TIME
def test_only_new_rows_are_read_once_it_runs(db, feed_of, rows_read, kind, written):
    db.fill([*range(98), 99], kind, written)
    feed = feed_of(sql=db.url, query=QUERY)
    assert len(kw(feed)) == 99
    # One row comes late, and one is corrected.
    db.fill([98, 100, 101], kind, written)
    db.do("UPDATE meter SET kw = 7 WHERE kw = 99.5")
    expected = [7 if h == 99 else h + 0.5 for h in range(102)]
    assert kw(feed) == pytest.approx(expected)
    before = (feed.folder / "rows.csv").stat().st_mtime_ns
    assert kw(feed) == pytest.approx(expected)
    assert rows_read == [99, 5, 3]
    assert (feed.folder / "rows.csv").stat().st_mtime_ns == before


@pytest.fixture
def clock(monkeypatch):
    """The feed's clock, which only the test moves."""
    clock = SimpleNamespace(now=0, time=time.time)
    clock.monotonic = lambda: clock.now
    monkeypatch.setattr(sql, "time", clock)
    return clock


@KINDS_OF_TIME
def test_changes_to_older_rows_arrive_after_half_a_day(
    db, feed_of, clock, rows_read, kind, written
):
    db.fill([h for h in range(240) if h != 70], kind, written)
    feed = feed_of(Needs(live=True), sql=db.url, query=QUERY)
    before = kw(feed)
    db.fill([70], kind, written)
    db.do("UPDATE meter SET kw = 7 WHERE kw IN (48.5, 210.5)")
    db.do("DELETE FROM meter WHERE kw < 5 OR kw BETWEEN 90 AND 150")
    clock.now += 11 * HOUR
    assert kw(feed) == before

    clock.now += HOUR
    expected = [7 if h in (48, 210) else h + 0.5 for h in range(5, 240) if not 90 <= h < 150]
    assert kw(feed) == pytest.approx(expected)

    rows_read.clear()
    clock.now += 11 * HOUR
    feed.fetch()
    assert rows_read == [3]
    db.do("UPDATE meter SET kw = 8 WHERE kw = 5.5")
    clock.now += HOUR
    assert kw(feed) == pytest.approx([8, *expected[1:]])


@KINDS_OF_TIME
def test_a_late_row_for_midnight_is_no_days_total(db, feed_of, kind, written):
    db.fill([*range(24), 25, 26, 24], kind, written)
    assert kw(feed_of(sql=db.url, query=QUERY)) == pytest.approx([h + 0.5 for h in range(27)])


def test_new_rows_arrive_while_all_cannot_be_read_again(db, feed_of, clock, monkeypatch):
    db.fill(range(10))
    feed = feed_of(Needs(live=True), sql=db.url, query=QUERY)
    feed.fetch()
    db.do("UPDATE meter SET kw = 7 WHERE kw = 0.5")
    db.fill([10])
    clock.now += 12 * HOUR
    with monkeypatch.context() as patch:
        patch.setattr(sql, "MOST_ROWS", 8)
        with pytest.raises(InputError, match="8 rows"):
            feed.fetch()
        assert len(read(feed.copy(feed.source), "power").values) == 11
        db.fill([11])
        assert kw(feed) == pytest.approx([h + 0.5 for h in range(12)])
    clock.now += HOUR
    assert kw(feed) == pytest.approx([7, *(h + 0.5 for h in range(1, 12))])


def test_a_running_node_is_told_of_a_correction(db, feed_of, clock):
    class Node:
        power = ()

        def read(self):
            self.power = read(feed.copy(feed.source), "power").values[:, 0] * 1000

    db.fill(range(10))
    feed = feed_of(Needs(live=True), sql=db.url, query=QUERY, every="1s")
    node = Node()
    poller.follow(feed, node.read)
    until(lambda: len(node.power) == 10)
    db.do("UPDATE meter SET kw = 7 WHERE kw = 0.5")
    clock.now += 12 * HOUR
    until(lambda: node.power[0] > 1)
    assert node.power == pytest.approx([7, *(h + 0.5 for h in range(1, 10))])


def test_no_row_is_lost_when_the_databases_clock_is_put_back(postgres, feed_of):
    url = f"postgresql+psycopg://plant:{quote(PASSWORD, safe='')}@{postgres}/postgres"
    db = Database(url + "?options=-ctimezone%3DEurope/Berlin", url)
    # Hours 168 and 169 both begin at 02:00 there.
    hours = (np.arange(48) / 4 + 163).tolist()
    db.fill(hours[:24])
    feed = feed_of(sql=db.url, query=QUERY)
    for hour in hours[24:]:
        db.fill([hour])
        feed.fetch()
    assert (feed.folder / "rows.csv").read_text().count("\n") == 1 + 48
    assert kw(feed) == pytest.approx(np.array(hours) + 0.5)


def test_a_row_dated_in_the_future_hides_no_new_ones(db, feed_of):
    db.fill([*range(10), *range(600_000, 600_005)])
    feed = feed_of(sql=db.url, query=QUERY)
    feed.fetch()
    db.fill([10])
    feed.fetch()
    assert (feed.folder / "rows.csv").read_text().count("\n") == 1 + 16


def test_runs_are_followed_by_their_issue_time(db, feed_of, rows_read):
    def add(day):
        issued = START + timedelta(day)
        rows = [
            {"t": (issued + timedelta(hours=h)).isoformat(), "i": issued.isoformat()}
            for h in range(1, 73)
        ]
        db.do("INSERT INTO meter VALUES (:t, :i, 1.5)", rows)

    db.do("CREATE TABLE meter (t timestamptz, issued timestamptz, mw real)")
    for day in range(5):
        add(day)
    feed = feed_of(sql=db.url, query="SELECT t AS time, issued, mw AS power_mw FROM meter")
    feed.fetch()
    add(5)
    assert len(kw(feed)) == 6 * 72
    assert rows_read == [5 * 72, 3 * 72]


def test_a_query_stays_as_it_was_written(db, feed_of, rows_read):
    db.fill(range(30))
    query = """
        WITH m AS (SELECT * FROM meter WHERE 'at :30 %s 5%' LIKE 'at :3%')
        SELECT t AS "Time: 100% ""local"" ?", kw AS power_kw FROM m ORDER BY 1; -- done; really
    """
    feed = feed_of(sql=db.url, query=query)
    assert kw(feed) == kw(feed) == pytest.approx(np.arange(30) + 0.5)
    assert rows_read == [30, 3]


def test_a_query_that_cannot_be_nested_is_read_whole(db, feed_of, rows_read):
    db.fill(range(30))
    feed = feed_of(sql=db.url, query=QUERY + "; /* no place for this in brackets */")
    assert [len(kw(feed)) for _ in range(4)] == rows_read == [30] * 4


def test_dates_that_do_not_sort_and_limits_are_read_whole(db, feed_of, rows_read):
    db.fill(range(280, 300), "text", lambda t: f"{t:%d.%m.%Y %H:%M}")
    feed = feed_of(sql=db.url, query=QUERY)
    assert kw(feed) == kw(feed)
    db.do("DROP TABLE meter")
    db.fill(range(30))
    limits = feed_of(Needs("availability"), sql=db.url, query=QUERY)
    assert kw(limits) == kw(limits)
    assert rows_read == [20, 20, 30, 30]


def test_a_copy_that_was_deleted_is_made_again(db, feed_of):
    db.fill(range(30))
    feed = feed_of(sql=db.url, query=QUERY)
    feed.fetch()
    (feed.folder / "rows.csv").unlink()
    assert len(kw(feed)) == 30


def test_a_query_cannot_write(db, feed_of):
    db.fill(range(3))
    db.do("DROP TABLE IF EXISTS other")
    # PostgreSQL takes only a SELECT for a cursor, so there a function has to do the writing.
    if not db.is_sqlite:
        body = "DELETE FROM meter RETURNING kw"
        db.do(f"CREATE OR REPLACE FUNCTION wipe() RETURNS SETOF float8 AS '{body}' LANGUAGE sql")
    query = "DELETE FROM meter RETURNING t, kw" if db.is_sqlite else "SELECT wipe()"
    with pytest.raises(InputError, match=r"read-?only"):
        feed_of(sql=db.url, query=query).fetch()
    assert len(db.do("SELECT * FROM meter")) == 3


def test_limits_of_time_and_size(db, feed_of, monkeypatch):
    db.fill(range(30))
    monkeypatch.setattr(sql, "MOST_ROWS", 20)
    with pytest.raises(InputError, match=r"too large.*20 rows"):
        feed_of(sql=db.url, query=QUERY).fetch()
    monkeypatch.setattr(sql, "MOST_BYTES", 100)
    with pytest.raises(InputError, match=r"too large.*MB"):
        feed_of(sql=db.url, query=QUERY).fetch()
    endless = "WITH RECURSIVE n(k) AS (SELECT 1 UNION ALL SELECT k FROM n) SELECT max(k) FROM n"
    slow = feed_of(
        sql=db.url, query=endless if db.is_sqlite else "SELECT pg_sleep(99)", timeout="1s"
    )
    with pytest.raises(UnavailableError, match="within 1s"):
        slow.fetch()


def test_inspect_and_python_read_a_database(db):
    db.fill(range(4))
    printed = sumcast_here("inspect", "--sql", db.url, "--query", QUERY, "--csv").stdout
    assert printed.splitlines()[:2] == ["time,power_mw", "2024-10-20T00:00:00Z,0.0005"]
    power = read_power(sql=db.url, query=QUERY)
    assert list(power.index) == list(pd.date_range(START, periods=4, freq="h"))
    assert "nowhere" in refusal("inspect", db.url, "--query", "SELECT * FROM nowhere")
    unitless = refusal("inspect", db.url, "--query", "SELECT t AS time, kw AS x FROM meter")
    assert "does not state its unit" in unitless
    assert "rows.csv" not in unitless


def test_the_forms_of_tables_apply(db):
    db.do("CREATE TABLE meter (t timestamptz, park text, turbine text, kw numeric)")
    rows = [
        {"t": (START + timedelta(hours=h)).isoformat(), "p": park, "n": turbine}
        for h in range(3)
        for park in ("O'Hara, north", "south")
        for turbine in ("T1", "T2")
    ]
    db.do("INSERT INTO meter VALUES (:t, :p, :n, 1.250)", rows)
    query = "SELECT t AS time, park, turbine, kw AS power_kw FROM meter"
    power = read_power(sql=db.url, query=query, where={"park": "O'Hara, north"}, sum_over="turbine")
    assert list(power) == [0.0025] * 3


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://plant:${WRONG}@ADDRESS/postgres",
        "postgresql://plant:hunter2-x@ADDRESS/postgres",
        "postgresql://plant@ADDRESS/postgres?password=hunter2-x",
        "postgresql://${WRONG}:x@ADDRESS/postgres",
        "postgresql://plant:hunter2-x@NOBODY/postgres",
        "postgresql://plant:hunter2-x@ADDRESS:port/postgres",
        "nosuchdb://plant:hunter2-x@ADDRESS/postgres",
        "${WRONG}",
    ],
)
def test_no_error_holds_the_password(postgres, url, monkeypatch):
    monkeypatch.setenv("WRONG", "hunter2-x")
    url = url.replace("ADDRESS", postgres).replace("NOBODY", free_addresses(1)[0])
    assert "hunter2" not in refusal("inspect", "--sql", url, "--query", QUERY)


def test_a_missing_sqlite_file_is_not_made(tmp_path):
    assert "no such file" in refusal("inspect", f"sqlite:///{tmp_path}/x.db", "--query", QUERY)
    assert not list(tmp_path.iterdir())


def test_a_table_that_starts_empty_is_followed(tmp_path, feed_of):
    with closing(sqlite3.connect(tmp_path / "x.db", isolation_level=None)) as connection:
        connection.execute("CREATE TABLE meter (t, kw)")
        feed = feed_of(sql=f"sqlite:///{tmp_path}/x.db", query=QUERY)
        assert kw(feed) == []
        connection.execute("INSERT INTO meter VALUES ('2024-01-01T00:00Z', 2)")
        assert kw(feed) == [2]
