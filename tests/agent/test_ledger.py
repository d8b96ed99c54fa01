import pytest

from sumcast.state.store import Store
from sumcast_agent.egress.ledger import Ledger


@pytest.fixture
def store(tmp_path):
    store = Store(tmp_path)
    ledger = Ledger(store)
    for size in range(5):
        ledger.enter("receipt", "coordinator", bytes(size))
    yield store
    store.close()


@pytest.mark.parametrize(
    ("change", "broken"),
    [
        ("UPDATE ledger SET size = 99 WHERE number = 3", 3),
        ("DELETE FROM ledger WHERE number = 1", 1),
        ("DELETE FROM ledger WHERE number = 4", 4),
        ("DELETE FROM ledger WHERE number = 5", 5),
    ],
)
def test_a_changed_or_removed_entry_stays_evident(store, change, broken):
    assert Ledger(store).first_broken() is None
    store.sql.execute(change)
    assert Ledger(store).first_broken() == broken
    Ledger(store).enter("receipt", "coordinator", b"")
    assert Ledger(store).first_broken() == broken


def test_the_chain_still_verifies_after_retention(store):
    Ledger(store).prune(3600)
    assert len(list(Ledger(store).entries())) == 5
    Ledger(store).prune(-1)
    ledger = Ledger(store)
    ledger.enter("hello", "coordinator", b"")
    assert [entry.number for entry in ledger.entries()] == [6]
    assert ledger.first_broken() is None
