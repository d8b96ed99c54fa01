import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sumcast import InputError
from sumcast.config.source import Source
from sumcast.core.grid import Grid
from sumcast.core.series import ALWAYS
from sumcast.data import load

NAN = np.nan
HOURS, QUARTERS = Grid(3600), Grid(900)
START = pd.Timestamp("2024-01-14T00:00Z")
T0 = int(START.timestamp())


@pytest.fixture
def source(write):
    def source(heading, values, step="1h", *, start=START, minutes=None, **keys):
        times = pd.date_range(start, periods=len(values), freq=step)
        if minutes:
            times = start + pd.to_timedelta(minutes, unit="min")
        rows = [f"{t.isoformat()},{v}" for t, v in zip(times, values, strict=True)]
        return Source(path=write(" / ".join([f"time,{heading}", *rows])), **keys)

    return source


def test_finer_power_is_averaged_where_it_is_complete_enough(source):
    values = [1, 2, 3, 6, 4, NAN, NAN, 2, 9, NAN, NAN, NAN]
    power = load.load_power(source("MW", values, "15min"), HOURS)
    assert power.start == HOURS.slot(T0)
    assert_allclose(power.values, [3, 3, NAN])
    strict = load.load_power(source("MW", values, "15min", completeness=1), HOURS)
    assert_allclose(strict.values, [3, NAN, NAN])


def test_no_slot_uses_an_interval_that_ends_after_it(source):
    power = load.load_power(source("MW", [3, 6, 9], "10min"), QUARTERS)
    assert_allclose(power.values, [3, (6 * 5 + 9 * 10) / 15])


def test_power_that_cannot_fill_a_slot_in_time_is_refused(source):
    with pytest.raises(InputError, match="coarser `resolution`"):
        load.load_power(source("MW", [1, 2, 3, 4]), QUARTERS)
    with pytest.raises(InputError, match="out of step"):
        load.load_power(source("MW", [1, 2, 3, 4], start=START + pd.Timedelta("10min")), HOURS)


def test_a_meter_may_change_its_resolution(source):
    minutes = [*range(0, 1440, 60), *range(1440, 2880, 15)]
    power = load.load_power(source("MWh", [2] * 24 + [0.5] * 96, minutes=minutes), HOURS)
    assert_allclose(power.values, [2] * 48)


def test_unevenly_logged_power_is_weighted_by_time(source):
    minutes = [0, 7, 20, 31, 48, 60]
    power = load.load_power(source("MW", [1, 1, 4, 4, 4, 0], minutes=minutes), HOURS)
    assert power.values[0] == pytest.approx(3)


def test_long_slots_follow_the_local_clock(source):
    grid = Grid(86400, "Europe/Berlin")
    start = pd.Timestamp("2024-10-26")
    times = pd.date_range(start, periods=73, freq="h", tz="Europe/Berlin")
    power = load.load_power(source("MW", range(73), start=times[0]), grid)
    assert grid.time(power.start) == times[0].timestamp()
    assert_allclose(power.values, [11.5, 36, 60.5])


def test_the_federation_gives_the_zone_of_last_resort(source):
    naive = source("MW", [1, 2], start=START.tz_localize(None))
    assert load.load_power(naive, Grid(3600, "Asia/Tokyo")).start == HOURS.slot(T0) - 9


@pytest.mark.parametrize("values", [[], [2], ["", "n/a"]])
def test_a_new_plant_has_a_short_series(source, values):
    assert list(load.load_power(source("MW", values), HOURS).values) == [2] * (values == [2])


def test_files_with_no_rows_give_no_runs(source):
    weather = load.load_weather(source("u10,v10", []), HOURS)
    assert (weather.columns, weather.values.shape) == (("u10", "v10"), (0, 2))
    assert load.load_forecast(source("power_mw", []), HOURS).values.shape == (0, 1)
    assert load.load_availability(source("MW", []), HOURS, 1).values.shape == (0, 1)


def test_two_rows_far_apart_are_a_gap(source):
    assert_allclose(load.load_power(source("MW", [1, 2], "3h"), HOURS).values, [1, NAN, NAN, 2])


@pytest.mark.parametrize("year", [1900, 1970, 2099, 9999])
def test_a_stray_date_is_left_out_with_a_warning(write, caplog, year):
    path = write(f"time,MW / 2024-01-14 00:00,1 / {year}-01-01 00:00,7 / 2024-01-14 01:00,2")
    assert list(load.load_power(Source(path=path), Grid(3600, "Europe/Berlin")).values) == [1, 2]
    assert "line 3" in caplog.text


@pytest.mark.parametrize(
    ("readings", "mw"),
    [
        ([10, 12, 0.5, 1.5], [2, NAN, 1]),
        ([10, 12, 0, 0, 15, 16], [2, NAN, NAN, NAN, 1]),
        ([10, 12, "", 15, 16], [2, NAN, NAN, 1]),
    ],
    ids=["reset", "dropout", "gap"],
)
def test_a_counter_gives_no_power_where_it_cannot_know(source, readings, mw):
    assert_allclose(load.load_power(source("MWh", readings, counter=True), HOURS).values, mw)


def test_a_counter_bridges_a_missing_reading_within_a_slot(source):
    counter = source("MWh", [0, 1, "", 5, 6], "15min", counter=True, completeness=1)
    assert_allclose(load.load_power(counter, HOURS).values, [6])


def test_a_growing_file_reads_rightly_at_every_length(write):
    whole = "time;kW\r\n2024-01-14 00:00;1100\r\n2024-01-14 01:00;2200\r\n".encode("utf-16")
    for size in range(2, len(whole)):
        values = load.load_power(Source(path=write(whole[:size])), HOURS, growing=True).values
        assert list(values) == [1.1, 2.2][: len(values)]


def test_the_fingerprint_follows_the_files(write, tmp_path, monkeypatch):
    source = Source(path=tmp_path / "*.csv")
    with pytest.raises(InputError, match="no file matches"):
        load.fingerprint(source)
    write("time,MW", "1.csv")
    first = load.fingerprint(source)
    assert load.fingerprint(source) == first
    write(b"time,MW", "2.csv")
    second = load.fingerprint(source)
    monkeypatch.setattr("sumcast.data.sources.files._SETTLED", 0)
    assert len({first, second, load.fingerprint(source)}) == 3


def test_a_literal_path_wins_over_a_pattern(write):
    write("", "a1.csv")
    literal = write("", "a[1].csv")
    assert load.files_of(Source(path=literal)) == [literal]


def test_a_coarser_forecast_holds_and_keeps_its_runs(write):
    path = write(
        "issued,time,forecast (kW) / "
        + " / ".join(
            f"2024-01-13T{run}:00Z,2024-01-14T0{hour}:00Z,{run + hour}000"
            for hour in (0, 1)
            for run in (10, 20)
        )
    )
    runs = load.load_forecast(Source(path=path), Grid(1800))
    slots = T0 // 1800 + np.arange(4)
    assert_allclose(runs.newest(slots, np.full(4, T0 - 5 * 3600))[:, 0], [10, 10, 11, 11])
    assert_allclose(runs.newest(slots, np.full(4, T0))[:, 0], [20, 20, 21, 21])


@pytest.mark.parametrize(
    ("heading", "values"),
    [("available_kw", [8000, 2000]), ("Availability (%)", [100, 25]), ("share", [1, 0.25])],
)
def test_availability_becomes_mw(source, heading, values):
    runs = load.load_availability(source(heading, values), HOURS, 8)
    assert_allclose(runs.values, [[8], [2]])
    assert list(runs.issued) == [ALWAYS] * 2


def test_availability_in_a_doubtful_unit_is_refused(source):
    for doubtful in (("%", [1, 0.5]), ("share", [100, 50]), ("availability", [1, 0.5])):
        with pytest.raises(InputError, match="`unit`"):
            load.load_availability(source(*doubtful), HOURS, 8)


def test_availability_may_be_periods_changes_or_single_hours(write, source):
    def hourly(source):
        runs = load.load_availability(source, HOURS, 8)
        return runs.newest(HOURS.slot(T0) + np.arange(8), np.full(8, T0))[:, 0]

    periods = write("from,to,MW / 2024-01-14T01:00Z,2024-01-14T04:00Z,2")
    assert_allclose(hourly(Source(path=periods)), [NAN, 2, 2, 2, NAN, NAN, NAN, NAN])
    assert_allclose(hourly(source("MW", [8, 2, 8], minutes=[0, 120, 420])), [8, 8, *[2] * 5, 8])
    single = source("MW", [3, 2, 1], minutes=[0, 120, 420])
    assert_allclose(hourly(single), [3, NAN, 2, NAN, NAN, NAN, NAN, 1])
