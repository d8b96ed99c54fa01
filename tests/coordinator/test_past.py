"""What the coordinator remembers of past runs, across past issues and new rosters."""

import numpy as np
import pytest

from sumcast.config.federation import Federation
from sumcast.config.schedule import Schedule
from sumcast.protocol.kinds import Kind
from sumcast.protocol.linked_sums import SumSpan
from sumcast.state.store import Store
from sumcast_coordinator.history.past_errors import PastForecasts, recall, remember
from sumcast_coordinator.sums.linked_sums import limits_of
from sumcast_coordinator.sums.once import Opened, stages

NOW = 1706745600


def federation(plants="abcd", horizons=3, **groups):
    listed = [{"id": plant, "kind": "wind", "capacity_mw": 2.0} for plant in plants]
    groups = {name: {"plants": list(members)} for name, members in groups.items()}
    return Federation.model_validate(
        {"intraday": {"horizons": horizons}, "groups": groups, "plants": listed}
    )


def batch(first, last):
    return Schedule.of(federation(), "intraday").batch(NOW + first * 3600, NOW + last * 3600)


def remember_rows(store, run, summed, gap):
    ones = np.ones((len(run), 1))
    rows = PastForecasts(
        run.issued, run.slots, run.ahead, summed * ones, gap * ones, summed * ones, ones < 0, ones
    )
    remember(
        store, federation(), run, NOW, rows, np.zeros((len(run), len(federation().hierarchy.cells)))
    )


@pytest.fixture
def store(tmp_path):
    store = Store(tmp_path)
    remember_rows(store, batch(-20, -11), 4.0, 1.0)
    yield store
    store.close()


def test_a_past_issue_does_not_replace_the_rehearsal(store):
    remember_rows(store, batch(-11, -11), 0.0, 0.0)
    assert recall(store, federation(), "intraday", NOW).sums.tolist() == [[4.0]] * 30


def test_the_past_follows_a_new_roster(store):
    past = recall(store, federation("abcdef", horizons=2), "intraday", NOW)
    assert (set(past.ahead), set(past.sums.flat), set(past.gaps.flat)) == ({0, 1}, {6.0}, {1.5})


def test_an_earlier_issue_does_not_see_what_a_later_fit_rehearsed(store):
    assert not len(recall(store, federation(), "intraday", NOW - 3600).sums)


@pytest.mark.parametrize(
    ("plants", "group", "rehearsed", "allowed"),
    [
        ("abcdefgh", "abcd", "abcdefg", "abcdefgh"),
        ("abcefg", "abc", "efg", "efg"),
        ("abcdefg", "abc", "", ""),
    ],
)
def test_a_rehearsed_issue_is_summed_only_over_the_same_cells(
    store, plants, group, rehearsed, allowed
):
    opened = Opened(first=NOW - 7200, last=NOW, cells=[list("abcd"), list("efg")])
    stages(store, Kind.REHEARSAL, "intraday").put(opened)
    span = SumSpan(Kind.BASE, "intraday", NOW - 3600, NOW - 3600)
    found = limits_of(store, federation(plants, north=group), span)
    assert (found.whole, found.allowed) == (set(rehearsed), set(allowed))
