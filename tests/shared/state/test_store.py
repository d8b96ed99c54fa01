import sqlite3

import numpy as np
import pytest

from sumcast.core.errors import InputError
from sumcast.state import store as stores
from sumcast.state.folder import lock_folder
from sumcast.state.pages import Pages
from sumcast.state.store import Record, Store


@pytest.fixture
def store(tmp_path):
    store = Store(tmp_path)
    yield store
    store.close()


def test_overlapping_finds_exactly_the_spans_that_touch(store):
    spans = [(0, 4), (5, 5), (9, 20), (30, 31)]
    for span in spans:
        store.put("a'; DROP TABLE records; --", Record(*span, {}))
    store.put("other", Record(0, 40, {}))
    for first in range(-1, 34):
        for last in range(first, 34):
            found = store.overlapping("a'; DROP TABLE records; --", first, last)
            touching = [(a, b) for a, b in spans if a <= last and b >= first]
            assert [(each.first, each.last) for each in found] == touching


def test_a_failed_write_leaves_nothing(store):
    with pytest.raises(ZeroDivisionError), store.durably():
        store.put("a", Record(0, 0, {}))
        raise ZeroDivisionError
    assert store.overlapping("a") == []


def test_retention_removes_old_records_and_remembers_how_far(store):
    store.put("a", Record(0, 7, {}))
    store.sql.execute("UPDATE records SET written = written - 100")
    store.put("a", Record(8, 9, {}))
    store.prune(50)
    assert [record.first for record in store.overlapping("a")] == [8]
    assert (store.forgotten("a"), store.forgotten("b")) == (7, -stores.EVER)


def test_pages_read_back_what_was_written_in_any_pieces(store):
    rng, pages, expected = np.random.default_rng(0), Pages(store, "s"), np.full(3000, np.nan)
    for start in rng.integers(0, 2300, 6):
        expected[start : start + 700] = values = rng.random(700)
        pages.write(int(start) - 1000, {"x": values})
    found = pages.read(["x", "y"], -1000, 2000)
    np.testing.assert_array_equal(found["x"].values, expected)
    assert np.isnan(found["y"].values).all()


def test_a_migration_keeps_what_was_stored_and_an_older_program_refuses(store, monkeypatch):
    store.put("a", Record.of(0, 0, {"k": 1}, {"x": [1.5]}))
    with monkeypatch.context() as newer:
        newer.setattr(stores, "MIGRATIONS", (*stores.MIGRATIONS, "CREATE TABLE later (x);"))
        newer.setattr(stores, "FORMAT", stores.FORMAT + 1)
        migrated = Store(store.path.parent)
        assert migrated.get("a", 0, 0).arrays["x"] == 1.5
        migrated.close()
    with pytest.raises(InputError, match="Upgrade"):
        Store(store.path.parent)


def test_a_damaged_file_is_reported_and_left_alone(tmp_path):
    (tmp_path / "state.db").write_bytes(b"not a database" * 100)
    with pytest.raises(InputError, match="restore a backup"):
        Store(tmp_path)
    assert (tmp_path / "state.db").read_bytes() == b"not a database" * 100


def test_state_is_private_and_a_reader_cannot_write(store):
    assert store.path.stat().st_mode & 0o077 == 0
    reader = Store(store.path.parent, read_only=True)
    with pytest.raises(sqlite3.OperationalError):
        reader.set("a", b"")
    reader.close()


def test_a_folder_runs_one_node_at_a_time(tmp_path):
    first = lock_folder(tmp_path)
    with pytest.raises(InputError, match="already running"):
        lock_folder(tmp_path)
    first.close()
    lock_folder(tmp_path).close()
