"""Read the grid point nearest to a place out of a NetCDF file, with xarray."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from sumcast.core.arrays import Ints
from sumcast.core.errors import InputError
from sumcast.core.grid import HOUR
from sumcast.data.errors import check_size
from sumcast.data.sources.points import RADIATION, Point, nearest_point

_NAMES = {
    "ghi": r"ssrd|s?dswrf(_surface)?|(avg_s|ms)dwswrf|avg_sdswrf|rsds|swdown|ghi|"
    r"(integral_of_)?surface_downwelling_shortwave_flux_in_air(_wrt_time)?",
    "direct": r"aswdir_s|fdir",
    "dhi": r"aswdifd_s",
    "temp_air": r"t2m|2t|t_2m|tas|tmp_2maboveground|air_temperature_2m",
    "u{}": r"u_?(\d+)m?|(\d+)u|ugrd_(\d+)maboveground|x_wind_(\d+)m|u|eastward_wind",
    "v{}": r"v_?(\d+)m?|(\d+)v|vgrd_(\d+)maboveground|y_wind_(\d+)m|v|northward_wind",
    "wind_speed_{}m": r"(?:si|ws|wind_speed_)(\d+)m?|wind_speed",
    "wind_direction_{}m": r"(?:wdir|wd|wind_direction_)(\d+)m?|wind_from_direction",
}
"""What each column is called, as a variable or by its `standard_name`. Groups hold the height."""
_HIGHEST = 300


def read_netcdf(path: Path, place: tuple[float, float]) -> list[Point]:
    """The wind, temperature and sunshine in a file. Of an ensemble, only the first member's."""
    with path.open("rb") as file:
        engine = "scipy" if file.read(3) == b"CDF" else "h5netcdf"
    with xr.open_dataset(path, engine=engine, decode_timedelta=True) as whole:
        axes = [_find(whole, "latitude", "lat"), _find(whole, "longitude", "lon")]
        if axes[0] is None or axes[1] is None:
            raise InputError("it has no variables named latitude and longitude.")
        latitudes, longitudes = xr.broadcast(axes[0], axes[1])
        nearest = nearest_point(latitudes.values.ravel(), longitudes.values.ravel(), place=place)
        indexes = np.unravel_index(nearest, latitudes.shape) if latitudes.dims else ()
        here = whole.isel(dict(zip(latitudes.dims, indexes, strict=True)))
        return [
            point
            for variable in here.data_vars.values()
            for name, series in _named(variable)
            for point in _points(name, series, here)
        ]


def _find(data: xr.Dataset, *names: str) -> xr.DataArray | None:
    for key, variable in data.variables.items():
        if str(key).lower() in names or variable.attrs.get("standard_name") == names[0]:
            return data[key]
    return None


def _named(variable: xr.DataArray) -> Iterator[tuple[str, xr.DataArray]]:
    """The columns that a variable gives: none, one, or one for each of its heights."""
    for called in (str(variable.name).lower(), str(variable.attrs.get("standard_name"))):
        for name, pattern in _NAMES.items():
            if not (found := re.fullmatch(pattern, called)):
                continue
            height = next(filter(None, found.groups()), None)
            if "{}" not in name or height:
                yield name.format(height), variable
                return
            # Wind on pressure levels has no such coordinate.
            for axis in (key for key in variable.coords if "height" in str(key).lower()):
                for metres in np.atleast_1d(variable[axis].values):
                    level = variable.sel({axis: metres}) if axis in variable.dims else variable
                    if metres <= _HIGHEST:
                        yield name.format(round(float(metres))), level
                return


def _points(name: str, series: xr.DataArray, data: xr.Dataset) -> Iterator[Point]:
    run, valid = _times(data)
    timed = {*valid.dims, *(() if run is None else run.dims)}
    series = series.isel({axis: 0 for axis in series.dims if axis not in timed})
    check_size(rows=series.size)
    attributes = series.attrs
    arrays = xr.broadcast(series, valid, valid if run is None else run)
    values = arrays[0].values.ravel().astype(float)
    ends, runs = (_seconds(array.values.ravel()) for array in arrays[1:])
    unit = str(attributes.get("units", "")).strip().lower()
    starts = ends
    if name == "temp_air":
        values -= 273.15 * (unit in ("k", "kelvin", "degk"))
    elif name in RADIATION:
        summed = bool(re.match(r"j|w ?s", unit))
        starts, ends = _spans(series, data, ends, None if run is None else runs, summed)
        values *= 1 if summed else ends - starts
    elif not name.startswith("wind_direction") and not re.match(r"m|$", unit.replace("mph", "?")):
        raise InputError(f"{series.name} is in {unit!r}. Convert it to m/s.")
    for k in np.flatnonzero(np.isfinite(values) & (ends > 0)).tolist():
        began = None if run is None else int(runs[k])
        yield Point(began, name, int(starts[k]), int(ends[k]), float(values[k]))


def _times(data: xr.Dataset) -> tuple[xr.DataArray | None, xr.DataArray]:
    """When the run began, if this is a forecast, and the times that the values are for."""
    run = _find(data, "forecast_reference_time", "reftime", "reference_time", "init_time")
    lead = _find(data, "forecast_period", "step", "lead_time")
    if lead is not None and lead.dtype.kind == "m":
        run = _find(data, "time") if run is None else run
        valid = None if run is None else run + lead
    else:
        valid = data["valid_time"] if "valid_time" in data.variables else _find(data, "time")
    if valid is None or valid.dtype.kind != "M":
        raise InputError("it has no variable of times in the standard calendar.")
    return run, valid


def _spans(
    series: xr.DataArray, data: xr.Dataset, ends: Ints, runs: Ints | None, summed: bool
) -> tuple[Ints, Ints]:
    """The times that each value of radiation covers."""
    for axis in series.dims if series.ndim == 1 else ():
        bounds = data[axis].attrs.get("bounds") or data[axis].encoding.get("bounds")
        if bounds in data.variables and data[bounds].dtype.kind == "M":
            edges = _seconds(data[bounds].values)
            return edges[:, 0], edges[:, 1]
    if runs is None and summed:
        return ends - HOUR, ends  # ERA5, even if only every third hour was downloaded.
    called = str(series.name).lower()
    if runs is not None and (summed or called.startswith("asw")):
        return runs, ends  # ECMWF's sums and ICON's means.
    if runs is not None and "dswrf" in called:
        return ends - 1 - (ends - 1 - runs) % (6 * HOUR), ends  # GFS
    # Any other flux is taken for the mean since the time before.
    times = np.unique(ends)
    before = np.append(2 * times[0] - times[1] if len(times) > 1 else times[0] - HOUR, times[:-1])
    return before[np.searchsorted(times, ends)], ends


def _seconds(times: np.ndarray) -> Ints:
    return times.astype("datetime64[s]").astype(np.int64)
