"""GRIB and NetCDF files, written here in each centre's layout."""

import bz2
import io
import os
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from sumcast.core.errors import InputError
from sumcast.core.grid import HOUR
from sumcast.data import read_weather
from sumcast.data.reader import read
from sumcast.data.sources import gridded
from sumcast.data.sources.extract import points_in
from sumcast.data.sources.feed import Needs
from sumcast.data.sources.points import as_table

eccodes = pytest.importorskip("eccodes", reason="the extra `grib` is not installed")
xr = pytest.importorskip("xarray", reason="the extra `grib` is not installed")

RUN = int(datetime(2024, 6, 1, tzinfo=UTC).timestamp())
PLACE = (51.1, -0.9)
LATITUDES = [52.0, 51.0, 50.0]
LONGITUDES = [358.0, 359.0, 360.0, 361.0]
SUN = np.array([0, 0, 0, 0, 20, 110, 250, 400, 380, 640, 720, 700.0])
"""Mean W/m² in each hour of the run."""
JOULES = np.append(0, np.cumsum(SUN) * HOUR)


def field(value):
    """`value` at the point nearest to the place, and something else all around."""
    values = np.full((3, 4), value + 50.0)
    values[1, 1] = value
    return values


def message(value, sample="GRIB2", **keys):
    handle = eccodes.codes_grib_new_from_samples(sample)
    grid = {
        "Ni": 4,
        "Nj": 3,
        "latitudeOfFirstGridPointInDegrees": 52,
        "latitudeOfLastGridPointInDegrees": 50,
        "longitudeOfFirstGridPointInDegrees": 358,
        "longitudeOfLastGridPointInDegrees": 1,
        "iDirectionIncrementInDegrees": 1,
        "jDirectionIncrementInDegrees": 1,
    }
    for key, setting in (grid | {"dataDate": 20240601, "dataTime": 0} | keys).items():
        eccodes.codes_set(handle, key, setting)
    eccodes.codes_set(handle, "bitsPerValue", 24)
    eccodes.codes_set_values(handle, field(value).ravel())
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content


def flux(value, centre, number, start, end):
    keys = {"productDefinitionTemplateNumber": 8, "parameterCategory": 4, "parameterNumber": number}
    keys |= {"typeOfFirstFixedSurface": 1, "stepType": "avg", "stepRange": f"{start}-{end}"}
    return message(value, centre=centre, **keys)


def mean(start, end):
    return SUN[start:end].mean() if end > start else 0.0


def ecmwf(h):
    keys = {"productDefinitionTemplateNumber": 8, "paramId": 169, "stepRange": f"0-{h}"}
    return message(JOULES[h], **keys)


def ecmwf_grib_1(h):
    return message(JOULES[h], "GRIB1", indicatorOfTypeOfLevel=1, paramId=169, step=h)


def era5(h):
    keys = {"setLocalDefinition": 1, "marsClass": "ea", "paramId": 169, "step": h}
    return message(SUN[h - 1] * HOUR, "GRIB1", indicatorOfTypeOfLevel=1, **keys)


def icon(h):
    return flux(0.7 * mean(0, h), "edzw", 198, 0, h) + flux(0.3 * mean(0, h), "edzw", 199, 0, h)


def gfs(h):
    start = (h - 1) // 6 * 6
    return flux(mean(start, h), "kwbc", 192, start, h)


def wind(h, **keys):
    values = {"10u": 3 + h, "10v": -1, "100u": 5 + h, "100v": 2, "2t": 290.15}
    return b"".join(message(v, shortName=name, step=h, **keys) for name, v in values.items())


def table(*paths, kind="mixed", place=PLACE):
    points = [point for path in paths for point in points_in(path, place)]
    return pd.read_csv(io.BytesIO(as_table(points, {RUN: RUN}, kind)), index_col="time")


@pytest.mark.parametrize("centre", [ecmwf, ecmwf_grib_1, era5, icon, gfs])
def test_each_centres_radiation_becomes_the_mean_of_its_hour(write, centre):
    found = table(*(write(centre(h), f"{h}.grib") for h in range(1, 13)))
    assert found.index[0] == "2024-06-01T00:00:00Z"
    assert list(found["ghi"]) == pytest.approx(SUN, abs=0.01)
    assert ("issued" in found) == (centre is not era5)


@pytest.mark.parametrize("centre", [ecmwf, icon, gfs])
def test_long_steps_keep_their_energy(write, centre):
    ghi = table(write(b"".join(centre(h) for h in (3, 6, 9, 12))))["ghi"].to_numpy()
    assert ghi.reshape(4, 3).sum(axis=1) == pytest.approx(SUN.reshape(4, 3).sum(axis=1), abs=0.01)
    assert (np.diff(ghi[3:10]) > 0).all()


def test_both_heights_are_read_and_other_levels_and_members_are_not(write):
    others = message(77, shortName="u", typeOfLevel="isobaricInhPa", level=100, step=3)
    others += wind(3, productDefinitionTemplateNumber=1, perturbationNumber=4, dataTime=100)
    path = write(bz2.compress(wind(0) + wind(3) + ecmwf(3) + others))
    found = table(path, kind="wind")
    assert list(found) == ["issued", "temp_air", "u10", "u100", "v10", "v100"]
    assert list(found["u100"]) == pytest.approx([5, 6, 7, 8])
    assert list(found.iloc[0])[1:] == pytest.approx([17, 3, 5, -1, 2], abs=1e-4)
    with pytest.raises(InputError, match=r"ends \d+ km from the plant"):
        table(path, place=(40, 0))


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
@pytest.mark.parametrize("layout", ["era5", "steps", "cf"])
def test_netcdf(tmp_path, engine, layout):
    start = np.datetime64("2024-06-01T00:00", "ns")
    steps = np.arange(1, 13) * np.timedelta64(1, "h").astype("m8[ns]")
    axis = {"era5": "valid_time", "steps": "step", "cf": "time"}[layout]

    def variable(values, **attributes):
        return (axis, "latitude", "longitude"), [field(value) for value in values], attributes

    data = xr.Dataset(
        {"u100": variable(range(12), units="m s**-1"), "t2m": variable([283.15] * 12, units="K")},
        {"latitude": LATITUDES, "longitude": LONGITUDES, axis: start + steps},
    )
    if layout == "era5":
        data["ssrd"] = variable(SUN * HOUR, units="J m**-2")
    elif layout == "steps":
        data = data.assign_coords(step=steps, time=start)
        data["ssrd"] = variable(JOULES[1:], units="J m**-2")
    else:
        name = "surface_downwelling_shortwave_flux_in_air"
        data["sunshine"] = variable(SUN, units="W m-2", standard_name=name)
    data.to_netcdf(tmp_path / "x.nc", engine=engine)
    found = table(tmp_path / "x.nc")
    assert list(found["ghi"].dropna()) == pytest.approx(SUN)
    assert found.index[0] == "2024-06-01T00:00:00Z"
    assert list(found.loc["2024-06-01T03:00:00Z", ["u100", "temp_air"]]) == pytest.approx([2, 10])
    assert ("issued" in found) == (layout == "steps")


def test_files_are_read_once_and_a_bad_one_loses_no_other(write, feed_of, tmp_path):
    first = write(wind(0) + wind(3), "nwp/a")
    early = write(wind(0, dataTime=600) + wind(3, dataTime=600), "nwp/b")
    os.utime(early, (RUN + 8 * HOUR,) * 2)
    bad = write(wind(6)[:-200], "nwp/c")
    write("1:0:d=2024060100", "nwp/c.idx")
    feed = feed_of(Needs("weather", "wind", (PLACE,), live=True), path=tmp_path / "nwp/*")
    with pytest.raises(InputError, match="c: it cannot be read"):
        feed.fetch()
    first.unlink()
    bad.unlink()
    feed.fetch()
    reading = read(feed.copy(feed.source), "weather")
    # The first run counts after the usual delay, and the second from when its file came.
    assert np.unique(reading.issued).tolist() == [RUN + 6 * HOUR, RUN + 8 * HOUR]
    assert len(reading.starts) == 8
    # A backtest follows the files that are there.
    backtest = feed_of(Needs("weather", "wind", (PLACE,)), path=tmp_path / "nwp/*")
    backtest.fetch()
    assert len(read(backtest.copy(feed.source), "weather").starts) == 4


def test_a_grid_behind_a_url(web):
    web.answer = lambda _: wind(0) + wind(1)
    assert list(read_weather(web.url, latitude=51, longitude=-1)["u10"]) == pytest.approx([3, 4])
    with pytest.raises(InputError, match="needs coordinates"):
        read_weather(web.url)


@pytest.mark.parametrize(
    ("worker", "message"),
    [
        ("import os; os._exit(139)", "stopped the library"),
        ("import time; time.sleep(60)", "in time"),
    ],
)
def test_a_reader_that_crashes_or_hangs_gives_one_error(write, monkeypatch, worker, message):
    monkeypatch.setenv("PYTHONPATH", str(write(worker, "worker.py").parent))
    monkeypatch.setattr(gridded, "_WORKER", "worker")
    with pytest.raises(InputError, match=message):
        read_weather(write(wind(0)), latitude=51, longitude=-1, timeout="1s")
