"""Write a synthetic federation as the files that a user would bring."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import tomli_w

from sumcast.config.fields import check_timezone, parse_duration
from sumcast.core.arrays import Floats
from sumcast.core.errors import InputError
from sumcast.core.grid import Grid, day_number
from sumcast.core.hierarchy import TOTAL
from sumcast_harness.synthetic.plants import pv_plant, wind_farm
from sumcast_harness.synthetic.weather import WeatherField

_SMALLEST_CELL = 3
_GROUP_WEATHER_FILES = 12
_HORIZONS = 6
"""The data runs this many steps past the backtest, for its last intraday issues."""
_SAMPLE = 900
"""Longer intervals are means of samples about this many seconds apart."""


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

    The backtest covers `days` local days from `start`, after `history_days` of history. Plants
    are numbered from west to east, the way the weather moves. Wind and PV each get a group when
    both have enough plants for a cell. Returns the path of the federation file.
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
