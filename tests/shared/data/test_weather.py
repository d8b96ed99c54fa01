from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sumcast import InputError
from sumcast.config.source import Source
from sumcast.core.grid import Grid
from sumcast.data import read_weather
from sumcast.data.load import load_weather

EXPORTS = Path(__file__).parent / "exports"
HOURS = Grid(3600)


def test_open_meteo(write):
    weather = read_weather(
        write(
            "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation / "
            "52.5,13.4,38.0,7200,Europe/Berlin,GMT+2 /  / "
            "time,temperature_2m (°F),wind_speed_100m (km/h),wind_direction_100m (°),"
            "shortwave_radiation (W/m²),cloud_cover (%) / "
            "2024-07-14T12:00,50,36,270,600,20 / 2024-07-14T13:00,68,18,0,700,30 /  / "
            "time,temperature_2m_max (°F) / 2024-07-14,70"
        )
    )
    assert list(weather) == ["temp_air", "u100", "v100", "ghi", "cloud_cover"]
    assert weather.index[0] == pd.Timestamp("2024-07-14T09:00Z")
    assert_allclose(weather["ghi"], [600, 700, np.nan])
    assert_allclose(weather.drop(columns="ghi")[1:], [[10, 10, 0, 20], [20, 0, -5, 30]], atol=1e-12)


def test_pvgis_is_utc_and_fills_whole_hours(write):
    path = write(
        "Latitude (decimal degrees):\t45.000 / Radiation database:\tPVGIS-SARAH3 /  / "
        "Slope: 0 deg. / time,G(i),H_sun,T2m,WS10m,Int / 20200114:1010,310.5,20.1,4.5,1.2,0.0 / "
        "20200114:1110,400.0,23.0,5.5,1.4,0.0 /  / G(i): Global irradiance (plane) (W/m2) / "
        "T2m: 2-m air temperature (degree Celsius) /  / PVGIS (c) European Union, 2001-2024"
    )
    runs = load_weather(Source(path=path), Grid(3600, "Europe/Rome"))
    assert runs.columns == ("ghi", "h_sun", "temp_air", "wind_speed", "int")
    assert HOURS.time(runs.slots[0]) == pd.Timestamp("2020-01-14T10:00Z").timestamp()
    assert_allclose(runs.values[:, 0], [310.5, 400])


@pytest.mark.parametrize(
    ("heading", "name", "value"),
    [
        ("Wind Speed [kn]", "wind_speed", 36 * 1852 / 3600),
        ("wind_speed_kmh", "wind_speed", 10),
        ("windspeed_80m (mph)", "wind_speed", 36 * 0.44704),
        (" U100 ", "u100", 36),
        ("Temperature (K)", "temp_air", 36 - 273.15),
        ("GHI (Wh/m²)", "ghi", 72),
        ("Snow depth (cm)", "snow_depth", 36),
    ],
)
def test_names_and_units(write, heading, name, value):
    path = write(f"time,{heading},site / 2024-01-14T00:00Z,36,a / 2024-01-14T00:30Z,36,a")
    assert read_weather(path).iloc[0].to_dict() == {name: pytest.approx(value)}


def test_an_unknown_speed_unit_is_refused_until_the_key_gives_one(write):
    path = write("time,wind_speed (Bft) / 2024-01-14T00:00Z,36")
    with pytest.raises(InputError, match="`unit`"):
        read_weather(path)
    assert read_weather(path, unit="km/h").iloc[0, 0] == pytest.approx(10)


def test_weather_is_no_counter(write):
    with pytest.raises(InputError, match="`counter`"):
        read_weather(write("time,u10,v10"), counter=True)


def test_coarser_weather_is_interpolated_on_the_circle_and_not_across_gaps(write):
    rows = [(0, 0, 350), (2, 4, 10), (4, 8, 10), (20, 1, 90)]
    text = " / ".join(f"2024-01-14T{hour:02}:00Z,{speed},{angle}" for hour, speed, angle in rows)
    runs = load_weather(Source(path=write(f"time,wind_speed,wind_direction / {text}")), HOURS)
    assert list(runs.slots % 24) == [0, 1, 2, 3, 4, 5, 20, 21]
    assert_allclose(runs.values[:, 0], [0, 2, 4, 6, 8, 8, 1, 1])
    assert_allclose(runs.values[:3, 1], [350, 0, 10])


def test_interpolation_stays_within_a_run(write):
    path = write(
        "issued,time,ghi / 2024-01-13T00:00Z,2024-01-14T00:00Z,0 / "
        "2024-01-13T00:00Z,2024-01-14T02:00Z,10 / 2024-01-13T12:00Z,2024-01-14T04:00Z,500"
    )
    runs = load_weather(Source(path=path), HOURS)
    assert_allclose(runs.values[runs.issued == runs.issued.min(), 0], [0, 5, 10, 10])


def test_a_run_whose_steps_widen_has_no_holes(write):
    hours = np.array([*range(12), 12, 15, 18, 21])
    text = " / ".join(f"2024-01-14T{hour:02}:00Z,{hour}" for hour in hours)
    runs = load_weather(Source(path=write(f"time,temp_air / {text}")), HOURS)
    assert_allclose(runs.values[:22, 0], range(22))


def test_units_and_zones_in_notes(write, caplog):
    weather = read_weather(EXPORTS / "unit-in-notes.csv")
    assert weather.index[0] == pd.Timestamp("2024-06-01T11:00Z")
    assert_allclose(weather["ghi"], [800, 820, 840, 850])
    assert not caplog.text
    notes = "WS10M  Wind speed at 10 meters (km/h) / temperature in K / Units: kW/m2"
    weather = read_weather(
        write(f"{notes} / time,WS10M,temperature,GHI / 2024-01-14T10:00Z,36,283.15,0.5")
    )
    assert weather.iloc[0].to_dict() == pytest.approx(
        {"wind_speed": 10, "temp_air": 10, "ghi": 500}
    )


def test_a_number_with_an_exponent_has_no_thousands_separator(write):
    assert_allclose(read_weather(write("time;ghi / 2024-01-14T10:00Z;2.000E+02")), [[200]])


def test_the_unit_key_may_give_one_for_each_kind(write):
    path = write("time,wind_speed,temp,ghi / 2024-01-14T10:00Z,36,283.15,1.8e6")
    assert_allclose(read_weather(path, unit="km/h, K, J/m2"), [[10, 10, 500]])


def test_the_names_of_stations_and_portals():
    weather = read_weather(EXPORTS / "weather-names.csv")
    assert_allclose(weather[["ghi", "temp_air"]].T, [[700, 780, 800], [20, 21, 22]])
    assert list(read_weather(EXPORTS / "direction-name.csv")["wind_direction"]) == [350, 10]


@pytest.mark.parametrize(
    ("headings", "names"),
    [
        ("100u,100v,2t", "u100,v100,temp_air"),
        ("10m_u_component_of_wind,VGRD_10m", "u10,v10"),
        ("ALLSKY_SFC_SW_DWN,BNI,Tamb", "ghi,dni,temp_air"),
        ("wind_speed_80m_previous_day2", "wind_speed"),
        ("irradiance,ghi,nwp_ghi", "irradiance,ghi,nwp_ghi"),
        ("Solar radiation (lux)", "solar_radiation"),
    ],
)
def test_rarer_names_give_way_to_the_usual(write, headings, names):
    cells = ",".join("1" for _ in headings.split(","))
    assert list(read_weather(write(f"time,{headings} / 2024-01-14T10:00Z,{cells}"))) == names.split(
        ","
    )


def hourly(heading, values, start="2024-06-01"):
    times = pd.date_range(start, periods=len(values), freq="h", tz="UTC")
    return " / ".join(
        [f"time,{heading}", *(f"{t},{v}" for t, v in zip(times, values, strict=True))]
    )


def test_radiation_of_the_preceding_hour_goes_to_that_hour(write):
    def first_hours(text, **keys):
        ghi = read_weather(write(text), **keys)["ghi"]
        return list(ghi["2024-06-01T00:00Z":"2024-06-01T01:00Z"])

    assert first_hours(hourly("shortwave_radiation", [1, 2, 3])) == [2, 3]
    assert first_hours(hourly("ssrd", [3600, 7200, 10800])) == [2, 3]
    assert first_hours(f"# Mean of the preceding hour / {hourly('ghi', [1, 2, 3])}") == [2, 3]
    assert first_hours(hourly("shortwave_radiation", [1, 2, 3]), label="end") == [2, 3]
    assert first_hours(hourly("shortwave_radiation", [1, 2, 3]), label="start") == [1, 2]
    assert first_hours(hourly("shortwave_radiation_instant", [1, 2, 3])) == [1, 2]


def test_a_mean_of_radiation_stays_within_its_interval_on_a_finer_grid(write):
    means = [0, 0, 100, 400, 500, 200, 0]
    runs = load_weather(Source(path=write(hourly("shortwave_radiation", means))), Grid(900))
    quarters = runs.values.reshape(-1, 4)
    assert_allclose(quarters.mean(axis=1), means)
    assert not quarters[1].any()
    assert (np.diff(quarters[2]) > 0).all()


def test_a_running_total_of_radiation_is_named_and_read(write, caplog):
    ghi = np.tile(np.clip(800 * np.sin(np.arange(-6, 18) / 24 * 2 * np.pi), 0, None).round(), 4)
    totals = 3600 * ghi.reshape(4, 24).cumsum(axis=1).ravel()
    path = write(hourly("ghi [J/m2]", totals))
    assert_allclose(read_weather(path, counter=True)["ghi"], ghi)
    read_weather(path, counter=False)
    read_weather(write(hourly("ghi", ghi), "means.csv"))
    assert not caplog.text
    read_weather(path)
    assert "running total" in caplog.text
    # A weather centre writes each total at the end of its hour.
    at_ends = write(hourly("ghi [J/m2]", totals, "2024-06-01T01:00"))
    read = read_weather(at_ends, counter=True)["ghi"]
    assert read.index[0] == pd.Timestamp("2024-06-01T00:00Z")
    assert_allclose(read, ghi)


def test_radiation_that_adds_up_from_the_start_of_each_run(write):
    steps = {0: 0, 1: 100, 2: 300, 3: 600, 6: 1800, 9: 2100, 12: 2100}
    rows = [f"2024-06-0{d}T06:00Z,{h},{3600 * wh},{h}" for d in (1, 2) for h, wh in steps.items()]
    keys = {"issued_column": "run", "lead_column": "step", "counter": True}
    weather = read_weather(write(" / ".join(["run,step,ssrd,t2m", *rows])), **keys)
    run = weather.loc[pd.Timestamp("2024-06-02T06:00Z")]
    assert_allclose(run, np.transpose([[100, 200, 300, 400, 100, 0, np.nan], list(steps)]))
