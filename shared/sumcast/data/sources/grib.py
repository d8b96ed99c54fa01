"""Read the grid point nearest to a place out of a GRIB file, with ecCodes."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import eccodes
import numpy as np

from sumcast.core.errors import InputError
from sumcast.core.grid import HOUR
from sumcast.data.sources.points import RADIATION, Point, nearest_point

_RADIATION_NAMES = {
    **dict.fromkeys(("ssrd", "dswrf", "sdswrf", "avg_sdswrf", "msdwswrf"), "ghi"),
    **dict.fromkeys(("aswdir_s", "fdir"), "direct"),
    "aswdifd_s": "dhi",
}
_RADIATION_NUMBERS = {
    ("kwbc", 192): "ghi",
    ("edzw", 198): "direct",
    ("edzw", 199): "dhi",
    (None, 7): "ghi",
    (None, 13): "direct",
    (None, 14): "dhi",
}
"""In GRIB 2, by centre and number. ecCodes knows DWD's names only with DWD's own tables."""
_WIND_NUMBERS = {0: "wind_direction_{}m", 1: "wind_speed_{}m", 2: "u{}", 3: "v{}"}
_ERA5 = "ea"
_HIGHEST = 300

_NEAREST: dict[tuple[str, tuple[float, float]], int] = {}
"""By grid and place. Finding the point takes longer than reading a field."""


def read_grib(path: Path, place: tuple[float, float]) -> list[Point]:
    """The wind, temperature and sunshine in a file. Of an ensemble, only the control run's."""
    points = []
    with path.open("rb") as file:
        while (message := eccodes.codes_grib_new_from_file(file)) is not None:
            try:
                if (name := _name(message)) and not _get(message, "perturbationNumber", int):
                    points.append(_point(message, name, place))
            finally:
                eccodes.codes_release(message)
    return points


def _get(message: Any, key: str, kind: type = str) -> Any:
    return eccodes.codes_get(message, key, kind) if eccodes.codes_is_defined(message, key) else None


def _name(message: Any) -> str | None:
    """The column that a field belongs in, if any."""
    short: str = _get(message, "shortName").lower()
    level = _get(message, "typeOfLevel")
    height = _get(message, "level", int)
    number = _get(message, "parameterNumber", int)
    family = (_get(message, "discipline", int), _get(message, "parameterCategory", int))
    if level == "surface" and short in _RADIATION_NAMES:
        return _RADIATION_NAMES[short]
    if level == "surface" and family == (0, 4):
        local = _RADIATION_NUMBERS.get((_get(message, "centre"), number))
        return local or _RADIATION_NUMBERS.get((None, number))
    if _get(message, "stepType") != "instant":
        return None
    if short in ("10u", "10v", "100u", "100v", "200u", "200v"):
        return short[-1] + short[:-1]
    if short == "2t" or (level, height, family, number) == ("heightAboveGround", 2, (0, 0), 0):
        return "temp_air"
    if level == "heightAboveGround" and height <= _HIGHEST:
        if short in ("u", "v"):
            return f"{short}{height}"
        if family == (0, 2) and number in _WIND_NUMBERS:
            return _WIND_NUMBERS[number].format(height)
    return None


def _point(message: Any, name: str, place: tuple[float, float]) -> Point:
    value = _value(message, place)
    run = _moment(message, "dataDate", "dataTime")
    end = _moment(message, "validityDate", "validityTime")
    reanalysis = _get(message, "marsClass") == _ERA5
    start = end
    if name == "temp_air":
        value -= 273.15
    elif name in RADIATION:
        processing = _get(message, "stepType")
        summed = processing == "accum" or _get(message, "units").startswith("J")
        if processing != "instant":
            eccodes.codes_set(message, "stepUnits", "s")
            start = run + _get(message, "startStep", int)
        elif summed:
            start = run  # GRIB 1 from ECMWF gives a sum only its end.
        if reanalysis:
            start = end - HOUR
        # A flux at an instant spans no time, and so is left out.
        value *= 1 if summed else end - start
    return Point(None if reanalysis else run, name, start, end, value)


def _value(message: Any, place: tuple[float, float]) -> float:
    key = (_get(message, "md5GridSection"), place)
    if key not in _NEAREST:
        if _get(message, "gridType") == "unstructured_grid":
            raise InputError("its grid has no coordinates. Use the files on a regular grid.")
        axes = (eccodes.codes_get_array(message, axis) for axis in ("latitudes", "longitudes"))
        _NEAREST[key] = nearest_point(*axes, place=place)
    value = float(eccodes.codes_get_values(message)[_NEAREST[key]])
    gaps = _get(message, "bitmapPresent", int) or _get(message, "missingValueManagementUsed", int)
    return np.nan if gaps and value == _get(message, "missingValue", float) else value


def _moment(message: Any, day: str, clock: str) -> int:
    text = f"{_get(message, day, int):08}{_get(message, clock, int):04}"
    return int(datetime.strptime(text, "%Y%m%d%H%M").replace(tzinfo=UTC).timestamp())
