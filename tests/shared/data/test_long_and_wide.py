"""Tables with several series under each other, a row for each day, or a run's time with a lead."""

import io
import os
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from typer.testing import CliRunner

from sumcast import InputError
from sumcast.config.federation import load_federation
from sumcast.config.source import Source
from sumcast.data import read_power, read_weather
from sumcast.data.cli import app
from sumcast.data.load import load_power

EXPORTS = Path(__file__).parent / "exports"
NAN = np.nan
A, B, C = (f"2024-01-14T{hour}:00Z" for hour in (10, 11, 12))


def at(time):
    return pd.Timestamp(time, tz="UTC")


@pytest.mark.parametrize(
    ("flags", "mw"),
    [
        ("--where Region=North --where Grid=Tso", [20, 22]),
        ("--where Region=North --sum-over Grid", [30, 34]),
        ("--sum-over Region --sum-over Grid", [60, 66]),
        ("--where Region=north --where Region=South --where Grid=Dso --sum-over Region", [40, 44]),
    ],
)
def test_a_long_table(flags, mw):
    arguments = [str(EXPORTS / "long-table.csv"), "--csv", "--column", "Measured", *flags.split()]
    table = pd.read_csv(io.StringIO(CliRunner().invoke(app, arguments).stdout))
    assert list(table["time"]) == ["2024-01-15T00:00:00Z", "2024-01-15T00:15:00Z"]
    assert list(table["power_mw"]) == mw


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "'Region'.*'Grid'.*`where`.*`sum_over`"),
        ({"sum_over": "Region"}, "differ in 'Grid'"),
        ({"where": {"Region": "West"}}, "no row has 'West'.*'North', 'South'"),
        ({"where": {"Region": "South", "Grid": "Tso"}}, "no row has 'Tso'.*one of 'Dso'"),
        ({"where": {"Area": "North"}}, "no column 'Area'.*`where`"),
        ({"where": "North"}, "`where`.*a table"),
    ],
)
def test_rows_that_are_not_told_apart_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        read_power(EXPORTS / "long-table.csv", column="Measured", **keys)


def test_a_source_with_where_can_be_hashed_and_written_back():
    source = Source(path=Path("/a.csv"), where={"id": 7, "Grid": ["a", "b"]}, column=["x", "y"])
    assert {source: 1}[Source.model_validate(source.model_dump(mode="json"))] == 1


def test_numbered_turbines_are_no_values(write):
    path = write(f"time,turbine,kW / {A},01,100 / {A},02,200 / {B},01,300 / {B},02,400")
    assert_allclose(read_power(path, where={"turbine": 2}), [0.2, 0.4])
    assert_allclose(read_power(path, sum_over="turbine"), [0.3, 0.7])
    with pytest.raises(InputError, match="differ in 'turbine'"):
        read_power(path)


def test_a_sum_is_missing_where_a_part_is(write, caplog):
    path = write(f"time,id,MW / {A},a,1 / {A},b,2 / {B},a,1 / {C},a,1 / {C},b,4")
    assert_allclose(read_power(path, sum_over="id"), [3, NAN, 5])
    assert "'b' has the fewest" in caplog.text


def test_parts_may_lie_in_different_files_and_files_may_lack_the_plant(write, tmp_path):
    write(f"time,id,MW / {A},a,1 / {B},a,2", "1.csv")
    write(f"time,id,kW / {A},b,500 / {B},b,250", "2.csv")
    assert_allclose(read_power(tmp_path / "*.csv", sum_over="id"), [1.5, 2.25])
    assert_allclose(read_power(tmp_path / "*.csv", where={"id": "b"}), [0.5, 0.25])


def test_columns_add_up_each_in_its_own_unit(write):
    path = write(f"time,A (kW),B (MWh),C (kW) / {A},500,1,9 / {B},250,2,9 / {C},,2,9")
    assert_allclose(read_power(path, column=["A", "B"]), [1.5, 2.25, NAN])
    with pytest.raises(InputError, match="twice"):
        read_power(path, column=["A", "a (kW)"])


def test_one_counters_reset_does_not_hide_in_the_sum(write):
    path = write(f"time,A (MWh),B (MWh) / {A},100,2 / {B},110,3 / {C},120,0")
    assert_allclose(read_power(path, column=["A", "B"], counter=True), [11, NAN])


def test_a_row_of_totals_is_not_counted_twice(write):
    path = write(f"time,id,MW / {A},a,1 / {A},b,2 / {A},Total,3")
    with pytest.raises(InputError, match=r"line 4: .*twice"):
        read_power(path, sum_over="id")
    assert list(read_power(path, sum_over="id", where={"id": ["a", "b"]})) == [3]


def test_each_part_passes_through_the_repeated_hour(write):
    clock = ["01:00", "02:00", "02:00", "03:00"]
    rows = [f"2024-10-27 {t},{name},{n}" for n, t in enumerate(clock) for name in "ab"]
    path = write(" / ".join(["time,id,MW", *rows]))
    assert list(read_power(path, sum_over="id", timezone="Europe/Berlin")) == [0, 2, 4, 6]


def test_where_does_not_hide_a_header_that_changes_the_unit(write):
    path = write(f"time,id,MW / {A},a,1 / {A},b,1 / {B},a,1 / time,id,kW / {C},a,1000")
    with pytest.raises(InputError, match="another table"):
        read_power(path, where={"id": "a"})


def test_a_long_table_of_weather(write):
    path = write(f"time,variable,value / {A},ghi,500 / {A},temp,9 / {B},ghi,600 / {B},temp,9")
    assert read_weather(path, where={"variable": "ghi"}).to_dict("list") == {"ghi": [500, 600]}
    with pytest.raises(InputError, match="not added up"):
        read_weather(path, sum_over="variable")


def test_settlement_periods_count_from_local_midnight():
    power = read_power(EXPORTS / "row-per-day.csv", unit="kWh", timezone="Pacific/Auckland")
    assert list(power.index) == list(
        pd.date_range(at("2023-03-31 11:00"), periods=146, freq="30min")
    )
    assert_allclose(power, 0.2 * np.concatenate([np.arange(n) + 1 for n in (48, 50, 48)]))
    with pytest.raises(InputError, match=r"line 3: .*has 48 in UTC.*`timezone`"):
        read_power(EXPORTS / "row-per-day.csv", unit="kWh")


def test_a_column_of_settlement_periods(write):
    days = {"2024-03-30": 48, "2024-03-31": 46, "2024-04-01": 3}
    rows = [f"{day},{n},{n % 7}" for day, count in days.items() for n in range(1, count + 1)]
    heading = "Settlement Date,Settlement Period,MWh"
    power = read_power(write(" / ".join([heading, *rows])), timezone="Europe/London")
    assert list(power.index) == list(pd.date_range(at("2024-03-30"), periods=97, freq="30min"))
    assert list(power[-4:]) == [8, 2, 4, 6]
    today = write(" / ".join([heading, *rows[-3:]]), "today.csv")
    with pytest.raises(InputError, match="`interval`"):
        read_power(today)
    assert len(read_power(today, interval="30min")) == 3
    assert read_power(today.with_name("*.csv"), timezone="Europe/London").equals(power)


def test_a_period_beside_daily_rows_is_no_part_of_a_day(write):
    power = read_power(write("Date,Period,MW / 2024-01-31,1,5 / 2024-02-01,2,6"))
    assert power.to_dict() == {at("2024-01-31"): 5, at("2024-02-01"): 6}


@pytest.mark.parametrize(
    "headings",
    [
        [f"{hour:02}:00" for hour in range(24)],
        [f"{hour}:00" for hour in range(1, 25)],
        [f"{hour % 24}:00" for hour in range(1, 25)],
        [f"{hour:02}:00-{hour + 1:02}:00" for hour in range(24)],
        [f"{(hour - 1) % 12 + 1} {'AP'[hour // 12]}M" for hour in range(24)],
        [f"HE{hour:02}" for hour in range(1, 25)],
        [str(hour) for hour in range(24)],
        [f"H{hour}" for hour in range(1, 26)],
    ],
    ids=lambda headings: f"{headings[0]} to {headings[-1]}",
)
def test_a_column_for_each_hour(write, headings):
    mw = (np.arange(48) * 7 % 11).reshape(2, 24)
    rows = [
        ",".join([f"{14 + day}.01.2024", *map(str, [mw[day].sum(), *mw[day]])]) for day in (1, 0)
    ]
    path = write(" / ".join(["Unit: MWh", ",".join(["Date", "Total", *headings]), *rows]))
    power = read_power(path, timezone="Europe/Berlin")
    assert power.index[0] == at("2024-01-13 23:00")
    assert_array_equal(power, mw.ravel())


@pytest.mark.parametrize("headings", ["18:00,12:00,6:00,0:00", "0:00,18:00,12:00,6:00"])
def test_times_of_day_from_right_to_left_with_an_empty_row(write, headings):
    path = write(f"id,day,{headings} / a,2024-01-14,4,3,2,1 / ,,,,, / b,2024-01-14,4,3,2,1")
    power = read_power(path, unit="MW", sum_over="id")
    assert power.to_dict() == {at(f"2024-01-14 {6 * n}:00"): 2 * n + 2 for n in range(4)}


def test_times_of_day_over_both_clock_changes(write):
    clock = [f"{hour:02}:00 (MW)" for hour in (0, 1, 2, 2, 3)]
    rows = "2024-03-31,1,2,,,3 / 2024-10-26,1,2,3,,4 / 2024-10-27,1,2,3,4,5"
    power = read_power(write(f"day,{','.join(clock)} / {rows}"), timezone="Europe/Berlin")
    assert list(power[at("2024-03-30 23:00") :][:3]) == [1, 2, 3]
    assert list(power[at("2024-10-26 22:00") :]) == [1, 2, 3, 4, 5]


def test_a_workbook_with_a_row_for_each_day_and_meter(tmp_path):
    book = openpyxl.Workbook()
    clock = pd.date_range("2024-01-14", periods=4, freq="6h")
    book.active.append(["Meter", "Date", *clock.time])
    for meter in (1, 2):
        book.active.append([meter, clock[0].to_pydatetime(), 1.5, 2, 3, meter])
    book.save(tmp_path / "days.xlsx")
    assert list(read_power(tmp_path / "days.xlsx", unit="MW", sum_over="Meter")) == [3, 4, 6, 3]


def test_numbered_columns_of_hourly_rows_are_turbines(write):
    ones = ",".join("1" * 24)
    path = write(f"time,{','.join(map(str, range(1, 25)))} / {A},{ones} / {B},{ones}")
    with pytest.raises(InputError, match="`column`"):
        read_power(path, unit="MW")
    assert list(read_power(path, unit="MW", column=["3", "4"])) == [2, 2]


def test_a_run_with_leads():
    keys = {"issued_column": "date", "lead_column": "hors"}
    weather = read_weather(EXPORTS / "run-and-lead.csv", **keys)
    runs = weather["u"].xs(at("2024-01-15 13:00"), level="time")
    assert runs.to_dict() == {at("2024-01-15 00:00"): 5.0, at("2024-01-15 12:00"): 5.5}
    with pytest.raises(InputError, match="`lead_column`"):
        read_weather(EXPORTS / "run-and-lead.csv")
    with pytest.raises(InputError, match="`issued_column`"):
        read_weather(EXPORTS / "run-and-lead.csv", lead_column="hors")


@pytest.mark.parametrize(
    ("heading", "leads"),
    [
        ("hour", ["1", "3"]),
        ("lead (min)", ["60", "180"]),
        ("step", ["0 days 01:00:00", "0 days 03:00:00"]),
        ("step", ["PT1H", "+3h"]),
        ("lead time", ["01:00", "03:00"]),
    ],
)
def test_leads_are_time_that_passes_whatever_the_clock_does(write, heading, leads):
    path = write(" / ".join([f"made,{heading},MW", *(f"2024-03-31 01:00,{n},5" for n in leads)]))
    power = read_power(path, issued_column="made", lead_column=heading, timezone="Europe/Berlin")
    assert list(power.index) == [(at("2024-03-31"), at(f"2024-03-31 0{n}:00")) for n in (1, 3)]


def test_the_issue_time_may_have_any_name(write):
    path = write(f"stand,gilt,MW / {A},{B},1 / {A},{C},2 / {B},{C},3")
    assert read_power(path, issued_column="stand")[at(B[:-1]), at(C[:-1])] == 3


@pytest.mark.skipif("SUMCAST_DATA" not in os.environ, reason="SUMCAST_DATA is not set")
def test_new_zealands_farms_read_from_the_published_file_as_from_their_own():
    folder = Path(os.environ["SUMCAST_DATA"]) / "nz-wind"
    federation = load_federation(folder / "intraday.toml")
    for plant in federation.plants:
        keys = {"where": {"Gen_Code": plant.id}, "sum_over": "POC_Code", "unit": "kWh"}
        published = load_power(Source(path=folder / "generation.csv", **keys), federation.grid)
        clean = load_power(plant.power, federation.grid)
        assert published.start == clean.start
        assert_allclose(published.values, clean.values, atol=1e-9)
