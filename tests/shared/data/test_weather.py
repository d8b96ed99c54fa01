import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sumcast import InputError
from sumcast.config.source import Source
from sumcast.data import read_weather
from sumcast.data.load import load_weather
from sumcast.grid import Grid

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
    assert weather.index[0] == pd.Timestamp("2024-07-14T10:00Z")
    assert_allclose(weather, [[10, 10, 0, 600, 20], [20, 0, -5, 700, 30]], atol=1e-12)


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
