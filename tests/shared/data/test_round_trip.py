"""Write a series in a random form, and read it back."""

import csv
import gzip
import io
import random

import numpy as np
import pandas as pd
import pytest

from sumcast import InputError
from sumcast.data import read_power

ZONES = ["Europe/Berlin", "Europe/Dublin", "America/Denver", "Australia/Sydney", "America/Santiago"]
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%Y%m%d", "%d %b %Y"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p"]
UNITS = {"W": 1e6, "kW": 1e3, "MW": 1, "GW": 1e-3}


def around_a_clock_change(rng, zone, step):
    hours = pd.date_range("2023-01-01", "2024-01-01", freq="h", tz="UTC")
    offsets = hours.tz_convert(zone).tz_localize(None) - hours.tz_localize(None)
    change = hours[1:][offsets[1:] != offsets[:-1]][rng.randrange(2)]
    return pd.date_range(change - pd.Timedelta("30h"), change + pd.Timedelta("30h"), freq=step)


@pytest.mark.parametrize("seed", range(150))
def test_a_series_survives_any_form(write, seed):
    rng = random.Random(seed)
    zone, step = rng.choice(ZONES), pd.Timedelta(rng.choice(["10min", "15min", "30min", "1h"]))
    times = around_a_clock_change(rng, zone, step)
    mw = np.array([rng.randrange(30_000) * 0.0012 for _ in times])
    mw[rng.sample(range(1, len(mw) - 1), 4)] = np.nan
    keys = {}

    unit = rng.choice(list(UNITS))
    numbers = mw * UNITS[unit]
    if rng.random() < 0.4:
        unit, numbers = unit + "h", numbers * step.seconds / 3600
    decimal, grouping = rng.choice([(".", ""), (",", ""), (".", ","), (",", "."), (",", "\u00a0")])
    marks, missing = str.maketrans({".": decimal, ",": grouping}), rng.choice(["", "-", "-9999"])
    cells = [missing if np.isnan(x) else f"{x:,.8f}".translate(marks) for x in numbers]

    local = times.tz_convert(zone)
    label = rng.choice(["start", "start", "end", "end by the old clock", "interval"])
    if label.startswith("end"):
        keys["label"] = "end"
        local = (
            (times + step).tz_convert(zone) if label == "end" else local.tz_localize(None) + step
        )
    date, clock = rng.choice(DATES), rng.choice(CLOCKS)
    title = rng.choice([[], [["Windpark Süd"], []], [["Exported", "2024-02-01"]]])
    if local.tz and label != "interval" and rng.random() < 0.25:
        clock += "%z"
    elif rng.random() < 0.5:
        keys["timezone"] = zone
    else:
        title = [*title, [f"# Time zone: {zone}"]]
    header, stamps = ["Date", "Time"], [local.strftime(date), local.strftime(clock)]
    if label == "interval":
        stamps[1] += " - " + (times + step).tz_convert(zone).strftime(clock)
    if rng.random() < 0.6:
        header, stamps = ["Timestamp"], [stamps[0] + " " + stamps[1]]

    body = [list(row) for row in zip(*stamps, cells, strict=True)]
    body.insert(7, body[7])
    del body[12]
    mw[11] = np.nan
    body = body[:: rng.choice([1, -1])] + rng.choice([[], [[], ["Total", *header[1:], "5"]]])
    text = io.StringIO()
    csv.writer(
        text, delimiter=rng.choice(",;\t|"), quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    ).writerows([*title, [*header, rng.choice(["Output ({})", "power_{}"]).format(unit)], *body])
    content = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))

    series = read_power(write(rng.choice([bytes, gzip.compress])(content)), **keys)
    assert list(series.index) == list(times)
    np.testing.assert_allclose(series, mw, atol=1e-9)


def test_a_file_in_another_zone_is_noticed_at_the_skipped_hour(write):
    path = write("time,MW / 2024-03-31 01:00,1 / 2024-03-31 02:00,2 / 2024-03-31 03:00,3")
    with pytest.raises(InputError, match=r"line 3: .*does not exist in Europe/Berlin"):
        read_power(path, timezone="Europe/Berlin")


def test_a_repeated_hour_sorted_by_the_clock_is_untangled(write):
    clocks = ["01:30", "02:00", "02:00", "02:30", "02:30", "03:00"]
    rows = " / ".join(
        f"2024-10-27 {c},{v}" for c, v in zip(clocks, [0, 1, 3, 2, 4, 5], strict=True)
    )
    assert list(read_power(write(f"time,MW / {rows}"), timezone="Europe/Berlin")) == [*range(6)]


def test_a_repeated_hour_that_appears_once_is_warned_of(write, caplog):
    path = write("time,MW / 2024-10-27 01:00,1 / 2024-10-27 02:00,2 / 2024-10-27 03:00,3")
    np.testing.assert_array_equal(read_power(path, timezone="Europe/Berlin"), [1, 2, np.nan, 3])
    assert "line 3: the clock repeats this hour" in caplog.text


def test_daily_energy_follows_the_length_of_the_day(write):
    path = write("day,MWh / 2024-03-29,24 / 2024-03-30,24 / 2024-03-31,23")
    assert list(read_power(path, timezone="Europe/Berlin")) == [1, 1, 1]
