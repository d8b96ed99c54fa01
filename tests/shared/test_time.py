from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from sumcast.config.schedule import Schedule
from sumcast.core.grid import Grid, day_number
from sumcast.core.series import ALWAYS, Runs
from sumcast.core.text import csv_text, file_name

ZONES = ["UTC", "Europe/Lisbon", "America/Santiago", "America/Havana", "Asia/Kathmandu"]
YEAR = [date(2024, 1, 1) + timedelta(days) for days in range(366)]


@pytest.mark.parametrize("zone", [*ZONES, "Australia/Lord_Howe"])
@pytest.mark.parametrize("step", [300, 1800, 3600, 7200, 21600, 86400])
def test_a_year_of_issues_covers_every_slot_once_in_its_local_day(zone, step):
    schedule = Schedule("day-ahead", grid := Grid(step, zone), gate=12 * 3600)
    gates = schedule.gates(np.array([day_number(day) for day in YEAR]))
    batch = schedule.batch(int(gates[0]), int(gates[-1]))
    assert (np.diff(batch.slots) == 1).all()
    assert (np.diff(grid.times(batch.slots)) > 0).all()
    np.testing.assert_array_equal(grid.slots(grid.times(batch.slots)), batch.slots)
    np.testing.assert_array_equal(grid.slots(grid.times(batch.slots) - 1), batch.slots - 1)
    np.testing.assert_array_equal(schedule.known_at(batch.slots), batch.issued)
    starts = grid.times(batch.slots[batch.ahead == 0])
    assert [datetime.fromtimestamp(start, ZoneInfo(zone)).date() for start in starts] == YEAR
    noons = [datetime.combine(day - timedelta(1), time(12), ZoneInfo(zone)) for day in YEAR]
    assert batch.issues.tolist() == [noon.timestamp() for noon in noons]


def test_a_gate_in_a_skipped_hour_moves_to_its_end():
    schedule = Schedule("day-ahead", Grid(3600, "Europe/Berlin"), gate=int(21.5 * 3600))
    at = schedule.following(int(datetime(2024, 3, 30, 12, tzinfo=UTC).timestamp()))
    assert datetime.fromtimestamp(at, UTC) == datetime(2024, 3, 31, 1, tzinfo=UTC)
    assert len(schedule.batch(at, at)) == 24


def test_a_window_stays_within_the_newest_known_run():
    issued, slots = np.array([ALWAYS, 10, 10, 20, 20]), np.array([4, 5, 6, 5, 6])
    runs = Runs(("x",), issued, slots, np.array([[0.0], [1], [2], [3], [np.nan]]))
    found = runs.window(np.array([5, 5, 5, 6]), np.array([9, 19, 20, 20]), (-1, 0, 1))[..., 0]
    nan = np.nan
    np.testing.assert_array_equal(found, [[nan] * 3, [nan, 1, 2], [nan, 3, nan], [1, 2, nan]])


def test_names_stay_text_in_paths_and_spreadsheets():
    names = ["..", ".", "../x", "a/b", "a%2Fb", "-rf", "c:\\d", "Süd 1", "a."]
    files = [file_name(name) for name in names]
    assert len(set(files)) == len(names)
    assert not any(set(name) & set("/\\:") or name[0] in ".-" for name in files)
    assert file_name("Süd 1") == "Süd 1"
    assert [csv_text(name) for name in ("=1+1", "farm-1")] == ["'=1+1", "farm-1"]
