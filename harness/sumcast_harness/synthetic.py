"""A made-up federation: its weather, its plants, and the files that describe them.

Weather crosses the region from west to east, and forecasts know only part of it. So neighbours'
measurements help, as they do between real plants. The numbers here are chosen to look plausible and
are fitted to no data, so scores on them say nothing about real plants.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import tomli_w
from scipy.special import log_ndtr, ndtr

from sumcast.config.fields import check_timezone, parse_duration
from sumcast.core.arrays import Floats
from sumcast.core.errors import InputError
from sumcast.core.grid import DAY, HOUR, Grid, day_number
from sumcast.core.hierarchy import TOTAL

_TICK = HOUR / 4
"""Seconds between the points at which noise is drawn. It is interpolated in between."""
_CROSSING = 5 * HOUR
"""How long weather takes from the western edge to the eastern."""
_SMALLEST_CELL = 3
"""The fewest plants that a secure sum hides, and so the fewest in a group."""
_GROUP_WEATHER_FILES = 12
"""The most weather files of a group, so that its model does not grow with its plants."""
_HORIZONS = 6
"""The data runs this many steps past the backtest, for its last intraday issues."""
_SAMPLE = 900
"""Longer intervals are means of samples about this many seconds apart."""


@dataclass(frozen=True)
class SmoothNoise:
    """A smooth standard normal process, which can be read at any time within its span."""

    times: Floats
    values: Floats

    @classmethod
    def draw(cls, rng: np.random.Generator, times: Floats, hours: float) -> "SmoothNoise":
        """Draw a process with a memory of about `hours` that covers `times`, however delayed."""
        ticks = np.arange(times.min() - _CROSSING, times.max() + _TICK, _TICK)
        lag = np.arange(0, 8 * hours, _TICK / HOUR)
        # White noise is convolved with a decay, which gives the memory, and a quick rise, which
        # takes off the jitter. Unit length keeps the variance at 1.
        kernel = np.exp(-lag / hours) * (1 - np.exp(-(lag + 0.25) / (0.1 * hours)))
        kernel /= np.linalg.norm(kernel)
        size = 1 << (len(ticks) + len(kernel)).bit_length()
        spectrum = np.fft.rfft(rng.standard_normal(size)) * np.fft.rfft(kernel, size)
        return cls(ticks, np.fft.irfft(spectrum, size)[: len(ticks)])

    def at(self, times: Floats) -> Floats:
        """The process at `times`, of any shape."""
        return np.asarray(np.interp(times, self.times, self.values))


class WeatherField:
    """One weather variable over the region, standard normal at every site.

    It has three parts. Large systems are forecast, with errors. Fronts are not forecast, but
    reach western sites first, which is why neighbours' measurements help. Local weather is
    neither forecast nor shared.
    """

    def __init__(self, rng: np.random.Generator, times: Floats, fronts: float, local: float):
        """`fronts` and `local` are those parts' standard deviations; systems have the rest."""
        self._times = times
        self._weights = (np.sqrt(1 - fronts**2 - local**2), fronts, local)
        self._systems = SmoothNoise.draw(rng, times, hours=24)
        self._fronts = SmoothNoise.draw(rng, times, hours=3)
        self._shared_error = SmoothNoise.draw(rng, times, hours=12)

    def at(self, rng: np.random.Generator, east: float) -> tuple[Floats, Floats]:
        """The truth and its forecast at a site, `east` from 0 to 1 across the region."""
        delayed = self._times - east * _CROSSING
        systems, fronts, local = self._weights
        known = systems * self._systems.at(delayed)
        truth = known + fronts * self._fronts.at(delayed) + local * self._own(rng, hours=2)
        error = 0.12 * self._shared_error.at(delayed) + 0.3 * self._own(rng, hours=8)
        return truth, known + error

    def _own(self, rng: np.random.Generator, hours: float) -> Floats:
        return SmoothNoise.draw(rng, self._times, hours).at(self._times)


@dataclass(frozen=True)
class SyntheticPlant:
    """A plant's roster entry, and its series at the times for which its weather was drawn."""

    roster: dict[str, Any]
    power_mw: Floats
    weather: dict[str, Floats]


def wind_farm(rng: np.random.Generator, wind: WeatherField, east: float) -> SyntheticPlant:
    """Weibull speeds through a cubic power curve, in the ranges of Bai and Pinson (2019)."""
    capacity = round(rng.uniform(20, 30), 1)
    cut_in = rng.uniform(3, 4)
    rated = rng.uniform(12, 15)
    cut_out = rng.uniform(24, 25)
    shape = rng.uniform(1.6, 2)
    scale = rng.uniform(6, 8)
    # The Weibull quantile of a standard normal z, through the log of its tail to keep digits.
    speed, forecast = (scale * (-log_ndtr(-z)) ** (1 / shape) for z in wind.at(rng, east))
    turning = (speed >= cut_in) & (speed <= cut_out)
    share = np.minimum(speed / rated, 1) ** 3 + rng.normal(0, 0.02, speed.shape)
    return SyntheticPlant(
        {"kind": "wind", "capacity_mw": capacity},
        capacity * np.clip(share, 0, 1) * turning,
        {"wind_speed": forecast},
    )


def pv_plant(
    rng: np.random.Generator, clouds: WeatherField, east: float, times: Floats
) -> SyntheticPlant:
    """Haurwitz's (1945) clear sky, dimmed by clouds, somewhere in southern Iberia."""
    capacity = round(rng.uniform(8, 20), 1)
    latitude = round(rng.uniform(37.6, 38.8), 3)
    longitude = round(-8.7 + 2.2 * east, 3)
    height = np.maximum(_sun_height(times, latitude, longitude), 1e-3)
    clear = 1098 * height * np.exp(-0.059 / height)
    # Cloud takes from none to 80% of the clear sky.
    ghi, forecast = (clear * (1 - 0.8 * ndtr(1.3 * z - 0.5)) for z in clouds.at(rng, east))
    share = ghi / rng.uniform(850, 950) * rng.normal(1, 0.02, ghi.shape)
    return SyntheticPlant(
        {"kind": "pv", "capacity_mw": capacity, "latitude": latitude, "longitude": longitude},
        capacity * np.clip(share, 0, 1),
        {"ghi": forecast},
    )


def _sun_height(times: Floats, latitude: float, longitude: float) -> Floats:
    """The sine of the sun's elevation, to a degree.

    It is apart from `sumcast.models.daylight`, so that a mistake there cannot hide in test data.
    """
    year = 2 * np.pi * (times / DAY - 79.2) / 365.2422
    ecliptic = year + 0.033 * (np.sin(year + 1.33) - np.sin(1.33))
    declination = np.arcsin(np.sin(np.radians(23.44)) * np.sin(ecliptic))
    minutes_fast = 9.87 * np.sin(2 * ecliptic) - 7.66 * np.sin(year + 1.33)
    hour_angle = 2 * np.pi * ((times + 60 * minutes_fast) / DAY - 0.5) + np.radians(longitude)
    phi = np.radians(latitude)
    return np.asarray(
        np.sin(phi) * np.sin(declination) + np.cos(phi) * np.cos(declination) * np.cos(hour_angle)
    )


def write_federation(
    folder: Path,
    *,
    wind: int = 6,
    pv: int = 4,
    history_days: int = 120,
    days: int = 14,
    seed: int = 0,
    intraday: bool = True,
    resolution: str = "1h",
    timezone: str = "Europe/Lisbon",
    start: date = date(2025, 10, 20),
    gate: str = "12h",
) -> Path:
    """Write `federation.toml`, and `<id>/power.csv` and `<id>/weather.csv` for each plant.

    Plants are numbered from west to east, the way the weather moves. Wind and PV each get a group
    when both have enough plants for a cell.

    Args:
        folder: Where to write.
        wind: The number of wind farms.
        pv: The number of PV plants.
        history_days: Days of data before the backtest.
        days: Local days in the backtest.
        seed: The same seed gives the same files.
        intraday: Whether to turn the intraday product on.
        resolution: The length of an interval, such as "15min".
        timezone: The federation's, as an IANA name.
        start: The first day of the backtest.
        gate: How long before the delivery day the day-ahead forecast is issued.

    Returns:
        The path of the federation file.
    """
    if min(wind, pv) < 0 or wind + pv < _SMALLEST_CELL:
        raise InputError(
            f"{wind} wind and {pv} PV plants do not make a federation. "
            f"Ask for {_SMALLEST_CELL} or more in all."
        )
    if days < 1 or history_days < 0:
        raise InputError("A backtest needs a day or more, and history cannot be negative.")
    try:
        grid = Grid(parse_duration(resolution), check_timezone(timezone))
    except ValueError as error:
        raise InputError(f"{error}.") from None

    first, stop = grid.first_slots(day_number(start) + np.array([-history_days, days]))
    plants = _write_plants(folder, grid, int(first), int(stop) + _HORIZONS, wind, pv, seed)
    ids = [plant["id"] for plant in plants]
    groups = {TOTAL: {"weather": _spread(ids)}}
    if min(wind, pv) >= _SMALLEST_CELL:
        for name, members in (("wind", ids[:wind]), ("solar", ids[wind:])):
            groups[name] = {"plants": members, "weather": _spread(members)}
    settings = {
        "name": "synthetic",
        "resolution": resolution,
        "timezone": timezone,
        "backtest": {"start": start, "end": start + timedelta(days), "seed": seed},
        "day_ahead": {"gate": gate},
        **({"intraday": {"horizons": _HORIZONS, "lags": 2}} if intraday else {}),
        "groups": groups,
    }
    parts = [
        f"# This data is synthetic (seed {seed}). It describes no real plant.\n",
        tomli_w.dumps(settings),
        *(f"[[plants]]\n{tomli_w.dumps(plant)}" for plant in plants),
    ]
    path = folder / "federation.toml"
    path.write_text("\n".join(parts), encoding="utf-8")
    return path


def _write_plants(
    folder: Path, grid: Grid, first: int, stop: int, wind: int, pv: int, seed: int
) -> list[dict[str, Any]]:
    """Write each plant's data for the slots from `first` up to `stop`, and return their entries."""
    edges = grid.times(np.arange(first, stop + 1))
    samples = max(grid.step // _SAMPLE, 1)
    times = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(samples) + 0.5) / samples
    stamps = pa.array(np.datetime_as_string(edges[:-1].astype("datetime64[s]"), timezone="UTC"))
    # Every draw comes from this one stream, so their order is part of what a seed means.
    rng = np.random.default_rng(seed % 2**64)
    winds = WeatherField(rng, times, fronts=0.33, local=0.15)
    clouds = WeatherField(rng, times, fronts=0.5, local=0.2)
    plants = []
    for kind, count in (("wind", wind), ("pv", pv)):
        for k, east in enumerate(np.linspace(0, 1, count).tolist(), start=1):
            plant = (
                wind_farm(rng, winds, east)
                if kind == "wind"
                else pv_plant(rng, clouds, east, times)
            )
            name = f"{kind}-{k:0{len(str(count))}}"
            (folder / name).mkdir(parents=True, exist_ok=True)
            files = {"power": f"{name}/power.csv", "weather": f"{name}/weather.csv"}
            _write_means(folder / files["power"], stamps, {"power_mw": plant.power_mw}, decimals=4)
            _write_means(folder / files["weather"], stamps, plant.weather, decimals=2)
            plants.append({"id": name, **plant.roster, **files})
    return plants


def _write_means(path: Path, stamps: Any, columns: Mapping[str, Floats], decimals: int) -> None:
    """Write columns of shape (slots, samples) as one row a slot."""
    means = {name: values.mean(axis=1).round(decimals) for name, values in columns.items()}
    with path.open("wb") as file:
        file.write(f"time,{','.join(means)}\n".encode())
        options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
        pyarrow.csv.write_csv(pa.table({"time": stamps, **means}), file, options)


def _spread(ids: Sequence[str]) -> list[str]:
    """The weather files of a few plants, evenly spread over `ids`."""
    picks = np.linspace(0, len(ids) - 1, min(len(ids), _GROUP_WEATHER_FILES)).round()
    return [f"{ids[int(k)]}/weather.csv" for k in picks]
