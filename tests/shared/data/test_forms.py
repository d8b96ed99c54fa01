"""Each file here says 1.5, 2 and 0.25 MW for the three hours from 10:00 UTC on 14 January 2024."""

import bz2
import gzip
import io
import lzma
import zipfile
from datetime import date, datetime, time

import numpy as np
import openpyxl
import pandas as pd
import pytest

from sumcast import InputError
from sumcast.data import read_power

TIMES = pd.date_range("2024-01-14T10:00Z", periods=3, freq="h")
MW = [1.5, 2, 0.25]


def rows(pattern, values=MW, shift=0):
    """Fill a strftime pattern, in which {v} is the value and {n} the next hour."""
    times = TIMES + pd.Timedelta(hours=shift)
    return " / ".join(
        t.strftime(pattern).format(v=v, n=t.hour + 1) for t, v in zip(times, values, strict=True)
    )


def check(series):
    assert list(series.index) == list(TIMES)
    np.testing.assert_allclose(series, MW)


ISO = rows("%Y-%m-%d %H:%M,{v}")
KW = rows("%Y-%m-%d %H:%M,{v}", [1500, 2000, 250])
CLEAN = f"time,power_mw / {ISO}".replace(" / ", "\n")


@pytest.mark.parametrize(
    ("pattern", "shift"),
    [
        ("%Y-%m-%dT%H:%M:%S.000Z", 0),
        ("%Y-%m-%d %H:%M:%S+01:00", 1),
        ("%Y-%m-%dT%H:%M-0500", -5),
        ("%Y-%m-%dT%H:%M-05:00", -5),
        ("%Y-%m-%d %H:%M +02", 2),
        ("%Y-%m-%d %H:%M UTC", 0),
        ("%Y-%m-%d %H:%M CET", 1),
        ("%Y-%m-%d %H:%M (GMT+1)", 1),
        ("%Y-%m-%dT%H:%M+01:00[Europe/Paris]", 1),
        ("%Y-%m-%d %H:%M America/New_York", -5),
        ("%Y/%m/%d %H:%M", 0),
        ("%Y-%m-%d %H", 0),
        ("%Y年%m月%d日 %H:%M", 0),
        ("%d.%m.%y %H:%M", 0),
        ("%d.%m.%Y, %H.%M Uhr", 0),
        ("%d/%m/%Y %Hh%M", 0),
        ("%d/%m/%y %H:%M", 0),
        ("%d %m %Y %H:%M", 0),
        ("%d-%m-%Y %H:%M:%S", 0),
        ("%m/%d/%y %I:%M %p", 0),
        ("%m/%d/%Y %I %p", 0),
        ("%d-%b-%y %H:%M", 0),
        ("%d. Jänner %Y %H:%M", 0),
        ("%b %d, %Y %I:%M:%S %p", 0),
        ("%a, %d %b %Y %H:%M:%S GMT", 0),
        ("%Y%m%d%H", 0),
        ("%Y%m%d%H%M", 0),
        ("%Y%m%d:%H%M", 0),
        ("%Y%m%dT%H%M%SZ", 0),
        ("%Y-%m-%dT%H:%MZ/%Y-%m-%dT{n}:00Z", 0),
        ("%d.%m.%Y %H:%M - {n}:00", 0),
        ("%d.%m.%Y %H:%M-{n}:00", 0),
        ("%d.%m.%Y %H:%M – %H:59", 0),
        ("%d/%m/%Y %H:%M:%S - %d/%m/%Y {n}:00:00 (CET)", 1),
        ('="%Y-%m-%d %H:%M"', 0),
    ],
)
def test_ways_of_writing_a_time(write, pattern, shift):
    check(read_power(write("time;power_mw / " + rows(pattern + ";{v}", shift=shift))))


FORMS = {
    "from and to": "Date;From;To;MW / " + rows("%d.%m.%Y;%H:%M;{n}:00;{v}"),
    "start and end": "End,Start,MW / " + rows("%Y-%m-%d {n}:00,%Y-%m-%d %H:00,{v}"),
    "end in heading": "Interval ending,MW / " + rows("%Y-%m-%d {n}:00,{v}"),
    "hour ending": "Date,Hour Ending,MW / " + rows("%m/%d/%Y,{n},{v}"),
    "range of hours": "Date;Time;MW / " + rows("%d.%m.%Y;%H:00-{n}:00;{v}"),
    "compact clock": "date,time,MW / " + rows("%Y%m%d,%H%M,{v}"),
    "parts": "Year,Month,Day,Hour,Minute,MW / " + rows("%Y,%m,%d,%H,0,{v}"),
    "date once": "Date,Time,MW / 2024-01-14,10:00,1.5 / ,11:00,2 / ,12:00,.25",
    "utc and local": "local,time_utc,MW / " + rows("%Y-%m-%d {n}:00,%Y-%m-%d %H:00,{v}"),
    "unix": "timestamp,MW / 1705226400,1.5 / 1705230000,2 / 1705233600,0.25",
    "unix ms": "ts,MW / 1705226400000,1.5 / 1705230000000,2 / 1705233600000,0.25",
    "excel days": "Time;MW / 45305,4166666667;1,5 / 45305,4583333333;2 / 45305,5;0,25",
    "jitter": "time,MW / 2024-01-14 10:00:02,1.5 / 2024-01-14 10:59:58,2 / 2024-01-14 12:00,.25",
    "time last": "MW,time / " + rows("{v},%Y-%m-%d %H:%M"),
    "row numbers": ",time,power_mw / " + rows("{n},%Y-%m-%d %H:%M,{v}"),
    "unnamed index": ",power_mw / " + ISO,
    "bars": "time|power_mw / " + rows("%Y-%m-%d %H:%M|{v}"),
    "declared": "sep=~ / time~power_mw / " + rows("%Y-%m-%d %H:%M~{v}"),
    "spaces": "Date Time Power (MW) / " + rows("%Y-%m-%d %H:%M {v}"),
    "aligned": "Time stamp    Active power MW / " + rows("%Y-%m-%d %H:%M    {v}"),
    "padded": ' Time , "Power MW" / ' + rows(' %Y-%m-%d %H:%M , "{v}" '),
    "trailing separator": "time,MW / " + rows("%Y-%m-%d %H:%M,{v},"),
    "empty rows": " / ,, / time,MW /  / " + rows("%Y-%m-%d %H:%M,{v} / ,"),
    "dated metadata": "Park 24 MW / From,2024-01-01 / Size,24 MW / Time,Power (kW) / " + KW,
    "dated block": "date,size / 2024-01-01,24 /  / time,MW / " + ISO,
    "unit in notes": "Unit: kW / time,value / " + KW,
    "unit row": "Time,Power / ,kW / " + KW,
    "bracketed unit row": "TIMESTAMP,P_avg / TS,[kW] / ,Avg / " + KW,
    "unit column": "time,value,unit / " + rows("%Y-%m-%d %H:%M,{v},MW"),
    "unit in cells": "time,power / " + rows("%Y-%m-%d %H:%M,{v}", ["1.5 MW", "2MW", "250 kW"]),
    "heading in two lines": 'time,"Power\n(kW)" / ' + KW,
    "legend": "time,P / " + rows("%Y%m%d:%H%M,{v}", [15e5, 2e6, 25e4]) + " /  / P: power (W)",
    "footer": f"time,MW / {ISO} / Total,3.75 / ,3.75 / Exported 2024-02-01, by us, at 9 / 3 rows",
    "repeated header": "time,MW / " + rows("%Y-%m-%d %H:%M,{v} / Subtotal,9 / # note / time,MW"),
    "remarks": "time,MW,note / " + rows('%Y-%m-%d %H:%M,{v},"a, b\nc"'),
    "other quantities": "time,Reactive power (kvar),Power max (kW),Energy (kWh),Power (MW) / "
    + rows("%Y-%m-%d %H:%M,1,2,3,{v}"),
    "zone in heading": "Time (UTC+01:00),MW / " + rows("%Y-%m-%d %H:%M,{v}", shift=1),
    "zone in notes": "Time zone;Asia/Tokyo / time;MW / " + rows("%Y-%m-%d %H:%M;{v}", shift=9),
    "zone in a remark": "All times are in CET / time,MW / " + rows("%F %H:%M,{v}", shift=1),
    "windows zone": "Timezone: (UTC+01:00) Amsterdam / time,MW / " + rows("%F %R,{v}", shift=1),
    "zone in a title": "Report (UTC+1) / time,MW / " + rows("%F %R,{v}", shift=1),
    "zones of two columns": "# Units: time in UTC, local_time in Asia/Tokyo / time,MW / " + ISO,
    "end of the export": "Dates, end of period: 2024-02-01 / time,MW / " + ISO,
    "zone column": "time,Time zone,MW / " + rows("%F %R,Europe/Berlin,{v}", shift=1),
    "zone in a block": "timezone,lat,lon / Asia/Tokyo,1,2 /  / time,MW / "
    + rows("%F %R,{v}", shift=9),
    "end in notes": "# Times mark the end of each interval / time,MW / " + rows("%F {n}:00,{v}"),
    "unit in a title": "Production (kWh) / time,Plant A / " + KW,
    "metadata that names time": "Interval,1 h / Size,MW / When,Output (kW) / " + KW,
    "metadata of dates": f"Start,2024-01-01 / End,2024-02-01 / Made,2024-02-02 / time,MW / {ISO}",
    "total on top": f"time,MW / Total,3.75 / # a, b / {ISO}",
    "dashes for units": f"time,power_mw / ,- / {ISO}",
    "full width": "time,MW / " + rows("%F %R,{v}", ["１．５", 2, 0.25]),
    "grouped": "time;W / " + rows("%F %R;{v}", ["1.500.000", "2 000 000,0", "250'000"]),
    "exponents": "time;GW / " + rows("%F %R;{v}", ["1,5E-03", "2e-3", "+0,00025"]),
}


@pytest.mark.parametrize("name", FORMS)
def test_ways_of_laying_out_a_table(write, name):
    check(read_power(write(FORMS[name])))


@pytest.mark.parametrize(
    "heading",
    [
        "power_kw",
        "POWER KW",
        "PowerKW",
        "ActivePowerkW",
        "P/kW",
        "kW",
        "Leistung in kW",
        "inv_1_kw",
        "Power （kW）",
        "Park 24 MW [kW]",
        "Power (kilowatts)",
        "Energy (kWh)",
        "Ertrag [kW·h]",
        "Мощность, кВт",
    ],
)
def test_ways_of_naming_a_unit(write, heading):
    check(read_power(write(f"time;{heading} / {KW.replace(',', ';')}")))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (ISO, {"unit": "MW"}),
        ("time,A (kW),B (MW) / " + rows("%F %R,7,{v}"), {"column": " b "}),
        (",A,,B, / time,MW,m/s,MW,m/s / " + rows("%F %R,7,1,{v},1"), {"column": "B MW"}),
        ("time,MW / " + rows("%d%m%Y %H%M,{v}"), {"date_format": "%d%m%Y %H%M"}),
        ("time,MW / " + rows("%H:%M on %j of %Y,{v}"), {"date_format": "%H:%M on %j of %Y"}),
        ("time,MW / " + rows("%y-%m-%d %R,{v}"), {"date_format": "YY-MM-DD"}),
        ("time,MW / " + rows("%F %R,{v}", shift=-3), {"timezone": "UTC-3"}),
        ("time (CET),MW / " + ISO, {"timezone": "UTC"}),
        ("time,MW / " + rows("%FT%RZ,{v}"), {"timezone": "Asia/Tokyo"}),
        ("a,b,MW / " + rows("%F {n}:30,%F %R,{v}"), {"time_column": "b"}),
        ("time;kW / " + rows("%F %R;{v}", ["1.500", "2.000", "250"]), {"decimal": ","}),
    ],
)
def test_keys_settle_what_a_file_does_not(write, text, keys):
    check(read_power(write(text), **keys))


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp850"])
def test_encodings_and_line_ends(write, encoding, end):
    check(read_power(write(f"Süd\n{CLEAN}".replace("\n", end).encode(encoding))))


def test_a_named_code_page_makes_its_names_usable(write):
    path = write(CLEAN.replace("power_mw", "Łódź [MW]").encode("cp1250"))
    with pytest.raises(InputError, match="encoding"):
        read_power(path, column="Łódź")
    check(read_power(path, column="Łódź", encoding="cp1250"))


def zipped(content):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("folder/export.csv", content)
    return packed.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compression_is_known_by_content(write, pack):
    check(read_power(write(pack(CLEAN.encode()))))


@pytest.mark.parametrize("index", [TIMES, TIMES.tz_convert("Asia/Tokyo"), TIMES.tz_localize(None)])
def test_parquet(tmp_path, index):
    pd.DataFrame({"power_mw": np.float32(MW)}, index).to_parquet(tmp_path / "p")
    check(read_power(tmp_path / "p"))


def test_a_workbook_with_a_cover_and_split_times(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Exported", datetime.fromisoformat("2024-02-01")])
    sheet = book.create_sheet("Data")
    sheet.append([])
    sheet.append([None, "Date", "Time", "MW"])
    for stamp, value in zip(TIMES, [1.5, 2, "0.25"], strict=True):
        sheet.append([None, date(2024, 1, 14), time(stamp.hour), value])
    book.save(path := tmp_path / "book.xlsx")
    check(read_power(path))
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match="`sheet`"):
        read_power(path)
    check(read_power(path, sheet="data"))


@pytest.mark.parametrize(
    "cell",
    ["", "NaN", "--", "–", "n/e", "N/A", "#DIV/0!", "null", "-9999", "-999.9", "65535", "3.4e38"],
)
def test_missing_values(write, cell):
    series = read_power(write("time,kW / " + rows("%F %R,{v}", [1500, cell, 250])))
    np.testing.assert_array_equal(series, [1.5, np.nan, 0.25])


def test_missing_values_of_ones_own(write):
    path = write("time,MW / " + rows("%F %R,{v}", ["Wartung", "-1.0", 2]))
    np.testing.assert_array_equal(read_power(path, missing=["wartung", -1]), [np.nan, np.nan, 2])


def test_9999_is_a_value_among_its_like(write):
    assert read_power(write("time,kW / " + rows("%F %R,{v}", [9000, 9999, 50]))).iloc[1] == 9.999


def test_negative_numbers(write):
    path = write("time;MW / " + rows("%F %R;{v}", ["−1,5", "2,5-", "(3)"]))
    assert list(read_power(path)) == [-1.5, -2.5, -3]


def test_midnight_settles_the_order_of_day_and_month(write):
    series = read_power(write("time,MW / 03/04/2024 23:00,1 / 03/05/2024 00:00,2"))
    assert series.index[0] == pd.Timestamp("2024-03-04T23:00Z")


def test_a_day_may_end_at_00_00_of_its_own_date(write):
    path = write("time,MW / 14.01.2024 22:00,1 / 14.01.2024 23:00,2 / 14.01.2024 00:00,3")
    assert list(read_power(path, label="end").index.strftime("%d %H")) == [
        "14 21",
        "14 22",
        "14 23",
    ]


def test_24_00_without_a_label_is_warned_of(write, caplog):
    read_power(write("time,MW / 2024-01-14 23:00,1 / 2024-01-14 24:00,2"))
    assert "`label`" in caplog.text


def test_files_of_a_glob_settle_each_other(write, tmp_path):
    write("time;kW / 12/01/2024 10:00;1.250 / 12/01/2024 11:00;980", "a [x]/1.csv")
    write("time;kW / 13/01/2024 10:00;1.100,5 / 13/01/2024 11:00;980", "a [x]/2.csv")
    write("time;kW", "a [x]/3.csv")
    series = read_power(tmp_path / "a [x]" / "*.csv").dropna()
    assert list(series.index.day) == [12, 12, 13, 13]
    assert list(series) == [1.25, 0.98, 1.1005, 0.98]


@pytest.mark.parametrize(
    "rows",
    [
        "2024-05-01 00:00,UTC+01:00,1 /  / 2024-05-02 00:00,UTC+01:00,2",
        "2024-05-01 00:00,UTC+01:00,1 / time,timezone,MW / 2024-05-02 00:00,UTC+01:00,2",
        "2024/05/01,UTC+01:00,1 / 2024/05/02,UTC+01:00,2",
        "2024-05-01T01:00+02:00,Europe/Berlin,1 / 2024-05-02T01:00+02:00,Europe/Berlin,2",
        "2024-04-30T19:00-04:00,America/New_York,1 / 2024-05-01T19:00-04:00,America/New_York,2",
    ],
)
def test_a_column_of_zones_applies_to_each_time_that_has_no_offset(write, rows):
    power = read_power(write(f"time,timezone,MW / {rows}"))
    assert power.to_dict() == {
        pd.Timestamp("2024-04-30T23:00Z"): 1,
        pd.Timestamp("2024-05-01T23:00Z"): 2,
    }
