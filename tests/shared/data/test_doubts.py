"""Each fault gets its note, and input that is only unusual gets none."""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from sumcast.config.federation import load_federation
from sumcast.config.source import Source
from sumcast.core.grid import Grid
from sumcast.core.series import Series
from sumcast.data.cli import app
from sumcast.data.errors import collecting_warnings
from sumcast.data.load import load_power, load_weather
from sumcast.data.plausibility import question
from sumcast.models.forecaster import Drivers
from sumcast.models.site import Site
from sumcast_harness.synthetic import write_federation
from tests.support.fleets import pv_fleet, wind_fleet
from tests.support.nodes import runs_of

HOURS = Grid(3600)
FLEETS = {"wind": wind_fleet(1, count=1), "pv": pv_fleet(1, count=1)}
SITES = {"wind": Site("wind", 10), "pv": Site("pv", 10, 46, 0)}
LAST_MONTH = "from 2023-08-30 to 2023-09-28"


def asked(kind, power=lambda mw: mw, weather=lambda w, mw: w, bought=None, grid=HOURS, **site):
    """Question a plant of the fleet, after functions have changed its tables."""
    mw = FLEETS[kind].power["p0"]
    drivers = Drivers((runs_of(weather(FLEETS[kind].weather["p0"], mw)),))
    if bought:
        forecast = mw.rolling(5, center=True, min_periods=1).mean()
        drivers = Drivers(bought=runs_of(bought(forecast).to_frame("power_mw")))
    series = Series(HOURS.slot(int(mw.index[0].timestamp())), power(mw).to_numpy())
    return question(replace(SITES[kind], **site), grid, series, drivers)


def lately(table, factor):
    """The table with its last 30 days scaled."""
    return table.mul(np.where(np.arange(len(table)) >= len(table) - 720, factor, 1), axis=0)


def unknown(mw):
    return mw * np.nan


@pytest.mark.parametrize(
    ("kind", "fault", "said"),
    [
        ("pv", {"longitude": 106}, "at night for its coordinates .* 7 h after.*`timezone`"),
        ("pv", {"longitude": 106, "power": lambda p: p.shift(7)}, r"\(46, -106\) would fit"),
        ("pv", {"power": lambda p: p.shift(-4)}, r"coordinates \(46, 0\)\. .* 4 h before"),
        ("pv", {"latitude": None, "grid": Grid(3600, "Asia/Tokyo")}, "at night for the zone Asia"),
        ("pv", {"weather": lambda w, _: w.shift(6)}, "the sun shines at night"),
        ("pv", {"weather": lambda w, _: w.shift(6), "latitude": None}, "sun peaks about 6 h after"),
        ("wind", {"weather": lambda w, _: w.shift(-8)}, "the wind comes about 8 h before"),
        ("wind", {"weather": lambda w, _: w * 3.6}, r"wrong unit \(km/h\)"),
        ("wind", {"weather": lambda w, _: w * 1.94}, r"wrong unit \(knots"),
        ("wind", {"weather": lambda w, _: w / 3.6}, "wind speed is about 1/3"),
        ("wind", {"weather": lambda w, _: lately(w, 3.6)}, f"{LAST_MONTH}.*changes its unit"),
        ("wind", {"weather": lambda w, _: w * 3.6, "power": unknown}, r"gale.*wrong unit \(km/h"),
        ("pv", {"weather": lambda w, _: w * 3600}, r"wrong unit \(J/m2\)"),
        ("pv", {"weather": lambda w, _: w / 1000, "power": unknown}, r"wrong unit \(kW/m2"),
        ("pv", {"weather": lambda w, _: lately(w, 1e-3)}, "radiation.*changes its unit"),
        ("pv", {"weather": lambda w, _: w.assign(temp_air=290.0)}, "kelvin"),
        ("pv", {"weather": lambda w, _: w.assign(temp_air=75.0)}, "Fahrenheit"),
        ("wind", {"weather": lambda w, _: w.assign(wind_direction=4.0)}, "radians"),
        ("pv", {"weather": lambda w, p: w.assign(ghi=100 * p)}, "'ghi'.*measured at the plant"),
        ("wind", {"bought": lambda f: f * 1000}, "bought forecast peaks at about .*wrong unit"),
        ("wind", {"bought": lambda f: f / 10}, "1/10 of the output.*share of capacity"),
        ("wind", {"bought": lambda f: lately(f, 1000)}, f"{LAST_MONTH}.*changes its unit"),
        ("wind", {"bought": lambda f: lately(f, 0.25)}, "1/4 of the output from.*changes"),
        ("wind", {"bought": lambda _: FLEETS["wind"].power["p0"]}, "likely measured power"),
        ("wind", {"power": lambda p: p * 1000}, "unit mistake"),
        ("wind", {"power": lambda p: lately(p, 1000), "bought": unknown}, "far above.*changes"),
        ("wind", {"power": lambda p: lately(p, 1e-3)}, "a thousandth.*changes its unit"),
        ("wind", {"capacity_mw": 7}, r"above the capacity of 7 MW in \d+%.*`capacity_mw`"),
        ("wind", {"power": lambda p: p / 4}, "hardly passes a third"),
        ("wind", {"power": lambda p: -p}, "mostly negative"),
        ("wind", {"power": lambda p: p.cumsum(), "bought": unknown}, "running total.*`counter`"),
    ],
)
def test_a_fault_gets_one_note(kind, fault, said):
    _, (note,) = asked(kind, **fault)
    assert re.search(said, note)


def test_a_wind_farm_listed_as_pv():
    mw = FLEETS["wind"].power["p0"].to_numpy()
    (note,) = question(Site("pv", 10), HOURS, Series(0, mw), Drivers())[1]
    assert "`kind`" in note


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        ("wind", {}),
        ("pv", {}),
        ("wind", {"bought": lambda f: f}),
        ("wind", {"power": lambda p: lately(p, 0), "bought": lambda f: f}),
        ("wind", {"power": lambda p: p.where(p.index < "2023-08-30", p.clip(upper=4))}),
        ("wind", {"power": lambda p: p.where(p.index < "2023-08-30", 0.004)}),
        ("wind", {"power": lambda p: p * 1.03}),
        ("pv", {"power": lambda p: p.shift(1) + 0.02}),
        ("pv", {"latitude": None, "power": lambda p: p.shift(10), "bought": unknown}),
        ("pv", {"weather": lambda w, p: w.assign(vendor_forecast_mw=w["ghi"] / 100)}),
    ],
)
def test_what_is_only_unusual_gets_none(kind, change):
    assert asked(kind, **change)[1] == []


@pytest.mark.parametrize(
    ("column", "power"),
    [
        (lambda mw: {"power_mw": mw}, unknown),
        (lambda mw: {"x7": 1000 * mw + 3}, lambda mw: mw),
        (lambda mw: {"current": mw.shift(1)}, lambda mw: mw),
    ],
    ids=["by its name", "by its values", "a slot off"],
)
@pytest.mark.parametrize("kind", FLEETS)
def test_measured_power_is_kept_out_of_the_weather(kind, column, power):
    drivers, (note,) = asked(kind, power, lambda w, mw: w.assign(**column(mw)))
    assert drivers.weather[0].columns == tuple(FLEETS[kind].weather["p0"])
    assert "measured power" in note


@pytest.mark.parametrize(
    ("first", "step", "grid", "offset"),
    [("00:30", "1h", 3600, True), ("00:00", "10min", 900, False), ("00:02", "5min", 3600, False)],
)
def test_power_that_is_offset_from_the_federations_intervals(write, first, step, grid, offset):
    times = pd.date_range(f"2024-01-14T{first}Z", periods=24, freq=step)
    path = write(" / ".join(["time,MW", *(f"{time},1" for time in times)]))
    with collecting_warnings() as warnings:
        load_power(Source(path=path), Grid(grid))
    assert ["start 30min after the federation's" in text for text in warnings] == [True] * offset


def test_inspect_says_what_it_can_know(tmp_path):
    def shown(table, *flags):
        table.to_csv(tmp_path / "a.csv")
        return CliRunner().invoke(app, [str(tmp_path / "a.csv"), *flags]).stdout

    power = FLEETS["pv"].power["p0"].rename("power_mw")
    assert "warning" not in shown(power, "--kind", "pv", "--timezone", "Europe/Paris")
    assert "at night for the zone" in shown(power, "--kind", "pv", "--timezone", "Asia/Tokyo")
    assert "at night" in shown(power, "--kind", "pv", "--latitude", "46", "--longitude", "106")
    assert "above the capacity" in shown(power, "--capacity-mw", "5")
    assert "km/h" in shown(FLEETS["wind"].weather["p0"] * 3.6)


def notes_of(path):
    federation = load_federation(path)
    grid = federation.grid
    with collecting_warnings() as notes:
        for plant in federation.plants:
            site = Site(plant.kind, plant.capacity_mw, plant.latitude, plant.longitude)
            drivers = Drivers(tuple(load_weather(source, grid) for source in plant.weather))
            notes += question(site, grid, load_power(plant.power, grid), drivers)[1]
    return notes


def test_the_demo_gets_no_note(tmp_path):
    assert notes_of(write_federation(tmp_path)) == []


@pytest.mark.skipif("SUMCAST_DATA" not in os.environ, reason="SUMCAST_DATA is not set")
@pytest.mark.parametrize("name", ["gefcom2014-wind", "gefcom2014-solar", "nz-wind"])
def test_real_plants_get_no_note(name):
    assert notes_of(Path(os.environ["SUMCAST_DATA"]) / name / "intraday.toml") == []
